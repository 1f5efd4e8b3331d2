"""The compiled part of coordinate ascent: one variable at a time."""

from typing import NamedTuple

import numpy as np

from ..core.gram import Gram
from ..runtime.columns import read
from ..runtime.compiled import Array, dot, expit, inline, kernel

#: A change to the fitted values shorter than this, against a response of unit spread, is carried until it grows.
NEGLIGIBLE = 1e-10


class Factors(NamedTuple):
    alpha: Array  # q(δ_j = 1)
    mean: Array  # of θ_j; in the coupled family, given δ_j = 1
    variance: Array  # likewise
    applied: Array  # α·μ as it stands in ``fitted``
    fitted: Array  # X·applied; or X'X·applied for a design that has no rows
    buffer: Array
    place: Array  # each variable's position in the template, or −1
    template: Array
    links: Array  # X'X ∘ Cov(θ) on the template, with a zero diagonal


class Scales(NamedTuple):
    noise: float  # E[1/σ²]
    slab: float  # E[ρ1]
    log_slab: float  # E[log ρ1]
    spike: float  # ρ0, or 0 in the coupled family, where the spike cancels
    shift: float


@inline
def _apply(gram: Gram, f: Factors, j: int, is_read: bool) -> bool:
    """Bring ``fitted`` up to date with variable j, and say whether it changed."""
    change = f.alpha[j] * f.mean[j] - f.applied[j]
    if change * change * gram.diagonal[j] <= NEGLIGIBLE**2:
        return False
    f.applied[j] += change
    if gram.columns.n and not is_read:
        read(gram.columns, j, f.buffer)
    column = f.buffer if gram.columns.n else gram.rows[j]
    for i in range(len(f.fitted)):
        f.fitted[i] += change * column[i]
    return True


@kernel
def synchronize(gram: Gram, f: Factors, variables: Array) -> None:
    for j in variables:
        _apply(gram, f, j, False)


@kernel
def update(gram: Gram, xty: Array, log_odds: Array, f: Factors, s: Scales, order: Array, known: Array) -> None:
    """Maximize the bound over each variable of ``order`` in turn. A log odds of ±inf pins α_j.

    ``known``, unless empty, is X'X·applied. It spares the O(n) product until some variable moves the fit.
    """
    current = len(known) > 0
    for j in order:
        is_read, own = gram.columns.n > 0 and not current, gram.diagonal[j]
        if is_read:
            read(gram.columns, j, f.buffer)
            explained = dot(f.buffer, f.fitted, gram.columns.n)
        else:
            explained = known[j] if gram.columns.n else f.fitted[j]
        score, odds = xty[j] - explained + own * f.applied[j], log_odds[j] + s.shift + 0.5 * s.log_slab
        precision = s.noise * own + s.slab
        if s.spike == 0:
            f.mean[j], f.variance[j] = s.noise * score / precision, 1 / precision
            f.alpha[j] = expit(odds + 0.5 * (f.mean[j] ** 2 * precision - np.log(precision)))
        else:
            square, shared = f.mean[j] ** 2 + f.variance[j], 0.0
            if f.place[j] >= 0:
                for k in range(len(f.template)):
                    shared += f.alpha[f.template[k]] * f.links[f.place[j], k]
            odds += 0.5 * ((s.spike - precision) * square - np.log(s.spike)) + s.noise * (f.mean[j] * score - shared)
            alpha = f.alpha[j] = expit(odds)
            if f.place[j] < 0:
                f.variance[j] = 1 / (alpha * precision + (1 - alpha) * s.spike)
                f.mean[j] = f.variance[j] * s.noise * alpha * score
        if _apply(gram, f, j, is_read):
            current = False
