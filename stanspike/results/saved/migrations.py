"""Bring the form of an older file up to date.

To change what is saved, add a step that takes the last format to the new one. Files of every release are kept in
tests/released, and must open.
"""

from collections.abc import Callable

from ...formulas.older import states_by_call
from .archive import Form


def _add_checks_and_dependence(form: Form) -> None:
    if "verdict" in form.fields:
        form.fields["verdict"].fields["findings"] = None
    if form.name == "Fit":
        form.fields |= {"effects": None, "variants": None}


def _add_terms_and_events(form: Form) -> None:
    for fit in form.fields["fits"].values() if form.name == "Regions" else [form] * (form.name == "Fit"):
        fit.fields |= {"terms": None, "formula": None}
        if fit.fields["training"] is not None:
            fit.fields["training"].fields["event"] = None


def _add_edges_and_noise(form: Form) -> None:
    if form.name == "Components":
        form.fields["noise"] = None
    for result in form.fields["fits"].values() if form.name == "Regions" else [form] * ("verdict" in form.fields):
        for finding in (result.fields["verdict"].fields["findings"] or {}).values():
            finding.fields["edges"] = []


def _add_formula_summaries_and_values(form: Form) -> None:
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
    for step in _STEPS[version - 1 :]:
        step(form)
    return form
