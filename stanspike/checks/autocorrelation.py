"""Estimates of how a series is correlated with its own past. Each series has mean 0 and lies along the last axis."""

import numpy as np

from ..runtime.compiled import Array
from .limits import TINY

_WIDTH = 4  # of the window, in multiples of the clear lags: a correlation goes on after it has sunk into the noise
_ROWS_PER_LAG = 4  # Box and Jenkins's rule of thumb: estimate no autocorrelation beyond lag n/4


def lag_one(values: Array) -> Array:
    """The correlation of each value with the one before."""
    products = (values[..., 1:] * values[..., :-1]).sum(axis=-1)
    return products / np.maximum((values**2).sum(axis=-1), TINY)


def autocorrelations(values: Array, lags: int) -> Array:
    """Those at lags 1 to ``lags``, all at once, as the inverse Fourier transform of the periodogram."""
    padded = 1 << (values.shape[-1] + lags).bit_length()  # a power of 2, so long that no lag wraps around
    periodogram = np.abs(np.fft.rfft(values, padded)) ** 2
    products = np.fft.irfft(periodogram, padded)
    return products[..., 1 : lags + 1] / np.maximum(products[..., :1], TINY)


def flat_top(reach: int, n: int) -> Array:
    """Weights for summing the autocorrelations of n values, if they are clear up to lag ``reach``.

    This is the trapezoid of Politis and Romano (1995). It is 1 over its first half, so that the clear lags are not
    shrunk, and then falls towards 0, so that the distant ones add little noise.
    """
    lags = min(_WIDTH * (reach + 1), n // _ROWS_PER_LAG)
    return np.minimum(2 - 2 * np.arange(lags) / lags, 1)
