"""Rotate or shear two components.

The likelihood is the same at every rotation of Θ, but a rotation fills in its zeros. So the two scores are moved, by a
matrix T of determinant 1, with the likely variables' (δ, θ) summed out; given Z those are independent regressions. Then
they are drawn afresh. Each component's slab variance and odds of inclusion go along: their logs shift by the change in
a rough estimate from Z, which keeps volume. T is as likely as its inverse, so each try is a Metropolis step. A run of
like tries is reversible too, and may be refused as a whole if it breaks the cap.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.columns import read
from ...runtime.compiled import Array, Rng, dot, inline, inner
from ...runtime.references import by_reference
from ..proposals import draw_below
from .state import SCORE_PRODUCTS, SIZE, VARIANCE, Chain, Model, enlist, noise_of

TRIES = 10
_NOW, _TRIAL = range(2)  # rows of Chain.turns, which hold T by rows and then a pair of each of these:
_LOG_SLAB, _LOG_ODDS, _SLAB_GUESS, _ODDS_GUESS = 4, 6, 8, 10


@by_reference
class Likely(NamedTuple):
    """The variables that every iteration visits."""

    variables: Array
    mask: Array


class _Pair(NamedTuple):
    """What T acts on. The sums are over the other variables, which keep their loadings, each in units of its noise."""

    products: tuple[float, float, float]  # Z'Z
    cross: tuple[float, float, float, float]  # Σ θ (Z'x)'
    squares: tuple[float, float, float]  # Σ θθ'
    sizes: tuple[float, float]


@inner
def _products(m: Model, c: Chain, j: int, first: int, second: int) -> None:
    """The two scores' products with what the other components leave of column j."""
    read(m.columns, j, c.column)
    count, products = c.theta.shape[1], c.squares[SCORE_PRODUCTS]
    for side in range(2):
        k = second if side else first
        others = dot(c.theta[j], products[k], count)
        others -= c.theta[j, first] * products[k, first] + c.theta[j, second] * products[k, second]
        c.pair[side, j] = (dot(c.column, c.scores[k], m.columns.n) - others) / np.sqrt(noise_of(c, j))


@inline
def _prepare(m: Model, c: Chain, likely: Likely, k: int, other: int) -> _Pair:
    aa = ab = ba = bb = first = both = second = size = other_size = 0.0
    for j in likely.variables:
        _products(m, c, j, k, other)
    for j in c.listed[: c.state[0].listed]:
        if not likely.mask[j]:
            _products(m, c, j, k, other)
            a, b = c.theta[j, k] / np.sqrt(noise_of(c, j)), c.theta[j, other] / np.sqrt(noise_of(c, j))
            aa, ab = aa + a * c.pair[0, j], ab + a * c.pair[1, j]
            ba, bb = ba + b * c.pair[0, j], bb + b * c.pair[1, j]
            first, both, second = first + a * a, both + a * b, second + b * b
            size, other_size = size + (a != 0), other_size + (b != 0)
    g = c.squares[SCORE_PRODUCTS]
    return _Pair((g[k, k], g[k, other], g[other, other]), (aa, ab, ba, bb), (first, both, second), (size, other_size))


@inline
def _turned(t: Array, pair: _Pair) -> tuple[float, float, float]:
    """Z'Z after T."""
    aa, ab, bb = pair.products
    left, right = t[0] * aa + t[1] * ab, t[0] * ab + t[1] * bb
    return left * t[0] + right * t[1], left * t[2] + right * t[3], t[2] * (t[2] * aa + 2 * t[3] * ab) + t[3] ** 2 * bb


@inner
def _guess(m: Model, c: Chain, likely: Likely, pair: _Pair, t: Array) -> None:
    """From the least-squares loadings."""
    (aa, ab, bb), beta = _turned(t, pair), m.selection.beta
    for side in range(2):
        slope = ab / (aa if side else bb)
        left, right = t[2 * side] - slope * t[2 - 2 * side], t[2 * side + 1] - slope * t[3 - 2 * side]
        own, size, energy = (bb if side else aa) - slope * ab, pair.sizes[side], 0.0
        for j in likely.variables:
            squared_z = (left * c.pair[0, j] + right * c.pair[1, j]) ** 2 / own
            size, energy = size + squared_z**2 / (squared_z**2 + 25), energy + squared_z / own
        slab = np.log((2 * m.slab.scale + energy) / (2 * m.slab.shape + size)) if m.slab.learned else 0.0
        odds = np.log((beta[0] + size) / (beta[1] + m.variables - size)) if len(beta) else 0.0
        t[_SLAB_GUESS + side], t[_ODDS_GUESS + side] = slab, odds


