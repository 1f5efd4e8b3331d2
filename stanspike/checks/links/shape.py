"""Do heavy tails, rare values or a few rows make links?"""

import math

import numpy as np
from scipy import special

from ...runtime.compiled import Array
from ..finding import Finding, Picture
from ..limits import FEWEST_ROWS
from .case import TOLERATED, Links
from .dependence import TYPICAL_LIMIT
from .evidence import squared_z
from .inflation import Pairs, by_rows

# For ``sandwich``. All are tuned.
_CLEAR_ERRORS = 5  # standard errors by which the mean factor must exceed 1
_LARGE_RATIO = 1.5  # of a link's sandwich variance to the model's, as in a regression's check
_RATIO_BY_CHANCE = 14  # over √n, by which that ratio must also exceed 1, as it is noisy in few rows

# For ``tails``. The first two bound the time and the memory, and the others are tuned.
_SHUFFLED_PAIRS = 60_000
_SHUFFLED_ENTRIES = 2**21
_FAR_FROM_NORMAL = 0.05  # for a pair's product of departures, over n
_TOLERATED_RATE = 1.5  # times the rate of strong links that normal series give, as χ² is only an approximation
_LEVEL = 0.001  # of the Poisson test that the rate is higher still
_LEAST_EXCESS = 0.1  # false links, however few are listed

# For ``influence``. All but the bar of two standard errors are tuned.
_VERY_PROBABLE = 0.8
_SOME_EVIDENCE = 6  # the z² that a link must have with all the rows, to have any to lose
_NO_EVIDENCE = 4  # a z² of two standard errors
_COLLAPSE = 6  # the factor by which z² must also fall
_WILD = 4.5  # standard deviations. Two ordinary rows can tip a weak link too, and that is no fault


def _scatter(links: Links, link: int) -> Picture:
    """The two ends of one link against each other."""
    first, second = links.ends[link]
    return Picture.of(
        links.series[first],
        links.series[second],
        f"residual of {links.names[first]}",
        y_label=f"{links.names[second]}, standardized",
    )


def _uneven_rows(links: Links, typical: float, at_risk: Array) -> Finding:
    """The failure of ``sandwich`` in which whole rows are wild, so that every pair is inflated."""
    problem = (
        "Some rows vary more than others in many columns at once, so the evidence is overstated about "
        f"{typical:.3g} times."
    )
    spreads = np.sqrt(np.mean(links.series**2, axis=0))
    picture = Picture.of(np.arange(1, links.rows + 1), spreads, "row", y_label="spread of its residuals")
    return links.failure(typical, problem, at_risk, links.remedies.spread(typical), picture)


def sandwich(links: Links) -> Finding | None:
    """Some rows vary more than others in many columns at once, or in both ends of many links.

    The second part stands in for White's test, and asks whether a link would still be listed under White's variance.
    """
    if not links.normal or links.rows < FEWEST_ROWS:
        return None
    factor, error = by_rows(links.series, links.pairs)
    typical = factor / links.temperature
    error /= links.temperature
    ratios = links.evidence.sandwich / links.temperature
    strengths = links.evidence.squared_z / links.temperature
    inflated = ratios > max(_LARGE_RATIO, 1 + _RATIO_BY_CHANCE / np.sqrt(links.rows))
    at_risk = inflated & (strengths < links.bar * ratios)
    if typical > max(TYPICAL_LIMIT, 1 + _CLEAR_ERRORS * error):
        return _uneven_rows(links, typical, at_risk | (strengths < links.bar * typical))
    if not links.matter(at_risk):
        return Finding(typical)
    problem = (
        f"The noise is not as the model assumes: {at_risk.sum()} of {len(at_risk)} {links.noun}s lose their evidence "
        "under the sandwich variance."
    )
    worst = int(np.where(at_risk, ratios, 0).argmax())
    remedies = links.remedies.shape(links.variables(at_risk))
    return links.failure(typical, problem, at_risk, remedies, _scatter(links, worst))


