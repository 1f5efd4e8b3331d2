"""The most probable parameters for a given set of columns, by Newton's method on finite differences.

The limits here are working choices that trade time against the mode's accuracy. None is derived. The mode is compared
with nlme's in validation/checks/dependence.py.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ..runtime.compiled import Array
from ..runtime.threads import thread_map
from .evidence import Evidence, SmallModel
from .lattice import BOUND

#: The step of the finite differences.
_DIFFERENCE = 0.05
#: With more rows than this, an evaluation is long enough to be worth a thread.
_THREADED_ROWS = 20_000
#: Where the density is flat, it is given this curvature: a standard deviation of 2.6, near the prior's own π.
_LEAST_CURVATURE = 0.15
#: No parameter moves further in one step, as the density is far from quadratic over such a distance.
_LONGEST_STEP = 2
#: A step no longer than this is taken on trust. Newton's method leaves an error of about its square.
SHORT_STEP = 0.15
#: Within this many standard deviations of the mode, one more step is close enough.
_NEAR = 0.3
#: A stand-in has settled when the point, the coefficients (both in standard deviations) and the logs of the family's
#: parameters all move by less than this.
_STILL = 0.02
_MOST_STEPS = 150
#: With a variance above this, a parameter's posterior is too wide to be taken for normal.
_DIFFUSE_VARIANCE = 0.3


@dataclass(frozen=True)
class Mode:
    support: Array  # ``always``, then the chosen columns
    point: Array
    covariance: Array  # of the point
    evidence: Evidence
    freedom: Array  # Satterthwaite's degrees of freedom of each coefficient's variance
    settled: bool = True

    @property
    def largest_variance(self) -> float:
        """Of any parameter."""
        return float(self.covariance.diagonal().max())

    @property
    def is_diffuse(self) -> bool:
        return self.largest_variance > _DIFFUSE_VARIANCE

    def distance(self, point: Array) -> float:
        """In standard deviations."""
        return float(np.sqrt((point - self.point) @ np.linalg.solve(self.covariance, point - self.point)))


def _covariance(up: Array, down: Array, both: dict[tuple[int, int], float]) -> Array:
    """The inverse curvature, from the gains in log density on moving each parameter up and down, and each pair up.

    Away from the mode the curvature may be negative. Taking its size keeps Newton's step uphill.
    """
    curvature = np.diag(-up - down)
    for (a, b), gain in both.items():
        curvature[a, b] = curvature[b, a] = up[a] + up[b] - gain
    values, vectors = np.linalg.eigh(curvature / _DIFFERENCE**2)
    return vectors / np.maximum(np.abs(values), _LEAST_CURVATURE) @ vectors.T


def _satterthwaite(ups: list[Evidence], downs: list[Evidence], covariance: Array, rows: int) -> Array:
    """2 over the variance of the log of each coefficient's variance, which comes from the point's and from σ²'s."""
    changes = [np.log(up.variances / down.variances) for up, down in zip(ups, downs, strict=True)]
    slopes = np.array(changes) / (2 * _DIFFERENCE)
    return 2 / ((covariance @ slopes * slopes).sum(axis=0) + 2 / rows)


def _newton(model: SmallModel, support: Array, columns: Array, point: Array) -> tuple[Mode, Array]:
    """What differences show at the point, and a step from it that stays within the bounds."""
    size = len(point)
    nudges = _DIFFERENCE * np.eye(size)
    pairs = list(combinations(range(size), 2))
    moves = [np.zeros(size), *nudges, *-nudges, *(nudges[a] + nudges[b] for a, b in pairs)]
    threads = model.design.threads if model.design.rows > _THREADED_ROWS else 1
    here, *moved = thread_map(lambda move: model.evidence(point + move, columns), moves, threads)

    gains = np.array([evidence.log_density - here.log_density for evidence in moved])
    up, down, both = np.split(gains, [size, 2 * size])
    covariance = _covariance(up, down, dict(zip(pairs, both, strict=True)))
    freedom = _satterthwaite(moved[:size], moved[size : 2 * size], covariance, model.design.rows)

    step = covariance @ (up - down) / (2 * _DIFFERENCE)
    step = step / max(np.abs(step).max() / _LONGEST_STEP, 1)
    step = np.clip(point + step, -BOUND, BOUND) - point
    return Mode(support, point, covariance, here, freedom), step


def _backtrack(model: SmallModel, columns: Array, start: Mode, step: Array) -> tuple[Array, Evidence]:
    """Halve the step until it gains, is short, or is within a standard deviation. Also the latest evidence at hand."""
    while np.abs(step).max() > SHORT_STEP and start.distance(start.point + step) > 1:
        trial = model.evidence(start.point + step, columns)
        if trial.log_density > start.evidence.log_density:
            return step, trial
        step = step / 2
    return step, start.evidence


def _movement(now: Evidence, before: Evidence | None) -> float:
    """The largest change in a coefficient, in its standard deviations."""
    if before is None:
        return np.inf
    return np.abs((now.coefficients - before.coefficients) / np.sqrt(now.variances)).max(initial=0)


def find_mode(model: SmallModel, support: Array, point: Array, close: float = SHORT_STEP) -> Mode:
    """Search from ``point``. For a Gaussian response, a step shorter than ``close`` is the last.

    Any other stand-in is matched to the fit after each step, in place, and the search goes on until both are still.
    """
    columns = model.design.take(support)
    before = None
    for _ in range(_MOST_STEPS):
        mode, step = _newton(model, support, columns, point)
        remaining = mode.distance(point + step)
        step, now = _backtrack(model, columns, mode, step)
        point = point + step
        if model.stand_in.is_exact:
            done = remaining < _NEAR or np.abs(step).max() < close
        else:
            fitted = now.intercept + now.coefficients @ columns
            family_moved = model.stand_in.refresh(fitted, point, now.noise)
            done = max(remaining, _movement(now, before), family_moved) < _STILL
        if done:
            return replace(mode, point=point)
        before = now
    return replace(mode, settled=remaining < _NEAR)
