"""Steps that the regression models share: reading the prior against the columns, and returning to the user's units."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ...checks.finding import Finding
from ...core.draws import Draws, Posterior
from ...core.priors import Prior, Selection, resolve_selection
from ...dependence.effects import Effects
from ...formulas.recipe import Recipe
from ...frames.labels import clean_name
from ...frames.schema import Schema
from ...likelihoods.base import Family
from ...results.estimates import Candidates, Estimates
from ...results.fit import Fit
from ...results.prediction import Training
from ...results.terms import TermEstimates
from ...results.verdict import Verdict
from ...runtime.compiled import Array
from ...runtime.errors import InputError, check_count, listing
from ...runtime.settings import Settings
from .candidates import set_candidates

_FORCED_PLACEHOLDER = 0.5  # any valid probability: that of a variable in ``always`` is never used


def locate_template(options: dict[str, Any], schema: Schema) -> dict[str, Any]:
    """A method's options, with any template as a checked size or as positions."""
    template = options.get("template")
    if template is None:
        return options
    if np.isscalar(template) and not isinstance(template, str):
        return options | {"template": check_count("template", template, 0)}
    return options | {"template": schema.locate(template, "template")}


def named_prior(prior: Prior, schema: Schema, forced: Any) -> Prior:
    """The prior with any probabilities given by name put in the variables' order. ``forced`` ones need none.

    The levels of a categorical column take the column's probability, unless they have their own.
    """
    if not isinstance(prior.inclusion, pd.Series | dict):
        return prior
    given = {clean_name(name): value for name, value in prior.inclusion.items()}
    by_name = {schema.names[j]: _FORCED_PLACEHOLDER for j in forced}
    for column in schema.levels:
        if column in given:
            by_name |= dict.fromkeys(schema.variables_of(column), given[column])
    by_name |= given
    absent = [name for name in schema.names if name not in by_name]
    if absent:
        raise InputError(f"inclusion is matched by name, and has no probability for {listing(absent)}.")
    return replace(prior, inclusion=np.array([by_name[name] for name in schema.names]))


def selection_for(prior: Prior, schema: Schema, usable: Array, always: Any) -> Selection:
    """The prior on which variables are in: those in ``always`` are, and those that are not ``usable`` never are."""
    forced = schema.locate([] if always is None else always, "always")
    if not usable[forced].all():
        constant = listing(schema.names[j] for j in forced[~usable[forced]])
        raise InputError(f"always holds {constant}, which is constant and cannot have an effect.")
    return resolve_selection(named_prior(prior, schema, forced), usable, forced)


@dataclass
class Units:
    """An engine's predictor a + Σ θ_j (x_j − center_j) / scale_j is, in the user's units, origin + unit times that."""

    center: Array
    scale: Array
    origin: float = 0.0
    unit: float = 1.0


@dataclass
class Variables:
    """What the engine's positions stand for."""

    schema: Schema
    selection: Selection
    correlation: Callable[[Array, Array], Array]  # of some with others
    terms: TermEstimates | None = None  # if there are any, the selection, the correlation and the doubts speak of them
    formula: Recipe | None = None  # that made the variables
    variants: pd.DataFrame | None = None  # of a fit to z-scores: what became of each that was given


@dataclass
class Solved:
    """An engine's answer, and what it takes to read it."""

    posterior: Posterior
    units: Units
    spike_precision: float
    family: Family | None = None
    training: Training | None = None
    working: Callable[[], Any] = lambda: None  # makes the ``Working`` model that the checks read
    effects: Effects | None = None


@dataclass
class Run:
    """How an answer was asked for, and what the user has been told on the way."""

    method: str
    settings: Settings
    notes: list[str] = field(default_factory=list)
    info: dict[str, Any] = field(default_factory=dict)
    findings: dict[str, Finding] | None = None  # None if the model was not checked


def _candidates(posterior: Posterior, variables: Variables) -> Array:
    """The variables that credible sets may hold, or the terms if there are any."""
    free = variables.selection.free
    if variables.terms is None:
        return set_candidates(posterior.pip * free, posterior.draws.coefficients, variables.correlation)
    return set_candidates(variables.terms.pip * free, variables.terms.included, variables.correlation)


def _estimates(solved: Solved) -> Estimates:
    """The engine's posterior in the user's units. Undoing the centring moves the intercept by −Σ coef_j center_j."""
    posterior = solved.posterior
    units = solved.units
    draws = posterior.draws
    gain = units.unit / units.scale
    coefficients = draws.with_values(draws.coefficients.data * gain[draws.coefficients.indices])
    coef = posterior.mean * gain
    scalars = dict(draws.scalars)
    if "noise_variance" in scalars:
        scalars["noise_variance"] = scalars["noise_variance"] * units.unit**2
    intercept = 0.0
    if "intercept" in scalars:
        at_centre = units.origin + units.unit * scalars["intercept"]
        scalars["intercept"] = at_centre - coefficients @ units.center
        intercept = float(at_centre.mean() - coef @ units.center)
    if solved.family is not None:
        solved.family.restate(scalars, units.center)
        if "intercept" not in scalars:  # the family has taken it into parameters of its own
            intercept = 0.0
    return Estimates(
        pip=posterior.pip,
        mcse=posterior.mcse,
        coef=coef,
        intercept=intercept,
        draws=Draws(draws.chains, coefficients, scalars),
        spike_sd=gain / np.sqrt(solved.spike_precision),
    )


def assemble(solved: Solved, variables: Variables, run: Run) -> Fit:
    """Wrap an engine's answer as a ``Fit``, and warn if it cannot be trusted."""
    posterior = solved.posterior
    estimates = _estimates(solved)
    training = solved.training
    if training is not None and training.event is not None:  # survival curves must outlast any change to X
        training = training.cut_to(posterior.draws.visited)
    names = variables.schema.names if variables.terms is None else variables.terms.names
    verdict = Verdict.of(posterior, run.method, names.__getitem__, run.notes, seed=run.settings.seed, **run.info)
    verdict.findings = run.findings
    candidates = _candidates(posterior, variables)
    correlation = variables.correlation(candidates, candidates).astype(np.float32)
    verdict.announce()
    return Fit(
        _verdict=verdict,
        _schema=variables.schema,
        _estimates=estimates,
        _candidates=Candidates(variables.selection.always, candidates, correlation),
        _family=solved.family,
        _training=training,
        _effects=solved.effects,
        _variants=variables.variants,
        _terms=variables.terms,
        _formula=variables.formula,
    )
