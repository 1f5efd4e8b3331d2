"""Bring the form of an older file up to date.

To change what is saved, add a step that takes the last format to the new one. Files of every release are kept in
tests/released, and must open.
"""

from collections.abc import Callable

from ...formulas.older import states_by_call
from .archive import Form


def _results(form: Form) -> list[Form]:
    """The results in a file: each region's fit, or else the file's own."""
    if form.name == "Regions":
        return list(form.fields["fits"].values())
    return [form]


def _add_checks_and_dependence(form: Form) -> None:
    """To format 2. The result was not checked, and its rows were taken as independent."""
    if "verdict" in form.fields:
        form.fields["verdict"].fields["findings"] = None
    if form.name == "Fit":
        form.fields |= {"effects": None, "variants": None}


def _add_terms_and_events(form: Form) -> None:
    """To format 3. A fit had no groups or formula, and no family had events."""
    for fit in _results(form):
        if fit.name != "Fit":
            continue
        fit.fields |= {"terms": None, "formula": None}
        if fit.fields["training"] is not None:
            fit.fields["training"].fields["event"] = None


def _add_edges_and_noise(form: Form) -> None:
    """To format 4. Components had one noise variance, and no check named edges."""
    if form.name == "Components":
        form.fields["noise"] = None
    for result in _results(form):
        if "verdict" not in result.fields:  # a comparison has none
            continue
        findings = result.fields["verdict"].fields["findings"] or {}
        for finding in findings.values():
            finding.fields["edges"] = []


def _add_formula_summaries_and_values(form: Form) -> None:
    """To format 5. A formula kept no summaries of its columns, and filed its states under other keys."""
    recipe = form.fields["formula"] if form.name == "Fit" else None
    if recipe is None:
        return
    recipe.fields["summaries"] = {}
    recipe.fields["states"] = states_by_call(recipe.fields["terms"], recipe.fields["states"])
    for source in recipe.fields["sources"].values():
        source.fields |= {"values": None, "textual": True, "ordered": False}  # its code saw every level as text


#: Step k changes a form of format k + 1, in place, into one of format k + 2.
_STEPS: list[Callable[[Form], None]] = [
    _add_checks_and_dependence,
    _add_terms_and_events,
    _add_edges_and_noise,
    _add_formula_summaries_and_values,
]
FORMAT = len(_STEPS) + 1


def upgraded(form: Form, version: int) -> Form:
    """The form, which is changed in place from format ``version`` to the newest."""
    for step in _STEPS[version - 1 :]:
        step(form)
    return form
