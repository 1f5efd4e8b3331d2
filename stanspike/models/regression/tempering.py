"""Choose the temperature at which a posterior is as wide as the estimate's real sampling variation."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...checks.working import Working
from ...runtime.settings import Settings
from ..shared.assembly import Solved
from .responses import Regression


def _first_guess(r: Regression) -> float:
    """For counts, Pearson's dispersion with no variables. A trial at 1 could crawl through huge models."""
    if not r.family.rigid or r.rows.layout is not None:
        return 1.0
    observed, one = r.observe(), np.ones(1)
    eta = r.offset + observed.start
    score, information = r.family.score(eta, observed.data, r.weights, one), r.family.information(eta, observed.y, one)
    counts = 1 if r.rows.weights is None else np.maximum(r.rows.weights, 1e-300)
    return max(float((score**2 / counts).sum() / (information @ r.weights)), 1.0)


def _for_variables(w: Working) -> float:
    """The factor that would take the doubt out of each reported variable whose evidence fails the sandwich."""
    ratio = w.ratio.cautious
    undone = w.free & (ratio > 1.25) & (w.squared_z < w.needs(w.bar) * ratio)
    harmless = np.where(w.fitted_freedom > 0, w.needs(3), 0.6 * w.bar)  # a term pays less for each column
    return float(np.minimum(ratio, w.squared_z / harmless)[undone].max(initial=1.5 * w.fragile.any()))


def calibrated(
    r: Regression, solve: Callable[..., Solved], method: str, settings: Settings, options: dict[str, Any]
) -> tuple[Solved, float]:
    """Short trials raise or lower T until the sandwich variance of a typical column equals the posterior's, and no
    reported variable depends on the difference. The clear effects' draws then get their own sandwich variance.
    """
    brief = replace(settings, chains=2, draws=None, tolerance=0.05, max_steps=3_000_000, progress=False)
    least, most = 1e-6 if r.family.name == "quantile" else 1.0, max((r.design.n - r.lost) / 3, 1.0)
    most = np.inf if r.family.rigid else most
    temperature, trial = _first_guess(r), True
    for attempt in range(8):
        solved = solve("gibbs", brief, temperature) if trial else solve(method, settings, temperature, **options)
        if not solved.posterior.finished:
            return solved, temperature
        working = solved.working()
        if (factor := _for_variables(working)) > 1.05 and abs(np.log(working.pooled_ratio)) < 0.5 + (attempt > 1) * 9:
            least = temperature * factor
        wanted = float(np.clip(temperature * working.pooled_ratio, min(least, most), most))
        if not trial and (wanted < 1.15 * temperature or attempt == 7):
            break
        trial = trial and attempt < 4 and abs(np.log(wanted / temperature)) > (0.7 if attempt == 0 else 0.15)
        temperature = wanted
    _stretch(solved)
    return solved, temperature


def guarded(
    solve: Callable[..., Solved], method: str, settings: Settings, options: dict[str, Any]
) -> tuple[Solved, float]:
    """T = 1, unless the fit shows that it overstates the evidence; then a little more, at most twice.

    Student's likelihood does so where the noise is skewed or unequal, or is normal but for a few typos.
    """
    temperature = 1.0
    for last in (False, False, True):
        solved = solve(method, settings, temperature, **options)
        if last or not solved.posterior.finished:
            break
        w = solved.working()
        factor = max(w.pooled_ratio * (w.pooled_ratio > 1.08 + 2 / np.sqrt(w.dof)), 1.5 * w.fragile.any())
        if factor == 0:
            break
        temperature *= float(factor)
    return solved, temperature


def _stretch(solved: Solved) -> None:
    w, posterior = solved.working(), solved.posterior
    matrix, factors, scalars = posterior.draws.coefficients, w.stretches(), posterior.draws.scalars
    for members, factor in zip(w.members, factors[w.first :], strict=True):
        for j in members[posterior.pip[members] > 0.9]:
            values = matrix.data[entries := matrix.indices == j]
            matrix.data[entries] = values.mean() + factor * (values - values.mean())
    if "intercept" in scalars and w.first:
        scalars["intercept"] = (mean := scalars["intercept"].mean()) + factors[0] * (scalars["intercept"] - mean)
