"""Choose the temperature at which a posterior is as wide as the estimate's real sampling variation.

Matching a power of the likelihood to the sandwich variance follows Royall and Tsou (2003). The limits here are tuned,
and the study "honesty" holds them on the cases of validation/misfits.py.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...checks.working import Working
from ...runtime.compiled import Array
from ...runtime.settings import Settings
from ...specification.record import Specification
from ..shared.assembly import Solved, locate_template
from .model import Model, Solver
from .responses import Regression

_MOST_FITS = 8  # trials included
_MOST_TRIALS = 5
_TRIAL_TOLERANCE = 0.05  # a trial need only find the clear effects
_TRIAL_STEPS = 3_000_000
_FIRST_TRIAL_MOVE = 0.7  # in log T. A first trial that moves T less than twofold is followed by the real fit
_TRIAL_MOVE = 0.15  # and a later one, if it moves T by less than about a sixth
_CLOSE_ENOUGH = 1.15  # the real fit stands unless it asks for a T this many times higher
_FEWEST_ROWS = 3  # that the tempered data must still be worth
_LEAST_FOR_QUANTILES = 1e-6  # a quantile's ℓ has no natural scale, so its T may fall below 1

_INFLATED = 1.25  # a sandwich variance this many times the model's can undo a variable's evidence
_WORTH_RAISING = 1.05  # a smaller factor is within the noise of a trial
_NEAR_ONE = 0.5  # in the log of the typical ratio. Further out, single variables are not yet worth heeding
_PATIENT_TRIALS = 2  # after these, they are heeded however far out it is
_HARMLESS_SQUARED_Z = 3  # a variable with this z² is not reported
_HARMLESS_SHARE = 0.6  # of the z² that a term needs to be reported, as a term pays less for each of its columns
_FOR_FRAGILE = 1.5  # the step in T while some variable rests on a few rows

_MOST_RAISES = 2  # of the temperature of a fit that did not ask for calibration
_OVERSTATED = 1.08  # the typical ratio that calls for one, beyond two of its standard errors
_CLEAR_EFFECT = 0.9  # the probability above which a variable's draws get their own sandwich variance


@dataclass(frozen=True)
class _Runs:
    """The two ways to sample the model at a temperature."""

    solver: Solver
    method: str
    settings: Settings
    options: dict[str, Any]

    def full(self, temperature: float) -> Solved:
        return self.solver(self.method, self.settings, temperature, **self.options)

    def trial(self, temperature: float) -> Solved:
        brief = replace(
            self.settings, chains=2, draws=None, tolerance=_TRIAL_TOLERANCE, max_steps=_TRIAL_STEPS, progress=False
        )
        return self.solver("gibbs", brief, temperature)


def sample_tempered(specification: Specification, model: Model, solver: Solver) -> tuple[Solved, float]:
    """The posterior, and the temperature that it has: the user's, or one chosen from the sandwich variance."""
    options = locate_template(specification.method_options, model.table.data.schema)
    runs = _Runs(solver, specification.method, specification.settings, options)
    if specification.calibrates:
        solved, temperature = _calibrated(model.regression, runs)
    elif specification.temperature is not None:
        return runs.full(float(specification.temperature)), float(specification.temperature)
    elif model.regression.family.concave or specification.shares_noise:
        return runs.full(1.0), 1.0
    else:
        solved, temperature = _guarded(runs)
    if temperature != 1:
        solved.posterior.note(f"The temperature was set to {temperature:.3g}, from the sandwich variance.")
    return solved, temperature


