"""How much more the correlation of two unrelated series varies than it would with independent normal rows.

Each cause gives every standardized series a *profile*, such that a pair's factor is 1 plus the product of their two.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ...runtime.compiled import Array
from ..autocorrelation import autocorrelations, flat_top
from ..limits import TINY
from .evidence import evenly

# These bound the time and the memory.
_MOST_SERIES = 256  # on each side of a mean over pairs
_MOST_ROWS = 30_000  # for autocorrelations
_BLOCK = 2**21  # entries in one Fourier transform

# A cause counts only if it shows beyond chance, or noise in the profiles would pass for inflation.
_LEVEL = 0.002  # of the test of the largest z score, with Bonferroni's correction
_CLEAR_SUM = 3.3  # standard errors, for the sum of the z scores: a level of 0.0005
# The z scores are only roughly normal, and several are tried, so each test has a margin on top. Tuned.
_MARGIN_NEGATIVE = 0.3  # for a negative autocorrelation at lag 1
_MARGIN_LAG_ONE = 0.2
_MARGIN_SPAN = 1.5  # for a sum over several lags
_MARGIN_LABEL = 0.3  # and as much again times the log of the number of labels

_SPANS = (1, 4, 16, 64, 256)  # of lags. A long span shows a memory that is too weak to see at any one lag
_ROWS_PER_LAG = 10  # the fewest for a span to be tried
_FARTHEST = 4  # standard deviations, to which outliers are pulled in so that they do not hide a memory
_LEAST_LEFT = 0.1  # the least share of the clusters' variance that centring is taken to leave
_NEAR_COPY = 0.5  # the correlation above which a pair is taken to share its tails for that reason alone


class Pairs(NamedTuple):
    """Every series on the left with every other on the right."""

    left: Array
    right: Array

    def sample(self) -> "Pairs":
        """Few enough to multiply out, and plenty for a mean."""
        return Pairs(evenly(self.left, _MOST_SERIES), evenly(self.right, _MOST_SERIES))

    @property
    def distinct(self) -> Array:
        """A (left, right) mask without the pairs of a series with itself."""
        return self.left[:, None] != self.right

    def products(self, profiles: Array) -> Array:
        """For each pair, the inner product of its two rows of ``profiles``."""
        return (profiles[self.left] @ profiles[self.right].T)[self.distinct]

    def typical(self, profiles: Array) -> float:
        """The mean factor; 1 if there are no pairs."""
        products = self.sample().products(profiles)
        return 1 + float(products.sum()) / max(len(products), 1)


class Profiles(NamedTuple):
    """How one cause of dependence bears on each series."""

    values: Array  # (series, ·); all zeros unless the cause shows beyond chance
    correlations: Array  # of each series' neighbouring rows, or of rows that share a label

    @property
    def worst(self) -> int:
        """The series that shows the cause best."""
        return int(np.abs(self.correlations).argmax())


def _spread_of_sums(series: Array) -> float:
    """The standard deviation, by chance, of the sum of one z score from each series.

    The scores are quadratic in the series, so two of them are correlated by the square of their series' correlation.
    """
    sample = evenly(series, _MOST_SERIES)
    correlations = sample @ sample.T / series.shape[1]
    return float(np.sqrt((correlations**2).sum() * len(series) / len(sample)))


def _is_clear(z: Array, spread_of_sum: float, margin: float) -> bool:
    """Whether the series' z scores show a cause beyond chance: strongly in one series, or weakly in many."""
    in_one = z.max() > margin - special.ndtri(_LEVEL / len(z))
    in_many = z.sum() > (_CLEAR_SUM + margin) * spread_of_sum
    return bool(in_one or in_many)


