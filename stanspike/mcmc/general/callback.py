"""A plain Python ℓ as the general engine's target: compiled code calls back, and curvature comes from differences."""

import ctypes
import math
from collections.abc import Callable
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ...core.neighbours import groups_from_gram
from ...runtime.columns import NO_COLUMNS
from ...runtime.compiled import Array
from ...runtime.errors import InputError
from ..valleys import hidden_groups
from .target import Callee, Point

_NOMINAL_ROWS = 200  # a user's ℓ has no rows to say how much correlation is chance

# The search for a point where ℓ is finite tries so many random ones, each of up to so many free variables.
_STARTS = 1000
_START_SIZE = 5

# The search for a step of about half a standard deviation takes so many tries, and any step within these ratios of it.
_STEP_TRIES = 24
_STEP_RATIOS = (0.3, 3)

# The check of a gradient covers so many variables, a few at each point, so that it is quick at any p.
_CHECKED = 60
_CHECKED_AT_ONCE = 4
_DIFFERENCES = np.array([1e-2, 1e-4])  # in steps; the second misses a nearby kink
#: The error that it allows, relative to the slope and in ℓ over a step. It is after mistakes, not rounding.
_RELATIVE_ERROR = 0.01
_ERROR_A_STEP = 1e-3

_VECTOR = ctypes.POINTER(ctypes.c_double)
_CALLBACK = ctypes.CFUNCTYPE(
    ctypes.c_double, ctypes.c_int64, ctypes.POINTER(ctypes.c_int64), _VECTOR, _VECTOR, ctypes.c_int64
)


class _Connection(NamedTuple):
    function: Any  # compiled code has only its address, so it must be kept alive
    errors: list[BaseException]


def _where(active: Array, values: Array) -> str:
    return f"at active={active.tolist()}, values={values.tolist()}"