@inner
def _sum_out(m: Model, c: Chain, likely: Likely, pair: _Pair, t: Array, drawing: bool, rng: Rng) -> float:
    """The log density at t. If ``drawing``, the likely variables' loadings, over σ_j, go to ``c.pair[2:]``."""
    (aa, ab, bb), beta, total = _turned(t, pair), m.selection.beta, 0.0
    for i in range(4):
        total += t[i] * pair.cross[i]
    total -= (aa * (1 + pair.squares[0]) + 2 * ab * pair.squares[1] + bb * (1 + pair.squares[2])) / 2
    for side in range(2):
        log_slab, odds, size = t[_LOG_SLAB + side], t[_LOG_ODDS + side], pair.sizes[side]
        total -= (m.slab.shape + size / 2) * log_slab + (m.slab.scale + pair.squares[2 * side] / 2) * np.exp(-log_slab)
        if len(beta):
            total += (beta[0] + size) * odds - (beta[0] + beta[1] + m.variables) * np.log1p(np.exp(odds))
    aa, bb = aa + np.exp(-t[_LOG_SLAB]), bb + np.exp(-t[_LOG_SLAB + 1])
    schur = bb - ab * ab / aa
    first, second = t[_LOG_ODDS] - (np.log(aa) + t[_LOG_SLAB]) / 2, t[_LOG_ODDS + 1] - t[_LOG_SLAB + 1] / 2
    second, after = second - np.log(bb) / 2, second - np.log(schur) / 2
    for j in likely.variables:
        a, b = t[0] * c.pair[0, j] + t[1] * c.pair[1, j], t[2] * c.pair[0, j] + t[3] * c.pair[1, j]
        prior, rest = m.selection.log_odds[j], b - a * ab / aa
        one, two = prior + first + a * a / aa / 2, prior + second + b * b / bb / 2
        both = one + prior + after + rest * rest / schur / 2
        top = max(max(one, two), max(both, 0.0))
        one, two, both = np.exp(one - top), np.exp(two - top), np.exp(both - top)
        weight = one + two + both + np.exp(-top)
        total += top + np.log(weight)
        if drawing:
            point, c.pair[2, j], c.pair[3, j] = rng.random() * weight, 0.0, 0.0
            if one <= point < one + both + two:
                score, precision = (rest, schur) if point < one + both else (b, bb)
                c.pair[3, j] = score / precision + rng.standard_normal() / np.sqrt(precision)
            if point < one + both:
                c.pair[2, j] = (a - ab * c.pair[3, j]) / aa + rng.standard_normal() / np.sqrt(aa)
    return total


@inline
def _propose(m: Model, now: Array, trial: Array, rng: Rng) -> None:
    """A shear or a turn of any size, or a turn to anywhere.

    The scores' prior wants only small shears, but a chain can get caught at a large one that makes some loadings zero.
    """
    choice, step = rng.random(), rng.standard_normal()
    if choice < 0.3:
        step *= (2 / np.sqrt(m.dof)) ** min(2 * rng.random(), 1.0)
        own, up, down = 1.0, step * (choice < 0.15), step * (choice >= 0.15)
    else:
        angle = step * 0.5 * (0.3 / np.sqrt(m.dof)) ** rng.random() if choice < 0.8 else np.pi * (rng.random() - 0.5)
        own, up, down = np.cos(angle), np.sin(angle), -np.sin(angle)
    for i in range(2):
        trial[i], trial[2 + i] = own * now[i] + up * now[2 + i], down * now[i] + own * now[2 + i]


@inner
def rotate(m: Model, c: Chain, likely: Likely, rng: Rng) -> None:
    """Z is left as it was, and must be drawn again before it is used."""
    count, now, trial, beta = c.theta.shape[1], c.turns[_NOW], c.turns[_TRIAL], m.selection.beta
    first = draw_below(count, rng)
    both = first, (first + 1 + draw_below(count - 1, rng)) % count
    pair = _prepare(m, c, likely, both[0], both[1])
    now[0], now[1], now[2], now[3] = 1.0, 0.0, 0.0, 1.0
    for side in range(2):
        size, odds = c.each[SIZE, both[side]], 1.0
        if len(beta):
            odds = rng.standard_gamma(beta[0] + size) / rng.standard_gamma(beta[1] + m.variables - size)
        now[_LOG_SLAB + side] = np.log(c.each[VARIANCE, both[side]])
        now[_LOG_ODDS + side] = np.log(min(max(odds, 1e-300), 1e300))
    _guess(m, c, likely, pair, now)
    density = _sum_out(m, c, likely, pair, now, False, rng)
    for _ in range(TRIES):
        _propose(m, now, trial, rng)
        _guess(m, c, likely, pair, trial)
        for i in range(4):
            trial[_LOG_SLAB + i] = now[_LOG_SLAB + i] + trial[_SLAB_GUESS + i] - now[_SLAB_GUESS + i]
        proposed = _sum_out(m, c, likely, pair, trial, False, rng)
        if np.log(rng.random()) < proposed - density:
            density = proposed
            for i in range(len(now)):
                now[i] = trial[i]
    _sum_out(m, c, likely, pair, now, True, rng)
    for side in range(2):
        size = pair.sizes[side]
        for j in likely.variables:
            size += c.pair[2 + side, j] != 0
        if size > m.cap:
            return
    for side in range(2):
        c.each[VARIANCE, both[side]] = np.exp(now[_LOG_SLAB + side])
        for j in likely.variables:
            c.theta[j, both[side]] = c.pair[2 + side, j] * np.sqrt(noise_of(c, j))
            if c.pair[2 + side, j] != 0:
                enlist(c, j)