def _calibrated(regression: Regression, runs: _Runs) -> tuple[Solved, float]:
    """Short trials raise or lower T until the sandwich variance of a typical column equals the posterior's, and no
    reported variable depends on the difference. The clear effects' draws then get their own sandwich variance.
    """
    least, most = _limits(regression)
    temperature = _first_guess(regression)
    on_trial = True
    for count in range(1, _MOST_FITS + 1):
        solved = runs.trial(temperature) if on_trial else runs.full(temperature)
        if not solved.posterior.finished:
            return solved, temperature
        working = solved.working()
        factor = _factor_for_variables(working)
        heeded = abs(np.log(working.pooled_ratio)) < _NEAR_ONE or count > _PATIENT_TRIALS
        if factor > _WORTH_RAISING and heeded:
            least = temperature * factor
        wanted = float(np.clip(temperature * working.pooled_ratio, min(least, most), most))
        if not on_trial and (wanted < _CLOSE_ENOUGH * temperature or count == _MOST_FITS):
            break
        large_move = _FIRST_TRIAL_MOVE if count == 1 else _TRIAL_MOVE
        if count >= _MOST_TRIALS or abs(np.log(wanted / temperature)) <= large_move:
            on_trial = False
        temperature = wanted
    _stretch_clear_effects(solved)
    return solved, temperature


def _limits(regression: Regression) -> tuple[float, float]:
    """The lowest and highest T. Counts have no highest, since one row of them can hold any amount of information."""
    least = _LEAST_FOR_QUANTILES if regression.family.name == "quantile" else 1.0
    if regression.family.rigid:
        return least, np.inf
    return least, max((regression.design.n - regression.lost) / _FEWEST_ROWS, 1.0)


def _first_guess(regression: Regression) -> float:
    """For counts, Pearson's dispersion with no variables. A trial at 1 could crawl through huge models."""
    family = regression.family
    if not family.rigid or regression.rows.layout is not None:
        return 1.0
    observed = regression.observe()
    no_parameters = np.ones(1)
    eta = regression.offset + observed.start
    score = family.score(eta, observed.data, regression.weights, no_parameters)
    information = family.information(eta, observed.y, no_parameters)
    squares = score**2
    if regression.rows.weights is not None:
        squares = squares / np.maximum(regression.rows.weights, 1e-300)
    return max(float(squares.sum() / (information @ regression.weights)), 1.0)


def _factor_for_variables(working: Working) -> float:
    """The factor in T that would take the doubt out of each reported variable whose evidence fails the sandwich.

    That is its own ratio of variances, or less if less would already keep it from being reported.
    """
    ratio = working.ratio.cautious
    undone = working.free & (ratio > _INFLATED) & (working.squared_z < working.needs(working.bar) * ratio)
    harmless = np.where(working.fitted_freedom > 0, working.needs(_HARMLESS_SQUARED_Z), _HARMLESS_SHARE * working.bar)
    factors = np.minimum(ratio, working.squared_z / harmless)[undone]
    least = _FOR_FRAGILE if working.fragile.any() else 0.0
    return float(factors.max(initial=least))


def _guarded(runs: _Runs) -> tuple[Solved, float]:
    """T = 1, unless the fit shows that it overstates the evidence; then a little more.

    Student's likelihood does so where the noise is skewed or unequal, or is normal but for a few typos.
    """
    temperature = 1.0
    solved = runs.full(temperature)
    for _ in range(_MOST_RAISES):
        if not solved.posterior.finished:
            break
        factor = _overstatement(solved.working())
        if factor == 1:
            break
        temperature *= factor
        solved = runs.full(temperature)
    return solved, temperature


def _overstatement(working: Working) -> float:
    """The factor by which T should rise, or 1."""
    factor = 1.0
    if working.pooled_ratio > _OVERSTATED + 2 / np.sqrt(working.dof):
        factor = float(working.pooled_ratio)
    if working.fragile.any():
        factor = max(factor, _FOR_FRAGILE)
    return factor


def _stretch_clear_effects(solved: Solved) -> None:
    """One temperature suits the typical column. Spread each clear effect's draws, in place, to its own variance."""
    working = solved.working()
    posterior = solved.posterior
    matrix = posterior.draws.coefficients
    scalars = posterior.draws.scalars
    factors = working.stretches()
    for members, factor in zip(working.members, factors[working.first :], strict=True):
        for column in members[posterior.pip[members] > _CLEAR_EFFECT]:
            entries = matrix.indices == column
            matrix.data[entries] = _stretched(matrix.data[entries], factor)
    if "intercept" in scalars and working.first:
        scalars["intercept"] = _stretched(scalars["intercept"], factors[0])


def _stretched(draws: Array, factor: float) -> Array:
    return draws.mean() + factor * (draws - draws.mean())
