"""Every example in the README and the docs runs."""

import re
import shlex
from pathlib import Path

import pytest
from helpers import frame
from matplotlib import pyplot

from stanspike.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y = frame(p=5)
    X.assign(y=y).to_csv("data.csv", index=False)
    names = {}
    for language, code in blocks(page):
        assert language in ("python", "sh")
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif not code.startswith("python -m venv"):  # .ci/run runs the two that install
            for line in code.splitlines():
                program, *arguments = shlex.split(line)
                assert (program, main(arguments)) == ("stanspike", 0)
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
