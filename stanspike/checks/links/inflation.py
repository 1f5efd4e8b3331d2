"""How much more the correlation of two unrelated series varies than it would with independent normal rows.

Each cause gives every standardized series a *profile*, such that a pair's factor is 1 plus the product of their two.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ...runtime.compiled import Array
from ..autocorrelation import autocorrelations, flat_top
from .evidence import evenly

_SPANS = np.array([1, 4, 16, 64, 256])  # of lags
_SAMPLE = 256  # series
_MOST_ROWS = 30_000  # for autocorrelations


class Pairs(NamedTuple):
    """Every series on the left with every other on the right."""

    left: Array
    right: Array

    def sample(self) -> "Pairs":
        return Pairs(*(evenly(own, _SAMPLE) for own in self))

    @property
    def distinct(self) -> Array:
        return self.left[:, None] != self.right

    def products(self, profiles: Array) -> Array:
        return (profiles[self.left] @ profiles[self.right].T)[self.distinct]

    def typical(self, profiles: Array) -> float:
        """The mean factor."""
        products = self.sample().products(profiles)
        return 1 + float(products.sum()) / max(len(products), 1)


class Profiles(NamedTuple):
    values: Array  # (series, ·); all zeros unless the cause shows beyond chance
    correlations: Array  # of each series' neighbouring rows, or of rows that share a label


def _spread_of_sums(series: Array) -> float:
    """By chance, of the sum of one z score from each series. Correlated series give correlated scores."""
    sample = evenly(series, _SAMPLE)
    return float(np.sqrt(((sample @ sample.T / series.shape[1]) ** 2).sum() * len(series) / len(sample)))


def _is_clear(z: Array, spread: float, margin: float) -> bool:
    """In one series, or in all together."""
    return bool(z.max() > margin - special.ndtri(0.002 / len(z)) or z.sum() > (3.3 + margin) * spread)


def in_order(series: Array, order: Array) -> Profiles:
    """Bartlett's formula, over four times the lags at which the series are clearly correlated."""
    order = order[:_MOST_ROWS]
    n, most = len(order), min(len(order) // 4, 4 * int(_SPANS[-1]) + 4)
    blocks = np.array_split(series, 1 + series.size // 2**21)
    lagged = np.vstack([autocorrelations(np.clip(own[:, order], -4, 4, dtype=float), most) for own in blocks])
    lagged = (lagged + 1 / n) * series.any(axis=1, keepdims=True)
    spread = _spread_of_sums(series)
    sums, reach = lagged.cumsum(axis=1), int(_is_clear(-lagged[:, 0] * np.sqrt(n), spread, 0.3))
    for span in _SPANS[n / 10 >= _SPANS]:
        reach = span if _is_clear(sums[:, span - 1] * np.sqrt(n / span), spread, 0.2 + 1.3 * (span > 1)) else reach
    taper = flat_top(reach, n)
    return Profiles(lagged[:, : len(taper)] * np.sqrt(2 * taper) * bool(reach), lagged[:, 0])


def in_clusters(series: Array, codes: Array, tries: int = 1) -> Profiles:
    sizes, n = np.maximum(np.bincount(codes), 1), len(codes)
    sums = np.array([np.bincount(codes, own) for own in series])
    alive, mates = series.any(axis=1), max(float(sizes @ (sizes - 1)), 1)
    shared = alive * ((sums**2).sum(axis=1) - n + mates / (n - 1)) / mates / max(1 - (sizes @ sizes) / n**2, 0.1)
    between = np.minimum(sums**2 @ (1 / sizes) / n, 1)
    chance = special.betaincc((len(sizes) - 1) / 2, max(n - len(sizes), 1) / 2, between)
    z = -special.ndtri(np.clip(chance, 1e-300, 0.999)) * alive
    clear = _is_clear(z, _spread_of_sums(series), 0.3 + 0.3 * np.log(tries))
    return Profiles(np.clip(shared, 0, 1)[:, None] * np.sqrt(mates / n) * clear, shared)


def by_rows(series: Array, pairs: Pairs) -> tuple[float, float]:
    """The mean factor from rows whose spreads differ, and its standard error if they do not."""
    pairs, n = pairs.sample(), series.shape[1]
    if not (count := pairs.distinct.sum()):
        return 1.0, 1.0
    left, right = (series[own].astype(float) ** 2 for own in pairs)
    fourth, correlations = (left @ right.T / n)[pairs.distinct], pairs.products(series) / n
    error = np.sqrt(2 * np.abs((np.mean(left**2) - 1) * (np.mean(right**2) - 1)) / (n * count))
    weak = np.abs(correlations) <= max(np.median(np.abs(correlations)), 0.5)  # near-copies share their tails too
    return float(fourth[weak].sum() / (1 + 2 * correlations[weak] ** 2).sum()), float(error)
