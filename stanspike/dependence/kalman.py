"""The Kalman filter and smoother for a cluster's level plus an autoregressive series plus independent noise.

Rows are taken cluster by cluster, in order of time. The state is the level and the series' value, and a row's *signal*
is their sum. So every pass is O(n). The filter's standardized errors are the whitened data.

In the kernels, a and b are the covariances of the level and of the series with the signal, given the earlier rows.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.compiled import Array, kernel

# Columns of Filter.gains: a, b, and 1/√(the row's variance given the earlier rows).
LEVEL, SERIES, GAIN = range(3)

#: Logarithms are slow, so variances are multiplied until their product leaves this range, far short of overflow.
_SMALLEST_PRODUCT = 1e-100
_LARGEST_PRODUCT = 1e100


class Filter(NamedTuple):
    order: Array  # the rows, in the filter's order, as are the next four
    first: Array  # whether a row starts a cluster
    decay: Array  # what is left of the series since the row before
    shock: Array  # the variance that it has gained; at a first row, all of its variance
    noise: Array  # the row's own variance; infinite for one that is not observed
    level: float  # the variance of a cluster's level
    gains: Array  # (n, 3)


@kernel
def prepare(f: Filter) -> float:
    """Fill in the gains, which do not depend on the data. Returns log|V|, over the rows that are observed."""
    level = cross = series = 0.0  # the state's variances and covariance, given the earlier rows
    total = 0.0
    product = 1.0
    for t in range(len(f.order)):
        if f.first[t]:
            level = f.level
            cross = series = 0.0
        cross = cross * f.decay[t]
        series = series * f.decay[t] ** 2 + f.shock[t]
        a = level + cross
        b = cross + series
        variance = max(a + b, f.shock[t]) + f.noise[t]  # only rounding could take a + b below the shock
        precision = 1 / variance
        f.gains[t, LEVEL] = a
        f.gains[t, SERIES] = b
        f.gains[t, GAIN] = np.sqrt(precision)
        level -= a * a * precision
        cross -= a * b * precision
        series -= b * b * precision
        if precision > 0:
            product *= variance
        if not _SMALLEST_PRODUCT < product < _LARGEST_PRODUCT:
            total += np.log(product)
            product = 1.0
    return total + np.log(product)


@kernel
def whiten(f: Filter, block: Array, state: Array) -> None:
    """Whiten each row of the block in place, as many at a time as ``state`` has columns: their recursions overlap."""
    for start in range(0, len(block), state.shape[1]):
        count = min(state.shape[1], len(block) - start)
        for t in range(len(f.order)):
            i = f.order[t]
            gain = f.gains[t, GAIN]
            decay = f.decay[t]
            level_gain = f.gains[t, LEVEL] * gain
            series_gain = f.gains[t, SERIES] * gain
            for k in range(count):
                if f.first[t]:
                    level = series = 0.0
                else:
                    level = state[LEVEL, k]
                    series = state[SERIES, k] * decay
                error = (block[start + k, i] - level - series) * gain
                block[start + k, i] = error
                state[LEVEL, k] = level + level_gain * error
                state[SERIES, k] = series + series_gain * error


@kernel
def smooth(f: Filter, values: Array, errors: Array, signal: Array, levels: Array) -> None:
    """Fill in the means of each row's signal and of its level, given all the ``values``. ``errors`` is scratch.

    A forward pass predicts each row from the earlier ones, and a backward pass adds what it and the later ones say.
    """
    level = series = 0.0
    for t in range(len(f.order)):
        i = f.order[t]
        if f.first[t]:
            level = series = 0.0
        else:
            series = series * f.decay[t]
        signal[i] = level + series
        errors[t] = (values[i] - level - series) * f.gains[t, GAIN] ** 2
        level += f.gains[t, LEVEL] * errors[t]
        series += f.gains[t, SERIES] * errors[t]
        levels[i] = level
    back_level = back_series = 0.0  # the later rows' score for the state
    for t in range(len(f.order) - 1, -1, -1):
        i = f.order[t]
        a = f.gains[t, LEVEL]
        b = f.gains[t, SERIES]
        news = errors[t] - (a * back_level + b * back_series) * f.gains[t, GAIN] ** 2
        back_level += news
        back_series += news
        signal[i] += a * back_level + b * back_series
        if t + 1 < len(f.order) and not f.first[t + 1]:
            levels[i] = levels[f.order[t + 1]]  # at a cluster's last row, the filter has seen all of it
        if f.first[t]:
            back_level = back_series = 0.0
        else:
            back_series = back_series * f.decay[t]


@kernel
def uncertainty(f: Filter, out: Array) -> None:
    """The variance of each row's signal given all the rows, by de Jong's (1989) backward recursion."""
    aa = ab = bb = 0.0  # the 2 × 2 information that later rows have on the state
    for t in range(len(f.order) - 1, -1, -1):
        a = f.gains[t, LEVEL]
        b = f.gains[t, SERIES]
        precision = f.gains[t, GAIN] ** 2
        u = aa * a + ab * b
        v = ab * a + bb * b
        known = u * a + v * b
        kept = f.noise[t] * precision if precision > 0 else 1.0  # the share of the variance that the row itself leaves
        out[f.order[t]] = max((a + b) * kept - known * kept * kept, 0.0)
        both = precision + known * precision**2
        aa = aa - 2 * u * precision + both
        ab = ab - (u + v) * precision + both
        bb = bb - 2 * v * precision + both
        if f.first[t]:
            aa = ab = bb = 0.0
        else:
            ab = ab * f.decay[t]
            bb = bb * f.decay[t] ** 2
