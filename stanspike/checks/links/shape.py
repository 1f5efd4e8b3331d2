"""Do heavy tails, rare values or a few rows make links?"""

import numpy as np
from scipy import special

from ...runtime.compiled import Array
from ..finding import Finding, Picture
from ..limits import FEWEST_ROWS
from .case import TOLERATED, Links
from .dependence import TYPICAL_LIMIT
from .evidence import squared_z
from .inflation import by_rows

_SHUFFLED = 60_000  # pairs


def _scatter(links: Links, link: int) -> Picture:
    a, b = links.ends[link]
    x, y = links.series[[a, b]]
    return Picture.of(x, y, f"residual of {links.names[a]}", y_label=f"{links.names[b]}, standardized")


def sandwich(links: Links) -> Finding | None:
    """Some rows vary more than others in many columns at once, or in both ends of many links."""
    e, n = links.evidence, links.series.shape[1]
    if not links.normal or n < FEWEST_ROWS:
        return None
    typical, error = (own / links.temperature for own in by_rows(links.series, links.pairs))
    ratios, z = e.sandwich / links.temperature, e.squared_z / links.temperature
    at_risk = (ratios > max(1.5, 1 + 14 / np.sqrt(n))) & (z < links.bar * ratios)
    if typical > max(TYPICAL_LIMIT, 1 + 5 * error):
        problem = (
            "Some rows vary more than others in many columns at once, so the evidence is overstated about "
            f"{typical:.3g} times."
        )
        spreads = np.sqrt(np.mean(links.series**2, axis=0))
        picture = Picture.of(np.arange(1, n + 1), spreads, "row", y_label="spread of its residuals")
        at_risk |= z < links.bar * typical
        return links.failure(typical, problem, at_risk, links.remedies.spread(typical), picture)
    if not links.matter(at_risk):
        return Finding(typical)
    problem = (
        f"The noise is not as the model assumes: {at_risk.sum()} of {len(z)} {links.noun}s lose their evidence under "
        "the sandwich variance."
    )
    picture = _scatter(links, int((ratios * at_risk).argmax()))
    return links.failure(typical, problem, at_risk, links.remedies.shape(links.variables(at_risk)), picture)


def _departure(series: Array) -> Array:
    """The product of two of these, over n, measures how far from normal their correlation is by chance."""
    squares = series.astype(float) ** 2
    return np.maximum(np.mean(squares**2, axis=1) - 3, 0) + 2 * np.mean(squares * series, axis=1) ** 2


def _by_chance(links: Links, departures: Array) -> float:
    """How many more links than normal series would give are as strong as a listed one, once the rows are shuffled."""
    pairs, n, rng = links.pairs.sample(), links.series.shape[1], np.random.default_rng(0)
    if pairs.products(departures[:, None]).max(initial=0) < 0.05 * n:
        return 0.0
    left, right = (links.series[own] for own in pairs)
    repeats = int(np.clip(_SHUFFLED / pairs.distinct.sum(), 1, max(2**21 / right.size, 1)))
    strong = sum(
        int(
            (
                squared_z(left @ rng.permuted(right, axis=1).T / n, n - 2.5)[pairs.distinct]
                > links.bar * links.temperature
            ).sum()
        )
        for _ in range(repeats)
    )
    total = repeats * pairs.distinct.sum()
    expected = total * special.chdtrc(1, links.bar)
    clear = strong > 0 and special.pdtrc(strong - 1, 1.5 * expected) < 0.001
    return float(clear * (strong - expected) / total * links.tested)


def tails(links: Links) -> Finding | None:
    """The columns are so skewed, sparse or heavy-tailed that chance alone would link many."""
    count = len(links.ends)
    if not links.normal or links.series.shape[1] < FEWEST_ROWS:
        return None
    excess = _by_chance(links, departures := _departure(links.series))
    if count == 0 or excess < max(0.1, TOLERATED * count):
        return Finding(excess)
    odd = departures[links.ends].prod(axis=1)
    at_risk = odd >= min(0.05 * links.series.shape[1], odd.max())
    problem = (
        f"The columns are far from normal: with their rows shuffled, chance alone gives about {excess:.2g} "
        f"{links.noun}s that are strong enough to list."
    )
    remedies = links.remedies.shape(links.variables(at_risk))
    return links.failure(excess, problem, at_risk, remedies, _scatter(links, int(odd.argmax())))


def influence(links: Links) -> Finding | None:
    """A very probable link has next to no evidence without one or two outlying rows."""
    e = links.evidence
    if links.series.shape[1] < FEWEST_ROWS:
        return None
    carried = (e.squared_z > 6) & (e.left < np.minimum(4, e.squared_z / 6)) & (e.wildness > 4.5)
    carried &= links.probabilities > 0.8
    if not carried.any():
        return Finding(0.0)
    worst = int((e.squared_z * carried).argmax())
    a, b = (links.names[k] for k in links.ends[worst])
    problem = (
        f"A row or two carry {carried.sum()} of {len(carried)} {links.noun}s: that of {a!r} and {b!r} has next to no "
        f"evidence without {' and '.join(map(links.row_name, np.sort(e.rows[worst]).tolist()))}."
    )
    remedies = links.remedies.shape(links.variables(carried))
    return links.failure(float(carried.sum()), problem, carried, remedies, _scatter(links, worst))