def _departures(series: Array) -> Array:
    """How far each series is from normal, by its excess kurtosis and its squared skewness.

    The product of two of these, over n, measures how far from normal the two series' correlation is by chance.
    """
    squares = series.astype(float) ** 2
    excess_kurtosis = np.maximum(np.mean(squares**2, axis=1) - 3, 0)
    skewness = np.mean(squares * series, axis=1)
    return excess_kurtosis + 2 * skewness**2


def _strong_when_shuffled(links: Links, pairs: Pairs) -> tuple[int, int]:
    """How many pairs are strong enough to list once their rows are shuffled, and how many were tried."""
    n = links.rows
    left = links.series[pairs.left]
    right = links.series[pairs.right]
    count = pairs.distinct.sum()
    affordable = max(_SHUFFLED_ENTRIES / right.size, 1)
    shuffles = int(np.clip(_SHUFFLED_PAIRS / count, 1, affordable))
    dof = n - 2.5  # Bartlett's correction, which brings one correlation's statistic close to χ²
    rng = np.random.default_rng(0)  # the same links always get the same verdict
    strong = 0
    for _ in range(shuffles):
        correlations = left @ rng.permuted(right, axis=1).T / n
        strengths = squared_z(correlations, dof)[pairs.distinct]
        strong += int((strengths > links.bar * links.temperature).sum())
    return strong, shuffles * count


def _excess_by_chance(links: Links, departures: Array) -> float:
    """How many more links chance would list among these series than among normal ones; 0 unless that is clear."""
    pairs = links.pairs.sample()
    if pairs.products(departures[:, None]).max(initial=0) < _FAR_FROM_NORMAL * links.rows:
        return 0.0  # which saves the shuffling
    strong, tried = _strong_when_shuffled(links, pairs)
    expected = tried * special.chdtrc(1, links.bar)
    excess = float((strong - expected) / tried * links.tested)
    if strong > 0 and special.pdtrc(strong - 1, _TOLERATED_RATE * expected) < _LEVEL:
        return excess
    return math.copysign(0.0, excess)


def tails(links: Links) -> Finding | None:
    """The columns are so skewed, sparse or heavy-tailed that chance alone would link many: a permutation test."""
    if not links.normal or links.rows < FEWEST_ROWS:
        return None
    departures = _departures(links.series)
    excess = _excess_by_chance(links, departures)
    listed = len(links.ends)
    if listed == 0 or excess < max(_LEAST_EXCESS, TOLERATED * listed):
        return Finding(excess)
    oddness = departures[links.ends].prod(axis=1)
    at_risk = oddness >= min(_FAR_FROM_NORMAL * links.rows, oddness.max())  # so that one at least is named
    problem = (
        f"The columns are far from normal: with their rows shuffled, chance alone gives about {excess:.2g} "
        f"{links.noun}s that are strong enough to list."
    )
    remedies = links.remedies.shape(links.variables(at_risk))
    return links.failure(excess, problem, at_risk, remedies, _scatter(links, int(oddness.argmax())))


def influence(links: Links) -> Finding | None:
    """A very probable link has next to no evidence without one or two outlying rows.

    It stands in for DFBETAS, which drops one row at a time and so misses two that mask each other.
    """
    if links.rows < FEWEST_ROWS:
        return None
    evidence = links.evidence
    believed = (links.probabilities > _VERY_PROBABLE) & (evidence.squared_z > _SOME_EVIDENCE)
    collapses = evidence.left < np.minimum(_NO_EVIDENCE, evidence.squared_z / _COLLAPSE)
    carried = believed & collapses & (evidence.wildness > _WILD)
    if not carried.any():
        return Finding(0.0)
    worst = int(np.where(carried, evidence.squared_z, 0).argmax())
    first, second = links.ends[worst]
    rows = " and ".join(links.row_name(row) for row in sorted(evidence.rows[worst].tolist()))
    problem = (
        f"A row or two carry {carried.sum()} of {len(carried)} {links.noun}s: that of {links.names[first]!r} and "
        f"{links.names[second]!r} has next to no evidence without {rows}."
    )
    remedies = links.remedies.shape(links.variables(carried))
    return links.failure(float(carried.sum()), problem, carried, remedies, _scatter(links, worst))
