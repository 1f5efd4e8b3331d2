"""Fit the quadratic stand-in for ℓ, and decide how far to rely on it.

A leap is corrected by ℓ itself, so the numbers here affect only speed. They are rules of thumb, whose effect the
``families`` benchmark measures.
"""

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
_MOST_ENTRIES = 2**25  # of the stand-in's Gram rows: 256 MiB
#: The least acceptance of leaps, and the share of the iterations that then also make the moves on ℓ itself.
_EXACT_SHARES = ((0.9, 1 / 128), (0.5, 1 / 48), (0.2, 1 / 8))
_UNTRIED_ROUNDS = 2  # until then the stand-in has yet to be tried near the mode
_CHEAP_ROWS = 3000  # meanwhile, the moves on ℓ cost no more than they would with this many rows


def is_worthwhile(rows: int, p: int, likely: int) -> bool:
    """Whether leaps can pay, and the Gram rows of so many ``likely`` variables fit in memory."""
    return rows >= FEWEST_ROWS and p * likely <= _MOST_ENTRIES


def _as_gaussian(m: Model, gram: Gram, linear: Array) -> gaussian.Model:
    """The Gaussian model, with a known σ² of 1, whose log likelihood is linear'θ − θ'·gram·θ/2."""
    return gaussian.Model(gram, Response(linear, 0.0, 0.0, 1.0), m.selection, m.slab)


def absent(m: Model) -> Quadratic:
    """A stand-in that makes no leaps. It has the types of a real one, so that one compiled kernel serves both."""
    nothing = np.empty(0)
    gram = Gram(np.empty(0, dtype=np.int64), np.empty((0, 0)), nothing, NO_COLUMNS)
    model = _as_gaussian(m, gram, nothing)
    return Quadratic(model, level=0.0, tilt=nothing, precision=0.0, no_ceilings=nothing, steps=0, greedy=False)


def expand(m: Model, points: list[Point], slopes: Array, steps: int, greedy: bool) -> Quadratic:
    """The quadratic with the model's curvature whose gradient, averaged over the points, is ``slopes``.

    The intercept, which is the last coordinate, is eliminated: what is left is a Gaussian model in θ alone, and the
    intercept's own distribution given θ.
    """
    slot, block, diagonal = m.curvature
    p = len(slopes) - 1
    likely = np.flatnonzero(slot[:-1] >= 0)
    likely = likely[np.argsort(slot[likely])]
    centre = np.zeros(p + 1)
    for point in points:
        centre[point.variables] += point.values / len(points)

    precision = 0.0
    level = 0.0
    tilt = np.zeros(p)
    if m.intercept:
        precision = float(block[-1, -1])
        tilt[likely] = block[-1, :-1] / precision
        level = float(centre[-1] + tilt @ centre[:-1] + slopes[-1] / precision)

    centred = block[:-1, :-1] - precision * np.outer(tilt[likely], tilt[likely])
    rows = np.zeros((len(likely), p))
    rows[:, likely] = centred
    diagonal = diagonal[:-1].copy()
    diagonal[likely] = np.maximum(centred.diagonal(), 0)

    # The gradient of b'θ − θ'Hθ/2 is b − Hθ, so b is Hθ at the centre plus the slopes there.
    pull = diagonal * centre[:-1]
    pull[likely] = centred @ centre[likely]
    linear = pull + slopes[:-1] - tilt * slopes[-1]
    model = _as_gaussian(m, Gram(slot[:-1], rows, diagonal, NO_COLUMNS), linear)
    return Quadratic(model, level, tilt, precision, no_ceilings=np.zeros(p), steps=steps, greedy=greedy)


def exact_share(rounds: int, rows: int, acceptance: float) -> float:
    """Of the iterations, those that also make the moves on ℓ itself. They reach where the stand-in is poor."""
    if rounds < _UNTRIED_ROUNDS:
        return min(_CHEAP_ROWS / rows, 1.0)
    for least, share in _EXACT_SHARES:
        if acceptance >= least:
            return share
    return 1.0
