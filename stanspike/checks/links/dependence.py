"""Do the rows come in clusters or in a series? Two unrelated columns then look linked."""

from typing import NamedTuple

import numpy as np

from ...runtime.compiled import Array
from ..finding import Finding, Picture, worst_label
from ..labels import Label, within
from ..limits import AT_RISK, FEWEST_ROWS
from .case import Links
from .evidence import standardized
from .inflation import Profiles, in_clusters, in_order

#: The most that the mean factor over all pairs may be. It is under one link's limit, as it bears on every pair. Tuned.
TYPICAL_LIMIT = 1.15


class _Harm(NamedTuple):
    """What one cause of dependence does to the links, beyond what the fit's temperature allows for."""

    typical: float  # the mean factor over all the pairs
    at_risk: Array  # by link
    matters: bool


def _harm(links: Links, profiles: Profiles) -> _Harm:
    """Dependence matters if it inflates a typical pair's variance a little, or that of enough links a lot.

    A link's factor is 1 plus the product of its two series' profiles, less what the temperature already allows for.
    """
    typical = links.pairs.typical(profiles.values) / links.temperature
    first, second = profiles.values[links.ends.T]
    factors = (1 + np.einsum("ij,ij->i", first, second)) / links.temperature
    if typical > TYPICAL_LIMIT:
        return _Harm(typical, factors > TYPICAL_LIMIT, matters=True)
    at_risk = factors > AT_RISK
    return _Harm(typical, at_risk, links.matter(at_risk))


def _effect(typical: float) -> str:
    """The end of a warning's sentence. It quotes the mean factor only if that is what failed."""
    if typical > TYPICAL_LIMIT:
        return f", so the evidence is overstated about {typical:.3g} times"
    return ""


def _by_label(links: Links, label: Label) -> Finding:
    """The check of clusters for one label. Nodes made from the label itself are bound to follow it, and are ignored."""
    is_own = np.isin(links.owners, label.variables)
    series = links.series * ~is_own[:, None]
    profiles = in_clusters(series, label.codes, tries=len(links.labels))
    harm = _harm(links, profiles)
    if not harm.matters:
        return Finding(harm.typical)
    worst = profiles.worst
    problem = (
        f"Rows with the same {label.name!r} are alike (correlation up to {min(profiles.correlations[worst], 1):.2f}, "
        f"in {links.names[worst]!r}){_effect(harm.typical)}."
    )
    picture = Picture.by_label(label, series[worst], y_label=f"residual of {links.names[worst]}")
    return links.failure(harm.typical, problem, harm.at_risk, links.remedies.clusters(label.name), picture)


def clusters(links: Links) -> Finding | None:
    """Rows with the same value of some label are alike. The worst label that fails is noted for ``serial``."""
    finding, failed_label = worst_label(links.labels, lambda label: _by_label(links, label))
    links.shared_label = failed_label
    return finding


def _by_order(links: Links, series: Array, name: str, order: Array) -> Finding:
    """The check of serial correlation for one order of the rows."""
    profiles = in_order(series, order)
    harm = _harm(links, profiles)
    if not harm.matters:
        return Finding(harm.typical)
    worst = profiles.worst
    rows = "Neighbouring rows"
    if name not in ("row", "time"):
        rows += f" by {name!r}"
    problem = (
        f"{rows} are alike, as in a time series (autocorrelation up to {profiles.correlations[worst]:.2f}, "
        f"in {links.names[worst]!r}){_effect(harm.typical)}."
    )
    picture = Picture.of(
        np.arange(1, len(order) + 1),
        series[worst, order],
        f"position by {name}",
        y_label=f"residual of {links.names[worst]}",
        joined=True,
    )
    return links.failure(harm.typical, problem, harm.at_risk, links.remedies.series(name), picture)


def serial(links: Links) -> Finding | None:
    """Neighbouring rows are alike, in the order of time, of a column of dates, or of the table.

    A table that is sorted by one column passes: only that column's residuals drift, and a factor takes two that do.
    """
    if links.rows < FEWEST_ROWS:
        return None
    series = links.series
    if links.shared_label is not None:  # it has its own warning, so look only at what it leaves
        codes = links.shared_label.codes
        typical_size = np.median(np.bincount(codes)[codes])
        if typical_size < FEWEST_ROWS:
            return None
        series = standardized(np.array([within(values, codes) for values in series]))
    findings = [_by_order(links, series, name, order) for name, order in links.orders.items()]
    failed = [finding for finding in findings if not finding.passed]
    return failed[0] if failed else findings[-1]
