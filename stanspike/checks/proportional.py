"""Is each effect the same at all times of a Cox model, and at all cuts of an ordinal one?

If not, the fit shows only its mean, which can be nothing. Each family supplies a ``Contrast``, and this is a score test
of it with an empirical variance. For Cox it sets Schoenfeld's residuals against the rank of the time, as Grambsch and
Therneau (1994) do. For an ordinal fit it asks whether a column makes the outer categories too common, and stands in
for Brant's (1990) test. The study "ranks" holds the limits.

The statistic is the largest z² of any column: a χ² with one degree of freedom for each, if the model is right. No
option cures it. Periods, or cuts, must be fitted separately.
"""

import numpy as np
from scipy import sparse, special

from ..likelihoods.base import Contrast
from ..runtime.compiled import Array
from ..runtime.threads import thread_map
from ..specification.remedies import by_hand
from .case import Case
from .finding import Finding, Picture
from .limits import TINY
from .working import Working

_LEVEL = 0.003  # the chance of a false alarm among the reported variables, and again among all the columns
_HARMFUL = 0.004  # z² for each observation: in a large study, anything less is real but does not matter
_MOST_NAMED = 20  # of the variables at risk


def proportional(case: Case) -> Finding | None:
    """Every column is tested, as an effect that changes its sign can leave a variable with no probability at all.

    The reported variables are also tested by themselves, where being few they face a lower bar.
    """
    working = case.working
    contrast = working.contrast
    if contrast is None:
        return None
    of_reported = _squared_z(working, contrast, working.columns)
    of_all = _squared_z_of_all(case, contrast)
    observations = working.counts[contrast.rows].sum()
    variables = np.append(working.variables, np.arange(case.design.p))
    squared_z = np.append(of_reported, of_all)
    failed = np.append(_too_large(of_reported, observations), _too_large(of_all, observations))
    statistic = float(squared_z.max())
    if not failed.any():
        return Finding(statistic)

    at_risk = variables[failed][np.argsort(-squared_z[failed], kind="stable")]
    name = case.variable_name(at_risk[0])
    column = case.design.take(at_risk[:1], weighted=False)[0]
    picture = Picture.of(column[contrast.rows], case.y[contrast.rows], f"{name}, standardized", y_label="response")
    return Finding(statistic, contrast.problem, at_risk[:_MOST_NAMED], (by_hand(contrast.advice),), picture)


def _squared_z(working: Working, contrast: Contrast, columns: Array) -> Array:
    """For each column, the squared sum of the contrast's terms over its variance.

    If rows may depend on each other in groups, the variance is the larger of those by row and by group.
    """
    rows = contrast.rows
    weights = working.weights[rows]
    terms = contrast.terms(columns)
    variances = terms**2 @ (weights**2 / np.maximum(working.counts[rows], TINY))
    if working.groups is not None:
        membership = sparse.csr_array((weights, (np.arange(len(rows)), working.groups[rows])))
        by_group = terms @ membership
        variances = np.maximum(variances, (by_group**2).sum(axis=1))
    return (terms @ weights) ** 2 / np.maximum(variances, TINY)


def _squared_z_of_all(case: Case, contrast: Contrast) -> Array:
    """The same for every column of X, which is read a part at a time."""
    design = case.design

    def of_part(part: slice) -> Array:
        columns = design.take(np.arange(part.start, part.stop), weighted=False)
        return _squared_z(case.working, contrast, columns)

    return np.concatenate(thread_map(of_part, design.parts(), design.threads))


def _too_large(squared_z: Array, observations: float) -> Array:
    """Which are beyond chance, with Bonferroni's allowance for their number, and large enough to matter."""
    by_chance = special.chdtri(1, _LEVEL / max(len(squared_z), 1))
    return squared_z > max(by_chance, _HARMFUL * observations)
