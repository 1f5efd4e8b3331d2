"""Run the benchmarks and write docs/performance.md. Sections that are not run keep their text."""

import argparse
import importlib
import os
import platform
import re
import warnings
from pathlib import Path

from sklearn.exceptions import ConvergenceWarning

BENCHMARKS = [
    "linear",
    "accuracy",
    "families",
    "terms",
    "variational",
    "graphs",
    "pca",
    "scale",
    "growth",
    "dependence",
    "commands",
    "startup",
    "fine_mapping",
    "regions",
]
PAGE = Path(__file__).parents[2] / "docs" / "performance.md"
HEAD = """# Performance

`python -m validation.benchmarks` writes this page; [development.md](development.md) says what it needs. Each \
comparison is made within one run, with nothing else running. Compilation is excluded unless stated.
"""


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; by default all")
    names = parser.parse_args().names or BENCHMARKS
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    modules = {name: importlib.import_module(f"{__package__}.{name}") for name in BENCHMARKS}
    warnings.simplefilter("ignore", ConvergenceWarning)  # the peers'
    warnings.filterwarnings("ignore", category=FutureWarning, module="sklearn")
    for name in names:
        text = f"{modules[name].run()}\n\n*`{name}`, on {machine()}.*\n"
        print(text, flush=True)
        parts = re.split(r"^## (.*)\n\n", PAGE.read_text(encoding="utf-8") if PAGE.exists() else "", flags=re.MULTILINE)
        sections = dict(zip(parts[1::2], parts[2::2], strict=True)) | {modules[name].__doc__: text}
        titles = [module.__doc__ for module in modules.values() if module.__doc__ in sections]
        PAGE.write_text(HEAD + "".join(f"\n## {title}\n\n{sections[title].strip()}\n" for title in titles), "utf-8")


if __name__ == "__main__":
    main()
