"""Find groups of consecutive rows that no label marks, such as pupils listed school by school.

Columns that describe the groups give them away: they stay level within one, and all jump at the same rows. The limits
here are tuned, unless a comment gives another reason.
"""

import numpy as np

from ..core.design import Design
from ..runtime.compiled import Array
from .autocorrelation import lag_one
from .limits import TINY
from .working import Working

# A column drifts if its autocorrelation is beyond both of these.
_LEAST_DRIFT = 0.1
_DRIFT_ERRORS = 3  # standard errors, each 1/√n

# These bound the cost of reading columns.
_MOST_REPORTED = 50
_MOST_OTHERS = 200
_MOST_ENTRIES = 10**6

_LARGEST_STEP = 12  # in mean squared steps, so that an outlier in one column does not make a boundary
_FEWEST_BOUNDARIES = 5
_ROUNDS = 10  # of two-means clustering, which settles quickly in one dimension
_APART_ERRORS = 4.5  # the standard deviations by which the jumps at boundaries must exceed the others
_APART_IF_FEW = 8  # over the number of columns: a further margin, as a mean of few χ² has a long tail


def find_blocks(design: Design, working: Working) -> Array | None:
    """A code for each row's group, if a reported variable drifts and the drifting columns jump at the same few rows."""
    least_drift = max(_LEAST_DRIFT, _DRIFT_ERRORS / np.sqrt(design.rows))
    if not (lag_one(working.columns) > least_drift).any():
        return None
    columns = _some_columns(design, working.variables)
    drifting = columns[lag_one(columns) > least_drift]
    if len(drifting) == 0:
        return None
    jumps = _jumps(drifting)
    low, high = _two_means(jumps)
    boundaries = jumps > (low + high) / 2
    if high > low * _split_by_chance(len(drifting)) and boundaries.sum() >= _FEWEST_BOUNDARIES:
        return np.append(0, np.cumsum(boundaries))
    return None


def _some_columns(design: Design, reported: Array) -> Array:
    """The first reported variables, and an even sample of all the columns."""
    count = min(design.p, _MOST_OTHERS, 1 + _MOST_ENTRIES // design.rows)
    others = np.linspace(0, design.p - 1, count).astype(int)
    return design.take(np.union1d(reported[:_MOST_REPORTED], others), weighted=False)


def _jumps(columns: Array) -> Array:
    """From each row to the next, the mean of the columns' squared steps, each over its column's usual one."""
    steps = np.diff(columns) ** 2
    relative = steps / np.maximum(steps.mean(axis=1, keepdims=True), TINY)
    return np.minimum(relative, _LARGEST_STEP).mean(axis=0)


def _two_means(jumps: Array) -> tuple[float, float]:
    """The centres of the small jumps and of the large, by Lloyd's algorithm.

    The large start from the least that could count as a boundary, and not from the largest, which may be a freak.
    """
    low = np.median(jumps)
    high = np.sort(jumps)[-_FEWEST_BOUNDARIES]
    for _ in range(_ROUNDS):
        cut = (low + high) / 2
        low = jumps[jumps <= cut].mean()
        high = jumps[jumps >= min(cut, jumps.max())].mean()
    return float(low), float(high)


def _split_by_chance(columns: int) -> float:
    """The largest ratio of the two centres that smooth series, with no groups, are expected to give.

    Their jumps are means of χ² variables, with a standard deviation of √(2/columns). Two means split those too.
    """
    return 1 + _APART_ERRORS * np.sqrt(2 / columns) + _APART_IF_FEW / columns
