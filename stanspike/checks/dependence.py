"""Checks that the rows are independent."""

import numpy as np
from scipy import special

from ..runtime.compiled import Array
from .finding import TEMPER, Case, Finding, Label, Picture

_AT_RISK = 1.4  # the factor by which dependence must inflate a coefficient's variance


def _shared(values: Array, codes: Array) -> tuple[float, float]:
    """The correlation within groups, by analysis of variance, and the p-value against none."""
    sizes = np.bincount(codes)
    n, count = len(values), int((sizes > 0).sum())
    between = (np.bincount(codes, values - values.mean()) ** 2 / np.maximum(sizes, 1)).sum()
    if count < 2 or n - count < 3 or values.var() == 0:
        return 0.0, 1.0
    ratio = between / (count - 1) / max((n * values.var() - between) / (n - count), 1e-12)
    size = (n - (sizes**2).sum() / n) / (count - 1)
    return max((ratio - 1) / (ratio - 1 + size), 0.0), float(special.fdtrc(count - 1, n - count, ratio))


def _label(case: Case, label: Label) -> Finding:
    w, codes = case.working, label.codes
    own, many = np.isin(w.variables, label.variables), codes.max() >= 7
    values = case.residuals
    if own.any() and many:  # the levels that were selected are as much a sign of clusters as those that were not
        taken = w.coefficients[own] @ w.design[w.first :][own] / max(w.residuals.std(), 1e-300)
        values = values + taken * (len(label.variables) > 1)
    share, p_value = _shared(values[w.present], codes[w.present])
    if p_value > 0.004 / len(case.labels):
        return Finding(share)
    pooled = np.array([(np.bincount(codes, loads) ** 2).sum() for loads in w.loads]) / w.variances
    inflation = (1 - share + share * pooled) * ~own
    if not (inflation > _AT_RISK).any() and not (many and share > 0.15 and len(label.variables) == 0):
        return Finding(share)
    problem = f"Rows with the same {label.name!r} share their noise (correlation {share:.2f})."
    means = np.bincount(codes, values) / np.maximum(np.bincount(codes), 1)
    picture = Picture.of(np.argsort(np.argsort(means))[codes], values, f"{label.name}, in order of mean residual")
    advice = "Only one label can mark the clusters: use the widest." if "clusters" in case.given else ""
    advice = advice or f"Use clusters={label.name!r}."
    return Finding(share, problem, w.variables[inflation > _AT_RISK], advice, picture)


def clusters(case: Case) -> Finding | None:
    """Residuals are alike within a repeated label."""
    findings = [_label(case, label) for label in case.labels]
    return max(findings, key=lambda own: (not own.passed, own.statistic), default=None)


def _lag_one(values: Array) -> Array:
    return (values[..., 1:] * values[..., :-1]).sum(axis=-1) / np.maximum((values**2).sum(axis=-1), 1e-300)


def _reach(values: Array) -> int:
    """The longest of a few spans of lags over which the values are clearly correlated; 0 if none."""
    n, totals = len(values), np.append(0, np.cumsum(values))
    reach = int(abs(_lag_one(values) + 1 / n) * np.sqrt(n) > 3.2)
    for span in (4, 16, 64, 256):
        if span <= n / 10 and values[span:] @ (totals[span:-1] - totals[: -span - 1]) > 4.4 * np.sqrt(n * span):
            reach = span
    return reach


def _autocorrelations(values: Array, lags: int) -> Array:
    size = 1 << (values.shape[-1] + lags).bit_length()
    sums = np.fft.irfft(np.abs(np.fft.rfft(values, size)) ** 2, size)
    return sums[..., 1 : lags + 1] / np.maximum(sums[..., :1], 1e-300)


def _sorted_by_response(case: Case, order: Array) -> bool:
    """Sorting makes residuals drift. A response that grows with time is told by its columns, which drift given it."""
    w, y = case.working, case.y[order]
    if min((np.diff(y) < 0).mean(), (np.diff(y) > 0).mean()) > 0.05:
        return False
    position = np.linspace(-1, 1, len(y))
    known = np.column_stack([position**0, position, y - y.mean()])
    columns = w.rows.columns[w.first :, order].T
    return bool(_lag_one((columns - known @ np.linalg.lstsq(known, columns)[0]).T).max(initial=0) < 0.6)