class PythonTarget:
    """A ``Target``, whose methods are described there."""

    intercept: float | None = None
    parameter_names: tuple[str, ...] = ()
    rows = 0
    cost = 20.0  # a guess at a call into Python
    most_dense = 40  # each pair in the block costs an evaluation

    def __init__(
        self, function: Callable[..., Any], gradient: Callable[..., Any] | None, p: int, temperature: float
    ) -> None:
        self.p = p
        self._function = function
        self._gradient = gradient
        self._temperature = temperature
        self._steps = np.full(p, np.nan)  # for each variable, a signed step of about half a standard deviation
        self._likely = np.empty(0, dtype=np.int64)  # the variables of the latest dense block
        self._block = np.empty((0, 0))

    def value(self, active: Array, values: Array) -> float:
        """ℓ / temperature. The user's function gets its own arrays, in increasing order of ``active``."""
        order = active.argsort()
        try:
            value = float(self._function(active[order], values[order]))
        except Exception as error:
            raise InputError(f"log_likelihood raised {error!r} {_where(active[order], values[order])}.") from error
        if not value < math.inf:  # NaN too
            raise InputError(
                f"log_likelihood returned {value} {_where(active[order], values[order])}. "
                "Return -inf for a point that is impossible."
            )
        return value / self._temperature

    def gradient(self, active: Array, values: Array) -> Array:
        """The gradient of ``value``, by the user's function for it."""
        assert self._gradient is not None
        order = active.argsort()
        try:
            slopes = np.asarray(self._gradient(active[order], values[order]), dtype=float)
        except Exception as error:
            raise InputError(f"gradient raised {error!r} {_where(active[order], values[order])}.") from error
        if slopes.shape != active.shape or np.isnan(slopes).any():
            raise InputError(
                f"gradient must return one number for each active variable, but gave {slopes} "
                f"{_where(active[order], values[order])}."
            )
        result = np.empty(len(active))
        result[order] = slopes / self._temperature
        return result

    def connect(self) -> tuple[Callee, Any]:
        errors: list[BaseException] = []

        def callback(count: int, variables: Any, values: Any, gradient: Any, wanted: int) -> float:
            try:
                active = np.array(variables[:count], dtype=np.int64)
                theta = np.array(values[:count], dtype=float)
                if not wanted:
                    return self.value(active, theta)
                slopes = self.gradient(active, theta)
                ctypes.memmove(gradient, slopes.ctypes.data, slopes.nbytes)
                return 0.0
            except BaseException as error:  # nothing may propagate through compiled code
                errors.append(error)
                return math.nan

        function = _CALLBACK(callback)
        address = ctypes.cast(function, ctypes.c_void_p).value or 0
        empty = np.empty(0)
        callee = Callee(address, self._gradient is not None, NO_COLUMNS, data=empty, weights=empty, offset=empty)
        return callee, _Connection(function, errors)

    def failure(self, connection: _Connection) -> BaseException | None:
        return connection.errors[0] if connection.errors else None

    def feasible(self, fixed: Array, free: Array, spread: float, rng: Any) -> Point:
        active = fixed
        values = np.zeros(len(fixed))
        for _ in range(_STARTS):
            if self.value(active, values) > -math.inf:
                return Point(active, values)
            size = rng.integers(min(len(free), _START_SIZE) + 1)
            active = np.append(fixed, rng.choice(free, size, replace=False))
            values = rng.normal(0, spread, len(active))
        raise InputError(
            f"log_likelihood is -inf at zero and at {_STARTS} random points, so there is nowhere to start."
        )

    def _moved(self, point: Point, *moves: tuple[int, float]) -> float:
        """ℓ after each move (j, step) has added its step to θ_j, which makes j active if it was not."""
        theta = dict(zip(point.variables.tolist(), point.values.tolist(), strict=True))
        for j, step in moves:
            theta[j] = theta.get(j, 0.0) + step
        return self.value(np.array(list(theta), dtype=np.int64), np.array(list(theta.values()), dtype=float))

    def _bend(self, point: Point, centre: float, j: int, spread: float) -> float:
        """−∂²ℓ/∂θ_j² over a step of the posterior's own width, which suits an ℓ with kinks. One-sided, for bounds.

        ``centre`` is ℓ at the point, and ``spread`` the slab's standard deviation. The step is kept in ``_steps``.
        """
        step = spread / 10 if np.isnan(self._steps[j]) else self._steps[j]
        for _ in range(_STEP_TRIES):
            self._steps[j] = step
            near = self._moved(point, (j, step))
            far = self._moved(point, (j, 2 * step))
            if min(near, far) == -math.inf:
                step /= -2  # past a bound: a shorter step, the other way
                continue
            bend = max(2 * near - far - centre, 0) / step**2
            fitting = 0.5 / math.sqrt(bend + spread**-2)
            if _STEP_RATIOS[0] < fitting / abs(step) < _STEP_RATIOS[1]:
                return bend
            step = math.copysign(math.sqrt(fitting * abs(step)), step)  # half way there, in the log
        return 0.0

    def curvature(self, points: list[Point], likely: Array, spread: float) -> tuple[Array, Array]:
        """By differences, at the last point alone. The intercept's place is left at 0."""
        point = points[-1]
        centre = self._moved(point)
        diagonal = np.array([self._bend(point, centre, j, spread) for j in range(self.p)])
        self._likely = likely
        self._block = self._dense_block(point, centre, likely, diagonal[likely])
        return np.pad(self._block, (0, 1)), np.append(diagonal, 0.0)

    def _dense_block(self, point: Point, centre: float, likely: Array, bends: Array) -> Array:
        """The curvature among the ``likely`` variables, whose own are ``bends``. Negative eigenvalues change sign."""
        steps = self._steps[likely]
        moves = list(zip(likely.tolist(), steps, strict=True))
        alone = [self._moved(point, move) for move in moves]
        block = np.diag(bends * steps**2)  # in units of the steps
        for a, b in combinations(range(len(moves)), 2):
            cross = alone[a] + alone[b] - centre - self._moved(point, moves[a], moves[b])
            if math.isfinite(cross):
                block[a, b] = block[b, a] = cross
        values, vectors = np.linalg.eigh(block)
        return (vectors * np.abs(values)) @ vectors.T / np.outer(steps, steps)

    def slopes(self, points: list[Point]) -> Array:
        """By differences over a hundredth of a step, at the last point alone."""
        point = points[-1]
        centre = self._moved(point)
        steps = self._steps / 100
        slopes = np.array([self._moved(point, (j, step)) - centre for j, step in enumerate(steps)]) / steps
        return np.append(np.where(np.isfinite(slopes), slopes, 0), 0.0)

    def z_scores(self, point: Point, diagonal: Array) -> Array:
        least = 1e-6 / self._steps**2  # for a variable in which ℓ is straight
        return self.slopes([point])[:-1] / np.sqrt(np.maximum(diagonal[:-1], least))

    def hidden_groups(self, point: Point, diagonal: Array, open_to_add: Array) -> list[tuple[int, ...]]:
        """Among the variables of the latest dense block."""
        likely = self._likely
        groups = groups_from_gram(self._block, self._block.diagonal().copy(), _NOMINAL_ROWS)
        found = hidden_groups(groups, self.z_scores(point, diagonal)[likely], open_to_add[likely])
        return [tuple(sorted(likely[list(members)].tolist())) for members in found]

    def check_gradient(self, point: Point, spread: float, rng: Any) -> None:
        """Compare the user's gradient with central differences at a few random points near ``point``."""
        centre = self._moved(point)
        checked = rng.permutation(self.p)[:_CHECKED]
        for extra in np.array_split(checked, math.ceil(len(checked) / _CHECKED_AT_ONCE)):
            active = np.union1d(point.variables, extra)
            for j in active:
                self._bend(point, centre, j, spread)  # which finds its step
            values = self._steps[active] * rng.uniform(0.2, 1, len(active))  # away from 0, where ℓ may have a kink
            values[np.searchsorted(active, point.variables)] += point.values
            if self.value(active, values) == -math.inf:
                continue
            for j, claimed in zip(active, self.gradient(active, values), strict=True):
                self._check_slope(Point(active, values), j, claimed)

    def _check_slope(self, point: Point, j: int, claimed: float) -> None:
        """Refuse a ``claimed`` ∂ℓ/∂θ_j that differences of every width contradict."""
        step = abs(self._steps[j])
        widths = step * _DIFFERENCES
        rises = np.array([self._moved(point, (j, width)) - self._moved(point, (j, -width)) for width in widths])
        slopes = rises / (2 * widths)
        allowed = _RELATIVE_ERROR * np.abs(slopes) + _ERROR_A_STEP / step
        if np.isfinite(slopes).all() and (np.abs(slopes - claimed) > allowed).all():
            raise InputError(
                f"gradient gives {claimed * self._temperature:.6g} for variable {j}, but differences "
                f"of log_likelihood give {slopes[-1] * self._temperature:.6g}, {_where(point.variables, point.values)}."
            )
