"""Checks of each reported variable's evidence."""

import numpy as np
from scipy import special

from ..runtime.compiled import Array
from ..specification.remedies import TEMPER, by_hand
from .case import Case
from .finding import Finding, Picture
from .working import Working


def _against(case: Case, k: int) -> Picture:
    w = case.working
    name = case.variable_name(w.variables[k])
    return Picture.of(w.rows.columns[w.first + k], w.pearson, f"{name}, standardized")


def sandwich(case: Case) -> Finding:
    """A coefficient varies clearly more than the model says: enough to undo its evidence, or to spoil its interval."""
    w = case.working
    cautious, unbiased, freedom = w.ratio
    squares = w.pearson[w.present] ** 2
    if case.family != "gaussian":  # the squares of other residuals vary more than a normal's do
        freedom = freedom * min(2 * squares.mean() ** 2 / max(squares.var(), 1e-300), 1)
    clear = special.chdtrc(freedom, freedom * unbiased) < 0.01 / max(len(freedom), 1)
    undone = w.free & (w.squared_z / np.maximum(cautious, 1e-300) < w.needs(w.bar)) & (cautious > 1.5)
    bad = clear & (undone if case.calibrated else undone | (unbiased > 2.5))
    bad |= case.family == "quantile" and not case.calibrated and w.pooled_ratio > 1.4  # which holds for every column
    bad |= w.fragile & (w.mass > 0.9)
    statistic = float(cautious.max(initial=1))
    if not bad.any():
        return Finding(statistic)
    worst = np.flatnonzero(bad)[np.argsort(-cautious[bad])]
    problem = (
        f"The noise is not as the model assumes: the sandwich variance of a coefficient is {cautious[worst[0]]:.3g} "
        "times the model's."
    )
    if w.fragile[worst[0]]:
        problem = "A variable's evidence comes from a few rows that the fit passes through, and fails a sandwich test."
    remedy = by_hand("Treat them as unproven.") if case.calibrated or w.fragile[worst[0]] else TEMPER
    return Finding(statistic, problem, w.variables[worst], (remedy,), _against(case, worst[0]))


def _without_two_rows(w: Working, k: int) -> tuple[float, list[int]]:
    """Variable k's z², signed as before, without the row that lowers it most and then the next; and those rows."""
    loads, residuals, kept = w.loads[k], w.residuals, 1 - w.leverage
    theta, variance, droppable, rows = w.coefficients[k], w.variances[k], w.counts <= 1, list[int]()
    z: Array = np.empty(0)
    for _ in range(2):
        z = np.sign(w.coefficients[k]) * (theta - loads * residuals / kept) / np.sqrt(variance + loads**2 / kept)
        rows.append(i := int(np.where(droppable, z, np.inf).argmin()))
        if not droppable[i]:
            return np.inf, []
        if z[i] < 2:
            break
        hat = w.design[:, i] @ w.inverse @ w.design / kept[i]
        theta, variance = theta - loads[i] * residuals[i] / kept[i], variance + loads[i] ** 2 / kept[i]
        loads, residuals = loads + hat * loads[i], residuals + hat * residuals[i]
        kept, droppable[i] = np.maximum(kept - hat**2 * kept[i], 1e-9), False
    return max(float(z[rows[-1]]), 0.0) ** 2 - w.fitted_freedom[k], rows


def influence(case: Case) -> Finding:
    """A very probable variable has next to no evidence without one or two rows."""
    w, carried, least = case.working, {}, 1.0
    for k in np.flatnonzero(w.free & (w.mass > 0.8) & (w.squared_z > w.needs(6)) & (w.dof >= 10)).tolist():
        shares = w.loads[k] ** 2 / w.variances[k]
        if shares.max() > 0.1 or (shares * w.residuals**2).max() > 0.02 * w.squared_z[k]:
            left, rows = _without_two_rows(w, k)
            least = min(least, max(left, 0) / max(w.squared_z[k], 1e-300))
            if left < min(4, w.squared_z[k] / 6):
                carried[k] = rows
    if not carried:
        return Finding(least)
    k, rows = next(iter(carried.items()))
    problem = (
        f"A row or two carry the evidence for a variable: {case.variable_name(w.variables[k])!r} has next to none "
        f"without {' and '.join(map(case.row_name, rows))}."
    )
    remedy = (
        case.robust_remedy() if case.family == "gaussian" else by_hand("Look at those rows; the rest do not show it.")
    )
    return Finding(least, problem, w.variables[list(carried)], (remedy,), _against(case, k))
