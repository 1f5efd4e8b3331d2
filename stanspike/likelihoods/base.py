"""What a family provides."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from numba import types

from ..core.draws import Draws
from ..core.priors import InvGamma
from ..frames import cells
from ..frames.dataset import finite
from ..runtime.compiled import Array, CFunction, Rng
from ..runtime.errors import InputError

SMALLEST_SCALE = 1e-6  # of y's spread; a perfect fit would drive a learned scale to zero

_LARGEST_LOG_RATE = 300  # e³⁰⁰ can still be squared
_LARGEST_POISSON_RATE = 1e17  # NumPy's generator refuses rates near 2⁶³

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
    event: pd.Series | None = None
    counts: Array | None = None  # the observations in each row, whatever the temperature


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
    event: Array | None = None  # 1 where y is not censored


class Contrast(NamedTuple):
    """A test of whether each column's effect is the same throughout the response's range."""

    terms: Callable[[Array], Array]  # from (k, n) columns to summands of mean 0 if it is, one for each of the ``rows``
    rows: Array
    problem: str
    advice: str


@dataclass
class Family:
    """How a response depends on the linear predictor η. Its fields are saved with a fit.

    In ``mean``, ``simulate`` and ``log_density``, η has one row a draw, and each of ``scalars`` is a column as high.
    """

    rows: ClassVar[CFunction]  # ℓ, from ``log_likelihood``
    default_slab: ClassVar[InvGamma]
    linear: ClassVar[bool] = False  # whether ``mean`` is η itself, and the first parameter is in its units
    parameters: ClassVar[tuple[str, ...]] = ()  # the names of the positive parameters that it may learn
    rigid: ClassVar[bool] = False  # whether the mean alone fixes the variance
    concave: ClassVar[bool] = True  # whether ℓ is, in η
    options: ClassVar[tuple[str, ...]] = ()  # which of trials, quantile, event and noise_variance it takes
    stan_code: ClassVar[int | None] = None  # its number in stan/glm.stan
    stan_program: ClassVar[str | None] = None  # or its own program, by which reference/stan/ranks.py finds its data
    intercept: ClassVar[bool | None] = None  # whether the engine has one, where the family's own baseline decides that
    coupled: ClassVar[bool] = False  # whether a row's term depends on the other rows' η
    ignores_level: ClassVar[bool] = False  # whether a constant added to η leaves ℓ as it is, as a free intercept would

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

    def coupling(self, eta: Array, columns: Array) -> Array:
        """For a ``coupled`` family: R, such that −∇²ℓ in the (k, n) ``columns`` is that from ``curvature`` less RR'."""
        raise NotImplementedError

    def evaluate(self, eta: Array, data: Array, weights: Array, parameters: Array) -> tuple[float, Array]:
        """The compiled ℓ, complete, and ∂ℓ/∂η for each row."""
        copies = [np.array(given, dtype=float) for given in (eta, data, weights, np.log(parameters))]  # ℓ may alter η
        inputs = [np.ctypeslib.as_ctypes(copy) for copy in copies]
        complete = 1
        score = np.empty(len(eta))
        value = self.rows.compiled.ctypes(len(eta), *inputs, complete, np.ctypeslib.as_ctypes(score))
        return value, score

    def score(self, eta: Array, data: Array, weights: Array, parameters: Array) -> Array:
        """∂ℓ/∂η for each row."""
        return self.evaluate(eta, data, weights, parameters)[1]

    def unit_score(self, eta: Array, data: Array, parameters: Array) -> Array:
        """Each row's score over its weight."""
        return self.score(eta, data, np.ones(len(eta)), parameters)

    def contrast(self, eta: Array, y: Array, parameters: Array) -> Contrast | None:
        return None

    def restate(self, scalars: dict[str, Array], center: Array) -> None:
        """Once the draws are in the user's units, put the family's own parameters as users know them."""

    def shift(self, draws: Draws) -> Any:
        """What each draw adds to Xθ to make η, as a column."""
        return draws.scalars["intercept"][:, None] if "intercept" in draws.scalars else 0.0

    def mean(self, eta: Array) -> Array:
        """The inverse of the link."""
        return eta

    def predicted(self, eta: Array, scalars: dict[str, Array]) -> Array:
        """The posterior mean of the response."""
        return self.mean(eta).mean(axis=0)

    def class_probabilities(self, eta: Array, scalars: dict[str, Array]) -> Array:
        """(rows, classes) posterior means."""
        raise NotImplementedError

    def simulate(self, eta: Array, scalars: dict[str, Array], trials: Array | None, rng: Rng) -> Array:
        """A new response for each η, from which predictive intervals come."""
        raise NotImplementedError

    def log_density(self, y: Array, eta: Array, scalars: dict[str, Array], trials: Array | None) -> Array:
        """Of each row at each draw, with every constant."""
        raise NotImplementedError


def at_least_two(parameters: Any) -> Array:
    """A family's parameters as the engine holds them: made up to two with ones."""
    return np.append(parameters, np.ones(max(2 - len(parameters), 0)))


def numeric_response(y: pd.Series) -> Array:
    """If y holds labels, the error suggests the family for them."""
    try:
        return finite(y, "y")
    except InputError as error:
        if cells.is_plain_number(y.dtype) or cells.classify(y) != "category":
            raise
        advice = "For ordered categories use family='ordinal'; for one category against the rest, family='binomial'."
        if len(cells.levels(y)) == 2:
            advice = "For two classes use family='binomial'."
        raise InputError(f"{error} {advice}") from None


def refuse_where(bad: Array, series: pd.Series, what: str, rule: str) -> None:
    """Refuse the first value of the ``series`` that is ``bad``, saying where it is and which ``rule`` it breaks."""
    if bad.any():
        position = np.flatnonzero(bad)[0]
        raise InputError(
            f"{what} is {cells.label(series.iloc[position])} in {cells.place(series, position)}, but {rule}."
        )


def counts(series: pd.Series, what: str) -> Array:
    """The values, which must be whole numbers from 0 up."""
    values = finite(series, what)
    refuse_where((values < 0) | (values != values.round()), series, what, "counts must be whole numbers from 0 up")
    return values


def observe_counts(given: Given) -> Observed:
    """A response of counts with a log link. The intercept starts at the log of their total over the total exposure."""
    values = counts(given.y, "y")
    weights = given.weights
    offset = given.offset
    used = values[weights > 0]
    rates_differ = np.ptp(used) > 0 or (used[0] > 0 and np.ptp(offset) > 0)
    if not rates_differ:
        raise InputError(f"The response y is constant ({used[0]:g}), so there is nothing to explain.")
    log_exposure = offset.max() + np.log(weights @ np.exp(offset - offset.max()))
    return Observed(values, values, start=np.log(weights @ values) - log_exposure)


def exp(eta: Array) -> Array:
    """A rate that stays finite however far a row lies from the data."""
    return np.exp(np.minimum(eta, _LARGEST_LOG_RATE))


def draw_counts(rate: Array, rng: Rng) -> Array:
    """Poisson draws; a rate too large for the generator is its own draw, to eight digits."""
    drawn = rng.poisson(np.minimum(rate, _LARGEST_POISSON_RATE))
    return np.where(rate < _LARGEST_POISSON_RATE, drawn, rate)
