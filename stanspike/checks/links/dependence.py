"""Do the rows come in clusters or in a series? Two unrelated columns then look linked."""

import numpy as np

from ...runtime.compiled import Array
from ..finding import Finding, Picture, worst_label
from ..labels import Label, within
from ..limits import AT_RISK, FEWEST_ROWS
from .case import Links
from .evidence import standardized
from .inflation import Profiles, in_clusters, in_order

TYPICAL_LIMIT = 1.15  # on the mean factor, over all the pairs


def _weigh(links: Links, profiles: Profiles) -> tuple[float, Array, int | None]:
    """The mean factor, the links at risk, and the series that shows the fault best if there is one."""
    typical = links.pairs.typical(profiles.values) / links.temperature
    factors = (1 + np.einsum("ij,ij->i", *profiles.values[links.ends.T])) / links.temperature
    if typical <= TYPICAL_LIMIT and not links.matter(factors > AT_RISK):
        return typical, factors > np.inf, None
    return (
        typical,
        factors > (TYPICAL_LIMIT if typical > TYPICAL_LIMIT else AT_RISK),
        int(np.abs(profiles.correlations).argmax()),
    )


def _effect(typical: float) -> str:
    return f", so the evidence is overstated about {typical:.3g} times" * (typical > TYPICAL_LIMIT)


def _label(links: Links, label: Label) -> Finding:
    series = links.series * ~np.isin(links.owners, label.variables)[:, None]
    profiles = in_clusters(series, label.codes, len(links.labels))
    typical, at_risk, worst = _weigh(links, profiles)
    if worst is None:
        return Finding(typical)
    problem = (
        f"Rows with the same {label.name!r} are alike (correlation up to {min(profiles.correlations[worst], 1):.2f}, "
        f"in {links.names[worst]!r}){_effect(typical)}."
    )
    picture = Picture.by_label(label, series[worst], y_label=f"residual of {links.names[worst]}")
    return links.failure(typical, problem, at_risk, links.remedies.clusters(label.name), picture)


def clusters(links: Links) -> Finding | None:
    finding, links.shared_label = worst_label(links.labels, lambda label: _label(links, label))
    return finding


def _series(links: Links, series: Array, name: str, order: Array) -> Finding:
    typical, at_risk, worst = _weigh(links, profiles := in_order(series, order))
    if worst is None:
        return Finding(typical)
    problem = (
        f"Neighbouring rows{f' by {name!r}' * (name not in ('row', 'time'))} are alike, as in a time series "
        f"(autocorrelation up to {profiles.correlations[worst]:.2f}, in {links.names[worst]!r}){_effect(typical)}."
    )
    picture = Picture.of(
        np.arange(1, len(order) + 1),
        series[worst, order],
        f"position by {name}",
        y_label=f"residual of {links.names[worst]}",
        joined=True,
    )
    return links.failure(typical, problem, at_risk, links.remedies.series(name), picture)


def serial(links: Links) -> Finding | None:
    """A table that is sorted by one column passes: only that column's residuals drift."""
    series = links.series
    if series.shape[1] < FEWEST_ROWS:
        return None
    if (label := links.shared_label) is not None:  # it has its own warning; is there more than it explains?
        if np.median(np.bincount(label.codes)[label.codes]) < FEWEST_ROWS:
            return None
        series = standardized(np.array([within(own, label.codes) for own in series]))
    findings = [_series(links, series, name, order) for name, order in links.orders.items()]
    return next((own for own in findings if not own.passed), findings[-1])
