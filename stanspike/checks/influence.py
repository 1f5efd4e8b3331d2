"""Does a probable variable have next to no evidence without one or two rows?

A typo, or a column that marks one odd row, then passes for a finding. Rows are deleted by the formulas behind DFBETA
(Belsley, Kuh and Welsch, 1980). In place of their cut-off for the change in a coefficient, the check asks whether
the evidence survives.

The statistic is the smallest share of its z² that a variable keeps: 1 if no row stands out, and near 0 for a failure.
The cure is to look at the rows that are named, or for a Gaussian fit ``family="student"``.
"""

import numpy as np

from ..specification.remedies import by_hand
from .case import Case
from .finding import Finding
from .limits import TINY
from .working import LEAST_KEPT, Working

_MOST_DELETED = 2  # rows. One would not do, as two wild rows each cover for the other
_NO_EVIDENCE = 2  # a z under this is not significant even at 5%

# The rest are tuned.
_COLLAPSE = 6  # z² must also fall to less than one part in so many, or it was marginal with the rows too
_PROBABLE = 0.8  # a variable is examined if it has this probability,
_SOME_EVIDENCE = 6  # and this z² to lose
_LEAST_FREEDOM = 10  # with fewer degrees of freedom, any two rows are much of the data
# Rows are deleted only if one has this share of a coefficient's variance, or moves it by the root of this share.
_LARGE_SHARE = 0.1
_LARGE_PULL = 0.02


def influence(case: Case) -> Finding:
    """It applies to every fit. The problem names the rows that carry the first variable to fail."""
    working = case.working
    least_share = 1.0
    carried = {}
    for k in _worth_examining(working):
        squared_z = working.squared_z[k]
        left, rows = _without_worst_rows(working, k)
        least_share = min(least_share, max(left, 0) / max(squared_z, TINY))
        if left < min(_NO_EVIDENCE**2, squared_z / _COLLAPSE):
            carried[k] = rows
    if not carried:
        return Finding(least_share)

    failed = list(carried)
    first = failed[0]
    name = case.variable_name(working.variables[first])
    row_names = " and ".join(case.row_name(row) for row in carried[first])
    problem = f"A row or two carry the evidence for a variable: {name!r} has next to none without {row_names}."
    remedy = by_hand("Look at those rows; the rest do not show it.")
    if case.family == "gaussian":
        remedy = case.robust_remedy()
    return Finding(least_share, problem, working.variables[failed], (remedy,), case.residuals_against(first))


def _worth_examining(working: Working) -> list[int]:
    """The places, among the reported variables, of the probable ones for which some row stands out."""
    if working.dof < _LEAST_FREEDOM:
        return []
    probable = working.free & (working.mass > _PROBABLE) & (working.squared_z > working.needs(_SOME_EVIDENCE))
    chosen = []
    for k in np.flatnonzero(probable).tolist():
        shares = working.loads[k] ** 2 / working.variances[k]
        squared_pulls = shares * working.residuals**2  # about the square of what each row adds to z
        if shares.max() > _LARGE_SHARE or squared_pulls.max() > _LARGE_PULL * working.squared_z[k]:
            chosen.append(k)
    return chosen


def _without_worst_rows(working: Working, k: int) -> tuple[float, list[int]]:
    """Variable k's z² without the row that lowers it most, and if need be the next; and those rows.

    Nothing is refitted. Deleting a row with load l, residual e and leverage h takes l e/(1 − h) from the coefficient,
    and adds l²/(1 − h) to its variance. A coefficient that changes its sign has no evidence left.
    """
    coefficient = working.coefficients[k]
    direction = np.sign(coefficient)
    variance = working.variances[k]
    loads = working.loads[k]
    residuals = working.residuals
    kept = 1 - working.leverage
    deletable = working.counts <= 1  # a row of several observations is not one wild case
    deleted = []
    while True:
        coefficients_without = coefficient - loads * residuals / kept
        z_without = direction * coefficients_without / np.sqrt(variance + loads**2 / kept)
        row = int(np.where(deletable, z_without, np.inf).argmin())
        if not deletable[row]:
            return np.inf, []
        deleted.append(row)
        if z_without[row] < _NO_EVIDENCE or len(deleted) == _MOST_DELETED:
            return max(float(z_without[row]), 0.0) ** 2 - working.fitted_freedom[k], deleted
        # Go on from the fit without that row. The others take up its part, through its row of the hat matrix.
        taken_up = working.design[:, row] @ working.inverse @ working.design / kept[row]
        coefficient = coefficients_without[row]
        variance = variance + loads[row] ** 2 / kept[row]
        loads = loads + taken_up * loads[row]
        residuals = residuals + taken_up * residuals[row]
        kept = np.maximum(kept - taken_up**2 * kept[row], LEAST_KEPT)
        deletable[row] = False
