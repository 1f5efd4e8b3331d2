"""Does a coefficient vary clearly more than the model says: enough to undo its evidence, or to spoil its interval?

It does if the noise is largest where its column is extreme, or if the family is wrong in some other way. Each reported
variable's sandwich variance is compared with the model's. That is the idea of White's (1980) test, taken one
coefficient at a time, so that only a difference that bears on the result fails.

The statistic is the largest ratio of the two variances, by HC3, and at least 1. The cure is ``temperature="auto"``.
"""

import numpy as np
from scipy import special

from ..runtime.compiled import Array
from ..specification.remedies import TEMPER, by_hand
from .case import Case
from .finding import Finding
from .limits import TINY

_LEVEL = 0.01  # the chance of a false alarm, which is shared among the variables

# Ratios of the variances. All are tuned.
_UNDOES_EVIDENCE = 1.5  # fails if the variable would then not be very probable
_SPOILS_INTERVAL = 2.5  # fails however strong the variable is: its 95% interval would cover 78%
_FOR_QUANTILES = 1.4  # fails all the variables of a quantile fit, if a typical column has it

_VERY_PROBABLE = 0.9  # a fragile variable fails only if the result would list it as found


def sandwich(case: Case) -> Finding:
    """It applies to every fit. The variables at risk are listed from the largest ratio down."""
    working = case.working
    ratios = working.ratio.cautious
    statistic = float(ratios.max(initial=1))
    failed = np.flatnonzero(_at_risk(case))
    if len(failed) == 0:
        return Finding(statistic)
    failed = failed[np.argsort(-ratios[failed])]
    worst = failed[0]
    if working.fragile[worst]:
        problem = "A variable's evidence comes from a few rows that the fit passes through, and fails a sandwich test."
    else:
        problem = (
            f"The noise is not as the model assumes: the sandwich variance of a coefficient is {ratios[worst]:.3g} "
            "times the model's."
        )
    # A fit that is left to choose its temperature has already raised it for a fragile variable.
    already_tempered = case.calibrated or working.fragile[worst]
    remedy = by_hand("Treat them as unproven.") if already_tempered else TEMPER
    return Finding(statistic, problem, working.variables[failed], (remedy,), case.residuals_against(worst))


def _at_risk(case: Case) -> Array:
    """Which reported variables fail."""
    working = case.working
    if case.family == "quantile" and not case.calibrated and working.pooled_ratio > _FOR_QUANTILES:
        return np.ones(len(working.variables), dtype=bool)  # ℓ's scale is wrong, and so every column's variance
    ratio = working.ratio
    robust_squared_z = working.squared_z / np.maximum(ratio.cautious, TINY)
    matters = working.free & (robust_squared_z < working.needs(working.bar)) & (ratio.cautious > _UNDOES_EVIDENCE)
    if not case.calibrated:  # a calibrated fit's intervals already have the sandwich's width
        matters |= ratio.unbiased > _SPOILS_INTERVAL
    fragile = working.fragile & (working.mass > _VERY_PROBABLE)
    return (matters & _beyond_chance(case)) | fragile


def _beyond_chance(case: Case) -> Array:
    """Which ratios are clearly over 1. If the model is right, each is about a χ² over its degrees of freedom."""
    working = case.working
    freedom = working.ratio.freedom
    if case.family != "gaussian":
        # A normal's square has a variance of twice its squared mean. Squares that vary more are worth fewer degrees.
        squares = working.pearson[working.present] ** 2
        freedom = freedom * min(2 * squares.mean() ** 2 / max(squares.var(), TINY), 1)
    chances = special.chdtrc(freedom, freedom * working.ratio.unbiased)
    return chances < _LEVEL / max(len(chances), 1)