def _lagged(series: Array, order: Array) -> Array:
    """Each series' autocorrelations from lag 1, as far as any taper goes, less the −1/n that centring gives them."""
    n = len(order)
    lags = len(flat_top(_SPANS[-1], n))
    parts = []
    for block in np.array_split(series, 1 + series.size // _BLOCK):
        pulled_in = np.clip(block[:, order], -_FARTHEST, _FARTHEST, dtype=float)
        parts.append(autocorrelations(pulled_in, lags))
    varies = series.any(axis=1, keepdims=True)
    return np.where(varies, np.vstack(parts) + 1 / n, 0.0)


def _reach(lagged: Array, n: int, spread_of_sum: float) -> int:
    """The longest span of lags over which the series are clearly correlated; 0 if there is none.

    It stands in for a Box–Pierce test. That sums squares, where a plain sum looks only for a positive memory.
    """
    reach = 0
    if _is_clear(-lagged[:, 0] * np.sqrt(n), spread_of_sum, _MARGIN_NEGATIVE):
        reach = 1
    sums = lagged.cumsum(axis=1)
    for span in _SPANS:
        if span > n / _ROWS_PER_LAG:
            break
        margin = _MARGIN_LAG_ONE if span == 1 else _MARGIN_SPAN
        if _is_clear(sums[:, span - 1] * np.sqrt(n / span), spread_of_sum, margin):
            reach = span
    return reach


def in_order(series: Array, order: Array) -> Profiles:
    """Profiles for rows that form a series in this order.

    By Bartlett's formula a pair's factor is 1 + 2 Σ ρ_k ρ'_k. The sum is tapered, as its far terms are only noise.
    """
    order = order[:_MOST_ROWS]
    n = len(order)
    lagged = _lagged(series, order)
    reach = _reach(lagged, n, _spread_of_sums(series))
    taper = flat_top(reach, n)
    values = lagged[:, : len(taper)] * np.sqrt(2 * taper)
    if reach == 0:
        values = np.zeros_like(values)
    return Profiles(values, lagged[:, 0])


def _z_of_clusters(sums: Array, sizes: Array, n: int) -> Array:
    """Each series' F test of one-way analysis of variance, as a z score, from its ``sums`` by cluster."""
    share_between = np.minimum(sums**2 @ (1 / sizes) / n, 1)
    dof_between = len(sizes) - 1
    dof_within = max(n - len(sizes), 1)
    p_values = special.betaincc(dof_between / 2, dof_within / 2, share_between)
    return -special.ndtri(np.clip(p_values, TINY, 0.999))  # which keeps z finite on both sides


def in_clusters(series: Array, codes: Array, tries: int = 1) -> Profiles:
    """Profiles for rows in these clusters. ``tries`` is the number of labels that are being tested.

    A pair's factor is Moulton's, 1 + m ρ ρ': m is a row's mean number of mates, and ρ the correlation of two mates.
    """
    n = len(codes)
    sizes = np.maximum(np.bincount(codes), 1)
    sums = np.array([np.bincount(codes, values) for values in series])
    varies = series.any(axis=1)
    mates = max(float(sizes @ (sizes - 1)), 1)  # ordered pairs of rows in one cluster
    # Centring lowers each product of two rows by 1/(n − 1), and takes away part of what the clusters share.
    products = (sums**2).sum(axis=1) - n + mates / (n - 1)
    left_by_centring = max(1 - (sizes @ sizes) / n**2, _LEAST_LEFT)
    correlations = np.where(varies, products / mates / left_by_centring, 0.0)
    z = np.where(varies, _z_of_clusters(sums, sizes, n), 0.0)
    margin = _MARGIN_LABEL + _MARGIN_LABEL * np.log(tries)
    if not _is_clear(z, _spread_of_sums(series), margin):
        return Profiles(np.zeros((len(series), 1)), correlations)
    return Profiles(np.clip(correlations, 0, 1)[:, None] * np.sqrt(mates / n), correlations)


def by_rows(series: Array, pairs: Pairs) -> tuple[float, float]:
    """The mean factor from rows whose spreads differ, and its standard error if they do not.

    It sets the mean of x²y² against the 1 + 2r² of a normal pair. That stands in for Mardia's test of kurtosis, which
    would also count each column's own tails.
    """
    pairs = pairs.sample()
    n = series.shape[1]
    count = pairs.distinct.sum()
    if count == 0:
        return 1.0, 1.0
    left_squares = series[pairs.left].astype(float) ** 2
    right_squares = series[pairs.right].astype(float) ** 2
    fourth_moments = (left_squares @ right_squares.T / n)[pairs.distinct]
    correlations = pairs.products(series) / n
    # Near-copies are left out, but never more than half of the pairs.
    weak = np.abs(correlations) <= max(np.median(np.abs(correlations)), _NEAR_COPY)
    factor = fourth_moments[weak].sum() / (1 + 2 * correlations[weak] ** 2).sum()
    left_variance = np.mean(left_squares**2) - 1
    right_variance = np.mean(right_squares**2) - 1
    error = np.sqrt(2 * np.abs(left_variance * right_variance) / (n * count))
    return float(factor), float(error)
