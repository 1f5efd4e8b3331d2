"""Steps that the regression models share: reading the prior against the columns, and returning to the user's units."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ...checks.finding import Finding
from ...core.draws import Draws, Posterior
from ...core.priors import Prior, Selection, resolve_selection
from ...dependence.effects import KinshipEffects, PanelEffects
from ...formulas.recipe import Recipe
from ...frames.labels import clean_name
from ...frames.schema import Schema
from ...likelihoods.base import Family
from ...results.fit import Candidates, Estimates, Fit
from ...results.prediction import Training
from ...results.terms import TermEstimates
from ...results.verdict import Verdict
from ...runtime.compiled import Array
from ...runtime.errors import InputError, check_count, listing
from ...runtime.settings import Settings

_MOST_CANDIDATES = 1000


def locate_template(options: dict[str, Any], schema: Schema) -> dict[str, Any]:
    """A method's options, with any template as a checked size or as positions."""
    if (template := options.get("template")) is None:
        return options
    sized = np.isscalar(template) and not isinstance(template, str)
    return options | {
        "template": check_count("template", template, 0) if sized else schema.locate(template, "template")
    }


def named_prior(prior: Prior, schema: Schema, forced: Any) -> Prior:
    """The prior with any probabilities given by name put in the variables' order. ``forced`` ones need none."""
    if isinstance(prior.inclusion, pd.Series | dict):
        given = {clean_name(name): value for name, value in prior.inclusion.items()}
        inherited = {
            name: given[column] for column in schema.levels if column in given for name in schema.variables_of(column)
        }
        given = {schema.names[j]: 0.5 for j in forced} | inherited | given
        if absent := [name for name in schema.names if name not in given]:
            raise InputError(f"inclusion is matched by name, and has no probability for {listing(absent)}.")
        prior = replace(prior, inclusion=np.array([given[name] for name in schema.names]))
    return prior


def selection_for(prior: Prior, schema: Schema, usable: Array, always: Any) -> Selection:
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


@dataclass
class Solved:
    """An engine's answer, and what it takes to read it."""

    posterior: Posterior
    units: Units
    spike_precision: float
    family: Family | None = None
    training: Training | None = None
    working: Callable[[], Any] = lambda: None  # makes the ``Working`` model that the checks read
    effects: PanelEffects | KinshipEffects | None = None


@dataclass
class Run:
    """How an answer was asked for, and what the user has been told on the way."""

    method: str
    settings: Settings
    notes: list[str] = field(default_factory=list)
    info: dict[str, Any] = field(default_factory=dict)
    findings: dict[str, Finding] | None = None  # None if the model was not checked


def _candidates(posterior: Posterior, variables: Variables) -> Array:
    """The variables that credible sets may hold: the most probable, and those among which a signal is spread thin.

    A signal that a set could hold is in nearly every draw, so the members of a few draws lead to all of them.
    """
    terms, draws = variables.terms, posterior.draws.coefficients
    pip, draws = (posterior.pip, draws) if terms is None else (terms.pip, terms.included)
    pip = pip * variables.selection.free
    order = np.argsort(-pip, kind="stable")[: int((pip > 0).sum())]
    chosen = [order[: min(int((pip > 0.001).sum()), _MOST_CANDIDATES)]]
    seeds = np.unique(draws[np.linspace(0, draws.shape[0] - 1, 6).astype(int)].indices)
    seeds = seeds[(pip[seeds] > 0) & (pip[seeds] < 0.3)][:200]
    if len(seeds) and pip[order[len(chosen[0]) :]].sum() > 0.02:
        order = order[: 50 * _MOST_CANDIDATES]
        for close in np.abs(variables.correlation(seeds, order)) >= 0.5:
            if pip[order[close]].sum() > 0.9 and pip[order[close][20:]].sum() > 0.02:
                chosen.append(order[close])
    return np.unique(np.concatenate(chosen))


def assemble(solved: Solved, variables: Variables, run: Run) -> Fit:
    """Wrap an engine's answer as a ``Fit``, and warn if it cannot be trusted."""
    posterior, units, selection = solved.posterior, solved.units, variables.selection
    gain, draws = units.unit / units.scale, posterior.draws
    coefficients = draws.with_values(draws.coefficients.data * gain[draws.coefficients.indices])
    coef, scalars, intercept = posterior.mean * gain, dict(draws.scalars), 0.0
    if "noise_variance" in scalars:
        scalars["noise_variance"] = scalars["noise_variance"] * units.unit**2
    if "intercept" in scalars:
        at_centre = units.origin + units.unit * scalars["intercept"]
        scalars["intercept"] = at_centre - coefficients @ units.center
        intercept = float(at_centre.mean() - coef @ units.center)
    if solved.family is not None:
        solved.family.restate(scalars, units.center)
        intercept = intercept if "intercept" in scalars else 0.0
    training = solved.training
    if training is not None and training.event is not None:  # survival curves must outlast any change to X
        training = training.cut_to(draws.visited)
    candidates = _candidates(posterior, variables)
    names = variables.schema.names if variables.terms is None else variables.terms.names
    verdict = Verdict.of(posterior, run.method, names.__getitem__, run.notes, seed=run.settings.seed, **run.info)
    verdict.findings = run.findings
    estimates = Estimates(
        pip=posterior.pip,
        mcse=posterior.mcse,
        coef=coef,
        intercept=intercept,
        draws=Draws(draws.chains, coefficients, scalars),
        spike_sd=gain / np.sqrt(solved.spike_precision),
    )
    likely = Candidates(selection.always, candidates, variables.correlation(candidates, candidates).astype(np.float32))
    verdict.announce()
    model: dict[str, Any] = {"_family": solved.family, "_training": training, "_effects": solved.effects}
    return Fit(
        verdict, variables.schema, estimates, likely, **model, _terms=variables.terms, _formula=variables.formula
    )
