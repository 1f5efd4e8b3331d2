"""Every example in the README and the docs runs, and the pages say what the product does."""

import re

import pytest

import stanspike as ss
from stanspike import checks
from stanspike.checks import links
from validation import manual, reference

TEXTS = {page: page.read_text(encoding="utf-8") for page in manual.PAGES}


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(manual.ROOT)))


def verdicts(text):
    """Draws differ between processors, but these should not."""
    shown = "".join(code for language, code in manual.BLOCK.findall(text) if language == "text")
    return re.findall(r"^(?:Spike-and-slab|Sparse PCA|Selected).*", shown, re.MULTILINE)


@each([page for page, text in TEXTS.items() if "```" in text])
def test_examples_run(page, tmp_path):
    assert verdicts(manual.run(page, tmp_path)) == verdicts(TEXTS[page])
    assert [own.name for own in manual.pictures(page) if not (tmp_path / own.name).exists()] == []


@each(TEXTS)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", manual.BLOCK.sub("", TEXTS[page])):
        target = (page.parent / path).resolve() if path else page
        assert target.exists(), path
        if anchor and path:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", own.lower()).replace(" ", "-") for own in headings]


def test_the_reference_is_current_and_whole():
    assert TEXTS[manual.ROOT / "docs" / "reference.md"] == reference.page(), "run python -m validation.manual"
    assert {*" ".join(reference.PARTS.values()).split(), "__version__"} == set(ss.__all__)


def test_every_check_has_its_remedy():
    functions = [own for module in (checks, links) for own in vars(module).values() if callable(own)]
    names = {own.__name__ for own in functions if "Finding" in str(getattr(own, "__annotations__", {}).get("return"))}
    names = {name for name in names if not name.startswith(("run_", "check_", "led_"))} | {
        "collinear",
        "subspace",
        "noise",
        "agreement",
        "lead",
    }
    assert len(names) >= 15  # or the search has missed some
    assert [name for name in names if f"| `{name}` |" not in TEXTS[manual.ROOT / "docs" / "warnings.md"]] == []
