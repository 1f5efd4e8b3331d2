"""Do neighbouring rows share their noise, as a series or in groups?

If they do, any column that also drifts looks like a cause. The residuals are read in the order of ``time``, of each
column of dates, and of the rows. At lag 1 the test is Durbin and Watson's, in its large-sample form. Sums over longer
spans stand in for a portmanteau test such as Ljung and Box's (1978), and see a weak but long memory. A correlation
matters if it inflates a coefficient's variance, estimated as for a HAC standard error, or if it is strong.

The statistic is the residuals' autocorrelation at lag 1, or for groups the correlation within one: 0 for independent
rows. The cure is ``time=`` for a series, ``clusters=`` for groups, and a temperature if ``time=`` was not enough.
"""

import numpy as np

from ..runtime.compiled import Array
from ..specification.remedies import NAME_THE_ORDER, TEMPER, Remedy, Wanted, use
from .autocorrelation import autocorrelations, flat_top, lag_one
from .blocks import find_blocks
from .case import Case
from .clusters import failed_label
from .finding import Finding, Picture
from .labels import within
from .limits import AT_RISK, FEWEST_ROWS

# All these are tuned.
_CLEAR_AT_LAG_ONE = 3.2  # standard errors, either way; chance gives that once in 700
_CLEAR_OVER_SPAN = 4.4  # standard errors, upwards only, for the sum of the autocorrelations over a span
_SPANS = (4, 16, 64, 256)  # of lags
_ROWS_PER_LAG = 10  # a span is tried only if the series is this many times as long
_STRONG = 0.3  # a correlation that fails even if no reported variable is at risk
_SERIES_WITHIN_GROUPS = 0.3  # an autocorrelation within supposed groups, which shows them to be a series after all
_SERIES_WITHIN_LABEL = 0.15  # and one within a failed label's clusters, which shows a second fault
_OUT_OF_ORDER = 0.05  # the share of its steps that a sorted response may take the wrong way
_COLUMN_DRIFTS = 0.6  # an autocorrelation in a column that sorting by the response does not explain


def serial(case: Case) -> Finding | None:
    """The failure for groups, if there is one, or else for the first order that fails. The rows' own comes last."""
    specification = case.specification
    if case.working.present.sum() < FEWEST_ROWS:
        return None
    if specification.is_survey and specification.clusters is not None:
        return None  # the design's variance allows any dependence within its units
    orders = case.orders
    if specification.time is None:
        orders = orders | {"row": np.arange(len(case.y))}
    findings = [_as_series(case, name, order) for name, order in orders.items()]
    finding = next((own for own in findings if not own.passed), findings[-1])

    label = failed_label(case)
    if label is not None:  # it has its own warning, so fail only for what it does not explain
        left = within(case.residuals, label.codes)
        if any(lag_one(left[order]) > _SERIES_WITHIN_LABEL for order in orders.values()):
            return finding
        return Finding(finding.statistic)
    if specification.shares_noise:
        return finding  # the rows are whitened, and the columns' jumps with them
    return _as_groups(case) or finding


def _as_series(case: Case, name: str, order: Array) -> Finding:
    """The finding for one order of the rows. ``name`` is "row", "time" or that of a column of dates."""
    working = case.working
    order = order[working.present[order]]
    residuals = case.residuals[order]
    correlation = float(lag_one(residuals))
    reach = _reach(residuals)
    if reach == 0 or _sorted_by_response(case, order):
        return Finding(correlation)
    if case.specification.time is not None and case.calibrated:
        return Finding(correlation)  # both remedies are in use, and the sandwich allows for what the series leaves
    at_risk = _inflated(working.loads, order, residuals, reach)
    if not at_risk.any() and abs(correlation) < _STRONG:
        return Finding(correlation)
    fault, remedies = _diagnosis(case, name)
    by_column = "" if name in ("row", "time") else f" by {name!r}"
    problem = f"{fault} (residuals have autocorrelation {correlation:.2f}{by_column})."
    picture = Picture.of(np.arange(1, len(residuals) + 1), residuals, f"position by {name}", joined=True)
    return Finding(correlation, problem, working.variables[at_risk], remedies, picture)


