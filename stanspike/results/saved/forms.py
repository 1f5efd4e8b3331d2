"""What each kind of result saves, and under which names.

The strings here are the file format. The attributes beside them are private and may be renamed freely; a change to the
strings, or to what they mean, needs a step in ``migrations``.
"""

from collections.abc import Callable
from operator import attrgetter
from typing import Any, NamedTuple

from ...checks.finding import Finding, Picture
from ...core.draws import Draws
from ...dependence.effects import History, KinshipEffects, PanelEffects
from ...formulas.columns import Source
from ...formulas.recipe import Recipe
from ...frames.schema import Schema
from ...likelihoods import find_family
from ...likelihoods.base import Family
from ..comparison import Comparison
from ..components import Components
from ..fit import Candidates, Estimates, Fit
from ..graph import Graph
from ..prediction import Training
from ..regions import Regions
from ..terms import TermEstimates
from ..verdict import Verdict
from .archive import Form


class _Layout(NamedTuple):
    kind: Callable[..., Any]
    attributes: dict[str, str]  # by saved name; "a.b" is field b of the record in attribute a
    records: dict[str, type] | None = None  # the type of each such record


def _named(names: str, prefix: str = "") -> dict[str, str]:
    return {name: prefix + name for name in names.split()}


_LAYOUTS = {
    "Fit": _Layout(
        Fit,
        _named("verdict schema family training effects variants terms formula", "_")
        | _named("pip mcse coef intercept draws spike_sd", "_estimates.")
        | _named("always correlation", "_candidates.")
        | {"candidates": "_candidates.variables"},
        {"_estimates": Estimates, "_candidates": Candidates},
    ),
    "Graph": _Layout(
        Graph, _named("verdict names rule directed partial noise mcse reasons pairs pair_draws shrinkage", "_")
    ),
    "Components": _Layout(
        Components, _named("verdict schema loadings pip mcse explained draws center scale noise", "_")
    ),
    "Regions": _Layout(Regions, _named("fits failures", "_")),
    "Comparison": _Layout(Comparison, _named("table threshold reasons")),
    "Verdict": _Layout(Verdict, _named("method doubts notes finished approximate info findings")),
    "Finding": _Layout(Finding, _named("statistic problem variables advice picture edges")),
    "Picture": _Layout(Picture, _named("x y x_label y_label joined")),
    "PanelEffects": _Layout(PanelEffects, _named("clustered clock step regular latent measured points nodes history")),
    "History": _Layout(History, _named("labels codes times response variances")),
    "KinshipEffects": _Layout(KinshipEffects, _named("background weights shift labels prior_variance left_variance")),
    "Schema": _Layout(Schema, _named("columns named levels reference fill")),
    "Draws": _Layout(Draws, _named("chains coefficients scalars")),
    "Training": _Layout(Training, _named("values columns y weights offset trials event")),
    "TermEstimates": _Layout(TermEstimates, _named("names term_of pip mcse included")),
    "Recipe": _Layout(Recipe, _named("text terms intercept schema sources states categories probe unsteady summaries")),
    "Source": _Layout(Source, _named("typical points continuous coded fill values textual ordered")),
}
_FAMILY_FIELDS = {
    "binomial": _named("labels"),
    "quantile": _named("quantile"),
    "cox": _named("center"),
    "ordinal": _named("labels values"),
}
_NAMES = {layout.kind: name for name, layout in _LAYOUTS.items()}


def form_of(value: Any) -> Any:
    """The value with each of this package's objects in it replaced by a ``Form``."""
    if isinstance(value, dict):
        return {key: form_of(own) for key, own in value.items()}
    if isinstance(value, Family):
        tag, name, attributes = "family", value.name, _FAMILY_FIELDS.get(value.name, {})
    elif type(value) in _NAMES:
        tag, name = "type", _NAMES[type(value)]
        attributes = _LAYOUTS[name].attributes
    else:
        return value
    return Form(tag, name, {saved: form_of(attrgetter(path)(value)) for saved, path in attributes.items()})


def result_of(value: Any) -> Any:
    """The inverse of ``form_of``. It builds the kinds listed here and no others."""
    if isinstance(value, dict):
        return {key: result_of(own) for key, own in value.items()}
    if not isinstance(value, Form):
        return value
    if value.tag == "family":
        layout = _Layout(find_family(value.name), _FAMILY_FIELDS.get(value.name, {}))
    else:
        layout = _LAYOUTS[value.name]
    given = {path: result_of(value.fields[saved]) for saved, path in layout.attributes.items()}
    for attribute, record in (layout.records or {}).items():
        inside = [path for path in given if path.startswith(f"{attribute}.")]
        given[attribute] = record(**{path.partition(".")[2]: given.pop(path) for path in inside})
    result = layout.kind(**given)
    if isinstance(result, Fit) and result._formula is not None:
        result._formula.check(len(given["_terms"].names))
    return result
