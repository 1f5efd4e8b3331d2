"""Print pip constraints that hold each requirement of pyproject.toml, extras included, at its floor."""

import re
import tomllib
from pathlib import Path

# A constraint may have a marker, but no extras.
FLOOR = re.compile(r"(?P<name>[\w.-]+)[^;]*?>=\s*(?P<version>[\w.]+)[^;]*(?P<marker>;.*)?")


def main() -> None:
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
    for requirements in (project["dependencies"], *project["optional-dependencies"].values()):
        for requirement in requirements:
            if found := FLOOR.fullmatch(requirement):
                print(f"{found['name']}=={found['version']}{found['marker'] or ''}")


if __name__ == "__main__":
    main()
