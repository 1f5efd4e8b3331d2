"""The Kalman filter and smoother for a cluster's level plus an autoregressive series plus independent noise.

Rows are taken cluster by cluster, in order of time. The state is the level and the series' value, so every pass is
O(n). The filter's standardized errors are the whitened data.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.compiled import Array, kernel

# Columns of Filter.gains: the state's predicted covariance with the row's signal, and 1/√(its predicted variance).
LEVEL, SERIES, GAIN = range(3)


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
    """Fill in the gains, which do not depend on the data. Returns log|V|."""
    level = cross = series = total = 0.0
    product = 1.0
    for t in range(len(f.order)):
        if f.first[t]:
            level, cross, series = f.level, 0.0, 0.0
        cross, series = cross * f.decay[t], series * f.decay[t] ** 2 + f.shock[t]
        a, b = level + cross, cross + series
        variance = max(a + b, f.shock[t]) + f.noise[t]
        precision = 1 / variance
        f.gains[t, LEVEL], f.gains[t, SERIES], f.gains[t, GAIN] = a, b, np.sqrt(precision)
        level, cross, series = level - a * a * precision, cross - a * b * precision, series - b * b * precision
        product *= variance if precision > 0 else 1.0
        if not 1e-100 < product < 1e100:
            total, product = total + np.log(product), 1.0
    return total + np.log(product)


@kernel
def whiten(f: Filter, block: Array, state: Array) -> None:
    """Whiten each row of the block in place, several at a time so that their recursions overlap."""
    for start in range(0, len(block), state.shape[1]):
        count = min(state.shape[1], len(block) - start)
        for t in range(len(f.order)):
            i, gain, decay = f.order[t], f.gains[t, GAIN], f.decay[t]
            a, b = f.gains[t, LEVEL] * gain, f.gains[t, SERIES] * gain
            for k in range(count):
                level, series = (0.0, 0.0) if f.first[t] else (state[0, k], state[1, k] * decay)
                error = (block[start + k, i] - level - series) * gain
                block[start + k, i], state[0, k], state[1, k] = error, level + a * error, series + b * error


@kernel
def smooth(f: Filter, values: Array, errors: Array, signal: Array, levels: Array) -> None:
    """The means of each row's signal (level plus series) and of its level, given all the ``values``."""
    level = series = 0.0
    for t in range(len(f.order)):
        i = f.order[t]
        level, series = (0.0, 0.0) if f.first[t] else (level, series * f.decay[t])
        signal[i], errors[t] = level + series, (values[i] - level - series) * f.gains[t, GAIN] ** 2
        level, series = level + f.gains[t, LEVEL] * errors[t], series + f.gains[t, SERIES] * errors[t]
        levels[i] = level
    back_level = back_series = 0.0
    for t in range(len(f.order) - 1, -1, -1):
        i, a, b = f.order[t], f.gains[t, LEVEL], f.gains[t, SERIES]
        news = errors[t] - (a * back_level + b * back_series) * f.gains[t, GAIN] ** 2
        back_level, back_series = back_level + news, back_series + news
        signal[i] += a * back_level + b * back_series
        if t + 1 < len(f.order) and not f.first[t + 1]:
            levels[i] = levels[f.order[t + 1]]
        back_level, back_series = (0.0, 0.0) if f.first[t] else (back_level, back_series * f.decay[t])


@kernel
def uncertainty(f: Filter, out: Array) -> None:
    """The variance of each row's signal given all the rows, by de Jong's (1989) backward recursion."""
    aa = ab = bb = 0.0  # what later rows know of the state
    for t in range(len(f.order) - 1, -1, -1):
        a, b, precision = f.gains[t, LEVEL], f.gains[t, SERIES], f.gains[t, GAIN] ** 2
        u, v = aa * a + ab * b, ab * a + bb * b
        known, kept = u * a + v * b, f.noise[t] * precision if precision > 0 else 1.0
        out[f.order[t]] = max((a + b) * kept - known * kept * kept, 0.0)
        both = precision + known * precision**2
        aa, ab, bb = aa - 2 * u * precision + both, ab - (u + v) * precision + both, bb - 2 * v * precision + both
        aa, ab, bb = (0.0, 0.0, 0.0) if f.first[t] else (aa, ab * f.decay[t], bb * f.decay[t] ** 2)
