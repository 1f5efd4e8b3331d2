"""Fit the quadratic stand-in for ℓ, and decide how far to rely on it."""

import numpy as np

from ...core.gram import Gram
from ...core.linear_problem import Response
from ...runtime.columns import NO_COLUMNS
from ...runtime.compiled import Array
from ..linear import state as gaussian
from .leaps import Quadratic
from .state import Model
from .target import Point

#: With fewer rows ℓ is too cheap, and too far from a quadratic, for leaps to pay.
FEWEST_ROWS = 300
_EXACT_SHARES = ((0.9, 1 / 128), (0.5, 1 / 48), (0.2, 1 / 8), (-np.inf, 1.0))  # by the least acceptance of leaps
_MOST_ENTRIES = 2**25  # of the stand-in's Gram rows


def is_worthwhile(rows: int, p: int, likely: int) -> bool:
    return rows >= FEWEST_ROWS and p * likely <= _MOST_ENTRIES


def absent(m: Model) -> Quadratic:
    nothing = np.empty(0)
    gram = Gram(np.empty(0, dtype=np.int64), np.empty((0, 0)), nothing, NO_COLUMNS)
    model = gaussian.Model(gram, Response(nothing, 0.0, 0.0, 1.0), m.selection, m.slab)
    return Quadratic(model, 0.0, nothing, 0.0, nothing, 0, False)


def expand(m: Model, points: list[Point], slopes: Array, steps: int, greedy: bool) -> Quadratic:
    """The quadratic with the model's curvature whose gradient, averaged over the points, is ``slopes``."""
    (slot, block, diagonal), p = m.curvature, len(slopes) - 1
    likely, theta, diagonal = np.flatnonzero(slot[:-1] >= 0), np.zeros(p + 1), diagonal[:-1].copy()
    likely = likely[np.argsort(slot[likely])]
    for point in points:
        theta[point.variables] += point.values / len(points)
    precision, tilt = float(block[-1, -1]) * m.intercept, np.zeros(p)
    tilt[likely] = block[-1, :-1] / precision if m.intercept else 0.0
    rows = np.zeros((len(likely), p))
    rows[:, likely] = centred = block[:-1, :-1] - precision * np.outer(tilt[likely], tilt[likely])
    diagonal[likely] = np.maximum(centred.diagonal(), 0)
    pull = diagonal * theta[:-1]
    pull[likely] = centred @ theta[likely]
    response = Response(pull + slopes[:-1] - tilt * slopes[-1], 0.0, 0.0, 1.0)
    model = gaussian.Model(Gram(slot[:-1], rows, diagonal, NO_COLUMNS), response, m.selection, m.slab)
    level = theta[-1] + tilt @ theta[:-1] + slopes[-1] / precision if m.intercept else 0.0
    return Quadratic(model, float(level), tilt, precision, np.zeros(p), steps, greedy)


def exact_share(rounds: int, rows: int, acceptance: float) -> float:
    """Of the iterations, those that also make the moves on ℓ itself. They reach where the stand-in is poor."""
    if rounds < 2:  # the stand-in has yet to be tried near the mode
        return min(3000 / rows, 1.0)
    return next(share for least, share in _EXACT_SHARES if acceptance >= least)
