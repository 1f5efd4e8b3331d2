"""Remake the manual's output, its pictures and its reference: ``python -m validation.manual``.

A page's blocks run in order, in an empty folder. A ``text`` block shows what the block before it printed, and a picture
is the file of its name that the page saved.
"""

import contextlib
import io
import re
import shlex
import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot

import stanspike as ss
from stanspike.cli import main

from . import reference

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def _write_table() -> None:
    """The data.csv that pages speak of."""
    values = np.random.default_rng(0).standard_normal((80, 6)) @ np.triu(
        0.6 ** np.abs(np.subtract.outer(*[range(6)] * 2))
    )
    pd.DataFrame(values, columns=list("abcdey")).to_csv("data.csv", index=False)


def _execute(language: str, code: str, names: dict[str, object]) -> None:
    if language == "python":
        exec(compile(code, "<page>", "exec"), names)
    elif language != "sh":
        raise ValueError(f"A block must be python, sh or text, not {language!r}.")
    elif not code.startswith("python -m venv"):  # .ci/run runs the two that install
        for line in code.splitlines():
            program, *arguments = shlex.split(line)
            if program != "stanspike" or main(arguments) != 0:
                raise RuntimeError(f"This failed: {line}")


def run(page: Path, folder: Path) -> str:
    """The page with today's output."""
    names: dict[str, object] = {}
    printed = io.StringIO()

    def step(block: re.Match[str]) -> str:
        if block[1] == "text":
            return "```text\n" + "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines()) + "```"
        printed.seek(0)
        printed.truncate()
        with contextlib.redirect_stdout(printed):
            _execute(block[1], block[2], names)
        return block[0]

    with contextlib.chdir(folder), warnings.catch_warnings():
        if page.parent.name == "walkthroughs":  # these show the warnings, in what they print
            warnings.simplefilter("ignore", ss.StanspikeWarning)
        _write_table()
        text = BLOCK.sub(step, page.read_text(encoding="utf-8"))
    pyplot.close("all")
    return text


def pictures(page: Path) -> list[Path]:
    return [page.parent / own for own in re.findall(r"!\[[^]]*\]\(([^)]+)\)", page.read_text(encoding="utf-8"))]


def remake() -> None:
    (ROOT / "docs" / "reference.md").write_text(reference.page(), encoding="utf-8")
    for page in PAGES:
        if "```text" in page.read_text(encoding="utf-8"):
            with tempfile.TemporaryDirectory() as folder:
                page.write_text(run(page, Path(folder)), encoding="utf-8")
                for picture in pictures(page):
                    shutil.copyfile(Path(folder) / picture.name, picture)


if __name__ == "__main__":
    remake()
