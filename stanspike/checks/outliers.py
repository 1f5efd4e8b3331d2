"""Do a few rows make up much more of a Gaussian fit's noise than chance would have them?

They then inflate the noise variance, which hides effects, and a column that happens to fit them looks like a cause.
The residuals' variance is compared with a trimmed estimate of it. That stands in for a test of heavy tails such as
Geary's (1935), which also compares two estimates of spread, and says directly how much harm the tails do.

The statistic is the variance over its trimmed estimate: about 1 for normal noise. The cure is ``family="student"``,
or a temperature where that cannot be had.
"""

import numpy as np

from ..runtime.compiled import Array
from ..specification.remedies import TEMPER
from .case import Case
from .finding import Finding, Picture
from .limits import TINY

_CENTRAL = 0.8  # the share of the rows that the trimmed estimate keeps, so up to a fifth may be wild
_CENTRAL_MEAN_SQUARE = 0.4377  # of a standard normal, within its central 80%
_HARMFUL = 1.4  # the ratio that matters. Tuned
_BY_CHANCE = 3.7  # over the root of the central rows: the log of the ratio that normal noise seldom reaches. Tuned

# With less than these, a trimmed estimate says nothing.
_LEAST_FREEDOM = 8
_FEWEST_CENTRAL = 6

_MOST_LEVERAGE = 0.9  # the fit passes through a row with more, so its residual tells little
_EXACT_FIT = 1e10  # a precision of the noise at which the residuals are only rounding error
_LEAST_SHARE = 1e-12  # of the mean square. It keeps the ratio finite when the central residuals are all equal

_PULLED_IN_TO = 1.5  # robust standard deviations, a usual corner for Huber's estimator
_MOST_HIDDEN = 10  # variables that are named as hidden


def outliers(case: Case) -> Finding | None:
    """It applies to a Gaussian fit that is not exact, and has enough rows."""
    working = case.working
    if case.family != "gaussian" or working.dof < _LEAST_FREEDOM or working.rows.curvature.min() > _EXACT_FIT:
        return None
    rows = np.flatnonzero(working.present & (working.leverage < _MOST_LEVERAGE))
    central = int(_CENTRAL * len(rows))
    if central < _FEWEST_CENTRAL:
        return None
    residuals = working.pearson[rows] / np.sqrt(1 - working.leverage[rows])
    squares = (residuals - np.median(residuals)) ** 2
    robust_variance = _trimmed_variance(squares, central)
    ratio = float(residuals.var() / robust_variance)
    if ratio < max(_HARMFUL, np.exp(_BY_CHANCE / np.sqrt(central))):
        return Finding(ratio)
    remedy = case.robust_remedy()
    if case.calibrated and remedy is TEMPER:
        return Finding(ratio)  # the only remedy is already in use

    problem = (
        f"Outliers make the noise variance {ratio:.3g} times that of the other rows, which hides some effects and "
        f"can invent others. The largest is in {case.row_name(rows[squares.argmax()])}."
    )
    spread = np.sqrt(robust_variance)
    picture = Picture.of(rows + 1, residuals / spread, "row", y_label="residual over its robust spread")
    variables = [*working.variables[working.free].tolist(), *_hidden(case, spread)]
    return Finding(ratio, problem, variables, (remedy,), picture)


def _trimmed_variance(squares: Array, central: int) -> float:
    """The variance of the normal whose smallest ``central`` squares would have the mean that these have."""
    smallest = np.partition(squares, central)[:central]
    return max(smallest.mean() / _CENTRAL_MEAN_SQUARE, _LEAST_SHARE * squares.mean(), TINY)


def _hidden(case: Case, spread: float) -> list[int]:
    """Unreported variables that would stand out if the outliers were pulled in: a score test of every column."""
    working = case.working
    limit = _PULLED_IN_TO * spread
    clipped = np.clip(working.pearson - np.median(working.pearson), -limit, limit) * working.present
    standardized = (clipped - clipped.mean()) / max(clipped.std(), TINY)
    squared_z = case.design.cross(standardized) ** 2 / np.maximum(case.design.diagonal, TINY)
    strongest = np.argsort(-squared_z)[:_MOST_HIDDEN].tolist()
    return [j for j in strongest if squared_z[j] > working.bar and j not in working.variables]
