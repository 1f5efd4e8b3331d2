"""Do neighbouring rows share their noise, as a series or in groups?"""

import numpy as np

from ..runtime.compiled import Array
from ..specification.remedies import NAME_THE_ORDER, TEMPER, Remedy, Wanted, use
from .autocorrelation import autocorrelations, flat_top, lag_one
from .case import Case
from .clusters import rival, shows_clusters
from .finding import Finding, Picture
from .labels import within
from .limits import AT_RISK, FEWEST_ROWS


def _reach(values: Array) -> int:
    """The longest of a few spans of lags over which the values are clearly correlated; 0 if none."""
    n, totals = len(values), np.append(0, np.cumsum(values))
    reach = int(abs(lag_one(values) + 1 / n) * np.sqrt(n) > 3.2)
    for span in (4, 16, 64, 256):
        if span <= n / 10 and values[span:] @ (totals[span:-1] - totals[: -span - 1]) > 4.4 * np.sqrt(n * span):
            reach = span
    return reach


def _sorted_by_response(case: Case, order: Array) -> bool:
    """Sorting makes residuals drift. A response that grows with time is told by its columns, which drift given it."""
    w, y = case.working, case.y[order]
    if min((np.diff(y) < 0).mean(), (np.diff(y) > 0).mean()) > 0.05:
        return False
    position = np.linspace(-1, 1, len(y))
    known = np.column_stack([position**0, position, y - y.mean()])
    columns = w.rows.columns[w.first :, order].T
    return bool(lag_one((columns - known @ np.linalg.lstsq(known, columns)[0]).T).max(initial=0) < 0.6)


def _blocks(case: Case) -> Array | None:
    """Labels for runs of rows, if a reported variable drifts and the drifting columns all jump at the same few rows."""
    design, w, n = case.design, case.working, len(case.y)
    least = max(0.1, 3 / np.sqrt(n))
    if not (lag_one(w.rows.columns[w.first :]) > least).any():
        return None
    chosen = np.union1d(w.variables[:50], np.linspace(0, design.p - 1, min(design.p, 200, 1 + 10**6 // n)).astype(int))
    columns = design.take(chosen, weighted=False)
    steps = np.diff(columns[lag_one(columns) > least]) ** 2
    if len(steps) == 0:
        return None
    jumps = np.minimum(steps / np.maximum(steps.mean(axis=1, keepdims=True), 1e-300), 12).mean(axis=0)
    cut = (np.median(jumps) + np.sort(jumps)[-5]) / 2
    for _ in range(10):  # two means
        low, high = jumps[jumps <= cut].mean(), jumps[jumps >= min(cut, jumps.max())].mean()
        cut = (low + high) / 2
    codes = np.append(0, np.cumsum(jumps > cut))
    # A smooth series' jumps are a mean of χ² variables, which two means would split too, but less widely.
    apart = high > low * (1 + 4.5 * np.sqrt(2 / len(steps)) + 8 / len(steps))
    return codes if apart and codes[-1] >= 5 else None


def _groups(case: Case) -> Finding | None:
    """A failure, if the rows come in groups that explain the noise better than a series does."""
    codes, w = _blocks(case), case.working
    if codes is None or _sorted_by_response(case, np.arange(len(codes))):
        return None
    found = rival(case, codes)
    values = found.residuals / found.residuals.std()
    if (
        not shows_clusters(found)
        or not (found.at_risk.any() or found.share >= 0.3)
        or lag_one(within(values, codes)) > 0.3
    ):
        return None
    problem = (
        f"The rows come in about {codes[-1] + 1} groups that share their noise (correlation about {found.share:g})."
    )
    picture = Picture.of(np.arange(1, len(values) + 1), values, "row")
    remedy = use(clusters=Wanted("the groups' labels"))
    return Finding(found.share, problem, w.variables[found.at_risk], (remedy,), picture)


def _series(case: Case, name: str, order: Array) -> Finding:
    w, order = case.working, order[case.working.present[order]]
    values = case.residuals[order]
    rho, reach = float(lag_one(values)), _reach(values)
    if not reach or _sorted_by_response(case, order):
        return Finding(rho)
    lags = len(window := flat_top(reach, len(values)))
    taper = window * autocorrelations(values, lags)
    if 1 + 2 * np.abs(taper).sum() <= AT_RISK and abs(rho) < 0.3:
        return Finding(rho)  # whatever the columns, whose autocorrelations are at most 1
    inflation = 1 + 2 * autocorrelations(w.loads[:, order], lags) @ taper
    if not (inflation > AT_RISK).any() and abs(rho) < 0.3:
        return Finding(rho)
    remedies: tuple[Remedy, ...]
    if case.specification.time is not None:
        if case.calibrated:
            return Finding(rho)
        problem = "The noise has more memory than an AR(1) series, such as a season"
        remedies = (TEMPER,)
    else:
        problem = "Neighbouring rows share their noise, as in a time series"
        remedies = NAME_THE_ORDER if name == "row" else (use(time=name),)
    problem += f" (residuals have autocorrelation {rho:.2f}" + (")." if name in ("row", "time") else f" by {name!r}).")
    picture = Picture.of(np.arange(1, len(values) + 1), values, f"position by {name}", joined=True)
    return Finding(rho, problem, w.variables[inflation > AT_RISK], remedies, picture)


def serial(case: Case) -> Finding | None:
    """Residuals are correlated in the order of time, of a column of dates, or of the rows."""
    specification = case.specification
    orders = case.orders
    if specification.time is None:
        orders = orders | {"row": np.arange(len(case.y))}
    if case.working.present.sum() < FEWEST_ROWS:
        return None
    if specification.is_survey and specification.clusters is not None:
        return None  # the design's variance allows any dependence within its units
    findings = [_series(case, name, order) for name, order in orders.items()]
    finding = next((own for own in findings if not own.passed), findings[-1])
    if case.shared_label is not None:  # it has its own warning; is there more than it explains?
        left = within(case.residuals, case.shared_label.codes)
        return finding if any(lag_one(left[own]) > 0.15 for own in orders.values()) else Finding(finding.statistic)
    return (None if specification.shares_noise else _groups(case)) or finding
