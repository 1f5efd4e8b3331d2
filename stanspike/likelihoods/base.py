"""What a family provides."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numba import types

from ..core.priors import InvGamma
from ..frames import cells
from ..frames.dataset import finite
from ..runtime.compiled import Array, CFunction, Rng
from ..runtime.errors import InputError

SMALLEST_SCALE = 1e-6  # of y's spread; a perfect fit would drive a learned scale to zero

_VECTOR = types.CPointer(types.float64)
_SIGNATURE = types.float64(types.int64, _VECTOR, _VECTOR, _VECTOR, _VECTOR, types.int64, _VECTOR)

#: Compiles ``f(n, eta, y, weights, log_parameters, complete, score)``, which returns ℓ and writes ∂ℓ/∂η into ``score``.
#: ``y`` is ``Observed.data``. Terms without η, the parameters' log prior among them, are needed only when ``complete``.
log_likelihood: Callable[[Any], Any] = partial(CFunction, _SIGNATURE)


@dataclass
class Given:
    """A response as the user gave it, with what bears on reading it."""

    y: pd.Series
    weights: Array  # times the trials
    offset: Array
    trials: Array | None
    intercept: bool
    noise_variance: float | None


@dataclass
class Observed:
    """A checked response."""

    y: Array  # as numbers, in the user's units
    data: Array  # what the compiled ℓ reads: n responses, then whatever else the family wants
    start: float = 0.0  # a first value of the intercept
    origin: float = 0.0  # the engine's η, times unit, plus origin, is the user's
    unit: float = 1.0
    parameters: tuple[float, ...] = ()  # first values of the family's own parameters, if they are learned
    notes: list[str] = field(default_factory=list)


@dataclass
class Family:
    """How a response depends on the linear predictor η. Its fields are saved with a fit.

    In ``mean``, ``simulate`` and ``log_density``, η has one row a draw, and each of ``scalars`` is a column as high.
    """

    rows: ClassVar[CFunction]  # ℓ, from ``log_likelihood``
    default_slab: ClassVar[InvGamma]
    linear: ClassVar[bool] = False  # whether ``mean`` is η itself, and the first parameter is in its units
    parameters: ClassVar[tuple[str, ...]] = ()  # the names of up to two positive parameters that the family learns
    rigid: ClassVar[bool] = False  # whether the mean alone fixes the variance
    concave: ClassVar[bool] = True  # whether ℓ is, in η
    options: ClassVar[tuple[str, ...]] = ()  # which of trials, quantile and noise_variance it takes
    stan_code: ClassVar[int | None] = None  # its number in stan/glm.stan

    @property
    def name(self) -> str:
        return type(self).__module__.rpartition(".")[2]

    def observe(self, given: Given) -> Observed:
        """Check the response."""
        raise NotImplementedError

    def information(self, eta: Array, y: Array, parameters: Array) -> Array:
        """About the expected −∂²ℓ/∂η² for each row of unit weight."""
        raise NotImplementedError

    def curvature(self, eta: Array, y: Array, parameters: Array) -> Array:
        """The observed, where that differs and is never negative. It shapes proposals, so an error costs only speed."""
        return self.information(eta, y, parameters)

    def sensitivity(self, eta: Array, y: Array, parameters: Array, columns: Array) -> Array:
        """The same for a sandwich variance, so fitted to the data at hand. ``columns`` has the model's as rows."""
        return self.information(eta, y, parameters)

    def score(self, eta: Array, data: Array, weights: Array, parameters: Array) -> Array:
        """∂ℓ/∂η for each row, from the compiled ℓ."""
        score = np.empty(len(eta))
        arrays = (np.array(own, dtype=float) for own in (eta, data, weights, np.log(parameters)))
        self.rows.compiled.ctypes(len(eta), *map(np.ctypeslib.as_ctypes, arrays), 0, np.ctypeslib.as_ctypes(score))
        return score

    def mean(self, eta: Array) -> Array:
        return eta

    def simulate(self, eta: Array, scalars: dict[str, Array], trials: Array | None, rng: Rng) -> Array:
        raise NotImplementedError

    def log_density(self, y: Array, eta: Array, scalars: dict[str, Array], trials: Array | None) -> Array:
        raise NotImplementedError


def refuse_where(bad: Array, series: pd.Series, what: str, rule: str) -> None:
    for position in np.flatnonzero(bad)[:1]:
        raise InputError(
            f"{what} is {cells.label(series.iloc[position])} in {cells.place(series, position)}, but {rule}."
        )


def counts(series: pd.Series, what: str) -> Array:
    values = finite(series, what)
    refuse_where((values < 0) | (values != values.round()), series, what, "counts must be whole numbers from 0 up")
    return values


def observe_counts(given: Given) -> Observed:
    values, weights, offset = counts(given.y, "y"), given.weights, given.offset
    used = values[weights > 0]
    if np.ptp(used) == 0 and (used[0] == 0 or np.ptp(offset) == 0):
        raise InputError(f"The response y is constant ({used[0]:g}), so there is nothing to explain.")
    log_exposure = offset.max() + np.log(weights @ np.exp(offset - offset.max()))
    return Observed(values, values, np.log(weights @ values) - log_exposure)


def exp(eta: Array) -> Array:
    """A rate that stays finite however far a row lies from the data."""
    return np.exp(np.minimum(eta, 300))


def draw_counts(rate: Array, rng: Rng) -> Array:
    """Poisson draws; a rate too large for the generator is its own draw, to eight digits."""
    return np.where(rate < 1e17, rng.poisson(np.minimum(rate, 1e17)), rate)