def _reach(residuals: Array) -> int:
    """The longest of a few spans of lags over which standardized residuals are clearly correlated; 0 if none."""
    n = len(residuals)
    totals = np.append(0, np.cumsum(residuals))
    for span in reversed(_SPANS):
        if span > n / _ROWS_PER_LAG:
            continue
        sums_before = totals[span:-1] - totals[: -span - 1]  # of the ``span`` residuals before each
        if residuals[span:] @ sums_before > _CLEAR_OVER_SPAN * np.sqrt(n * span):
            return span
    # For independent rows, the autocorrelation has a mean of −1/n and a standard error of 1/√n.
    z = (lag_one(residuals) + 1 / n) * np.sqrt(n)
    return 1 if abs(z) > _CLEAR_AT_LAG_ONE else 0


def _inflated(loads: Array, order: Array, residuals: Array, reach: int) -> Array:
    """Which coefficients the series puts at risk.

    By Bartlett's formula, a variance grows by 1 + 2 Σ (the column's autocorrelation × the noise's), over the lags.
    """
    window = flat_top(reach, len(residuals))
    lags = len(window)
    of_noise = window * autocorrelations(residuals, lags)
    at_worst = 1 + 2 * np.abs(of_noise).sum()  # as a column's autocorrelations are at most 1
    if at_worst <= AT_RISK:
        return np.zeros(len(loads), dtype=bool)  # which spares a Fourier transform of each column
    inflation = 1 + 2 * autocorrelations(loads[:, order], lags) @ of_noise
    return inflation > AT_RISK


def _diagnosis(case: Case, name: str) -> tuple[str, tuple[Remedy, ...]]:
    """What a correlation in this order means, and its remedies."""
    if case.specification.time is not None:
        return "The noise has more memory than an AR(1) series, such as a season", (TEMPER,)
    fault = "Neighbouring rows share their noise, as in a time series"
    if name == "row":
        return fault, NAME_THE_ORDER
    return fault, (use(time=name),)


def _sorted_by_response(case: Case, order: Array) -> bool:
    """Whether the table was merely sorted by y, which makes residuals drift and does no harm.

    A response that grows with time is in order too. It is told by its columns, which drift even given y and a trend.
    """
    y = case.y[order]
    steps = np.diff(y)
    if min((steps < 0).mean(), (steps > 0).mean()) > _OUT_OF_ORDER:
        return False
    known = np.column_stack([np.ones(len(y)), np.linspace(-1, 1, len(y)), y - y.mean()])
    columns = case.working.columns[:, order].T
    left = columns - known @ np.linalg.lstsq(known, columns)[0]
    return bool(lag_one(left.T).max(initial=0) < _COLUMN_DRIFTS)


def _as_groups(case: Case) -> Finding | None:
    """A failure, if the rows come in unlabelled groups that explain the noise better than a series does."""
    codes = find_blocks(case.design, case.working)
    if codes is None or _sorted_by_response(case, np.arange(len(codes))):
        return None
    rival = case.contest.rival(codes)
    matters = rival.at_risk.any() or rival.share >= _STRONG
    if not (rival.shows_clusters() and matters):
        return None
    residuals = case.contest.residuals(rival)
    if lag_one(within(residuals, codes)) > _SERIES_WITHIN_GROUPS:
        return None
    count = codes[-1] + 1
    problem = f"The rows come in about {count} groups that share their noise (correlation about {rival.share:g})."
    picture = Picture.of(np.arange(1, len(residuals) + 1), residuals, "row")
    remedy = use(clusters=Wanted("the groups' labels"))
    return Finding(rival.share, problem, case.working.variables[rival.at_risk], (remedy,), picture)
