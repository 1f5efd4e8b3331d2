"""exp and log as plain arithmetic, good to about 1e-13.

The C library's versions are calls, which keep a loop over rows from being vectorized; with these it runs several times
faster.
"""

import math

import numpy as np

from ..runtime.compiled import inline

_EXP = tuple(1 / math.factorial(k) for k in range(12, 0, -1))
_ATANH = tuple(2 / k for k in range(27, 0, -2))


@inline
def _split(x: float) -> tuple[float, float]:
    """2^k and e^r − 1, where x = k log 2 + r is first brought within ±700."""
    x = min(max(x, -700.0), 700.0)
    k = np.floor(x * 1.4426950408889634 + 0.5)
    r, series = x - k * 0.6931471805599453, 0.0
    for term in range(len(_EXP)):
        series = (series + _EXP[term]) * r
    exponent = np.float64(k + (2.0**52 + 1023)).view(np.int64)  # k + 1023 is now in the low bits
    return np.int64(exponent << 52).view(np.float64), series


@inline
def fast_exp(x: float) -> float:
    power, series = _split(x)
    return power * (1 + series)


@inline
def fast_expm1(x: float) -> float:
    power, series = _split(x)
    return series if power == 1 else power * (1 + series) - 1


@inline
def fast_log1p(x: float) -> float:
    """For 0 ≤ x ≤ 1."""
    z, series = x / (2 + x), 0.0
    for term in range(len(_ATANH)):
        series = series * (z * z) + _ATANH[term]
    return series * z


@inline
def fast_log(x: float) -> float:
    """For x ≥ 1. Infinity gives a large number."""
    bits = np.float64(x).view(np.int64)
    exponent = np.float64(np.int32((bits >> 52) - 1023))
    fraction = np.int64((bits & (2**52 - 1)) | (1023 << 52)).view(np.float64)
    return exponent * 0.6931471805599453 + fast_log1p(fraction - 1)
