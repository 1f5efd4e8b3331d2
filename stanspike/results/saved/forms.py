"""What each kind of result saves, and under which names.

The strings here are the file format. The attributes beside them are private and may be renamed freely; a change to the
strings, or to what they mean, needs a step in ``migrations``.
"""

from ...checks.finding import Finding, Picture
from ...core.draws import Draws
from ...dependence.effects import History, KinshipEffects, MarginalEffects, PanelEffects
from ...formulas.columns import Source
from ...formulas.recipe import Recipe
from ...frames.schema import Schema
from ..prediction import Training
from ..terms import TermEstimates
from ..verdict import Verdict


def _named(names: str, prefix: str = "") -> dict[str, str]:
    """Each saved name with its attribute, which is the name after the ``prefix``."""
    return {name: prefix + name for name in names.split()}


#: For each kind of object, its attributes by their saved names. "a.b" is field b of the record in attribute a.
ATTRIBUTES = {
    "Fit": (
        _named("verdict schema family training effects variants terms formula", "_")
        | _named("pip mcse coef intercept draws spike_sd", "_estimates.")
        | _named("always correlation", "_candidates.")
        | {"candidates": "_candidates.variables"}
    ),
    "Graph": _named("verdict names rule directed partial noise mcse reasons pairs pair_draws shrinkage", "_"),
    "Components": _named("verdict schema loadings pip mcse explained draws center scale noise", "_"),
    "Regions": _named("fits failures", "_"),
    "Comparison": _named("table threshold reasons"),
    "Verdict": _named("method doubts notes finished approximate info findings"),
    "Finding": _named("statistic problem variables advice picture edges"),
    "Picture": _named("x y x_label y_label joined"),
    "PanelEffects": _named("clustered clock step regular latent measured points nodes history"),
    "History": _named("labels codes times response variances"),
    "KinshipEffects": _named("background weights shift labels prior_variance left_variance"),
    "MarginalEffects": _named("shared own nodes"),
    "Schema": _named("columns named levels reference fill"),
    "Draws": _named("chains coefficients scalars"),
    "Training": _named("values columns y weights offset trials event"),
    "TermEstimates": _named("names term_of pip mcse included"),
    "Recipe": _named("text terms intercept schema sources states categories probe unsteady summaries"),
    "Source": _named("typical points continuous coded fill values textual ordered"),
}

#: The classes of the kinds that results hold. A result names its own kind, in ``_saved_as``.
PARTS: dict[str, type] = {
    "Verdict": Verdict,
    "Finding": Finding,
    "Picture": Picture,
    "PanelEffects": PanelEffects,
    "History": History,
    "KinshipEffects": KinshipEffects,
    "MarginalEffects": MarginalEffects,
    "Schema": Schema,
    "Draws": Draws,
    "Training": Training,
    "TermEstimates": TermEstimates,
    "Recipe": Recipe,
    "Source": Source,
}

#: The other families save only their names.
_FAMILY_ATTRIBUTES = {
    "binomial": _named("labels"),
    "quantile": _named("quantile"),
    "cox": _named("center"),
    "ordinal": _named("labels values"),
}


def attributes_of(tag: str, name: str) -> dict[str, str]:
    """What a form of this tag and name holds: the object's attributes, by their saved names."""
    if tag == "family":
        return _FAMILY_ATTRIBUTES.get(name, {})
    return ATTRIBUTES[name]