def _in_blocks(case: Case, order: Array) -> bool:
    """Whether the rows come in groups, not as a series: the columns jump together, and the residuals with them."""
    design, values = case.design, case.residuals[order]
    chosen = np.union1d(case.working.variables[:50], np.linspace(0, design.p - 1, min(design.p, 100)).astype(int))
    columns = design.take(chosen, weighted=False)[:, order]
    drifting = _lag_one(columns) > max(0.1, 3 / np.sqrt(len(order)))
    if not drifting.any():
        return False
    steps = np.diff(columns[drifting]) ** 2
    jumps = np.minimum(steps / np.maximum(steps.mean(axis=1, keepdims=True), 1e-300), 9).mean(axis=0)
    cut = (jumps.min() + np.quantile(jumps, 0.999)) / 2
    for _ in range(10):  # two means
        cut = (jumps[jumps >= min(cut, jumps.max())].mean() + jumps[jumps <= cut].mean()) / 2
    codes = np.append(0, np.cumsum(jumps > cut))
    share, sizes = min(_shared(values, codes)[0], 0.999), np.bincount(codes)
    # Twice the gain in log likelihood from a level for each block, and from an AR(1).
    sums, spread = np.bincount(codes, values), 1 + sizes * share / (1 - share)
    squares = values @ values - (sums**2 * (1 - 1 / spread) / sizes).sum()
    blocks = -len(values) * np.log(squares / (values @ values)) - np.log(spread).sum()
    return bool(blocks > -len(values) * np.log1p(-min(float(_lag_one(values)) ** 2, 1 - 1e-12)))


def _series(case: Case, name: str, order: Array) -> Finding:
    w, order = case.working, order[case.working.present[order]]
    values = case.residuals[order]
    rho, reach = float(_lag_one(values)), _reach(values)
    if not reach or _sorted_by_response(case, order):
        return Finding(rho)
    lags = min(4 * reach + 4, len(values) // 4)
    taper = np.minimum(2 - 2 * np.arange(lags) / lags, 1) * _autocorrelations(values, lags)
    inflation = 1 + 2 * _autocorrelations(w.loads[:, order], lags) @ taper
    if not (inflation > _AT_RISK).any() and abs(rho) < 0.3:
        return Finding(rho)
    if "time" in case.given:
        if case.calibrated:
            return Finding(rho)
        problem, advice = "The noise has more memory than an AR(1) series, such as a season", TEMPER
    elif name == "row" and "clusters" not in case.given and _in_blocks(case, order):
        problem, advice = "The rows come in groups that share their noise", "Give the groups' labels as clusters=."
    else:
        problem = "Neighbouring rows share their noise, as in a time series"
        advice = "Give the rows' times or order as time=." if name == "row" else f"Use time={name!r}."
    problem += f" (residuals have autocorrelation {rho:.2f}" + (")." if name in ("row", "time") else f" by {name!r}).")
    picture = Picture.of(np.arange(1, len(values) + 1), values, f"position by {name}", joined=True)
    return Finding(rho, problem, w.variables[inflation > _AT_RISK], advice, picture)


def serial(case: Case) -> Finding | None:
    """Residuals are correlated in the order of time, of a column of dates, or of the rows."""
    orders = case.orders if "time" in case.given else case.orders | {"row": np.arange(len(case.y))}
    findings = [_series(case, name, order) for name, order in orders.items() if case.working.present.sum() >= 12]
    if not findings:
        return None
    finding = next((own for own in findings if not own.passed), findings[-1])
    if not finding.passed and "time" not in case.given and (shared := clusters(case)) and not shared.passed:
        label = next(own for own in case.labels if _label(case, own).problem == shared.problem)
        means = np.bincount(label.codes, case.residuals) / np.maximum(np.bincount(label.codes), 1)
        if all(_lag_one((case.residuals - means[label.codes])[order]) < 0.15 for order in orders.values()):
            return Finding(finding.statistic)  # the label explains it, and has its own warning
    return finding
