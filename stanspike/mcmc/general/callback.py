"""A plain Python ℓ as the general engine's target: compiled code calls back, and curvature comes from differences."""

import ctypes
import math
from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np

from ...core.neighbours import groups_from_gram
from ...runtime.columns import NO_COLUMNS
from ...runtime.compiled import Array
from ...runtime.errors import InputError
from ..valleys import hidden_groups
from .target import Callee, Point

_NOMINAL_ROWS = 200  # a user's ℓ has no rows to say how much correlation is chance
_VECTOR = ctypes.POINTER(ctypes.c_double)
_CALLBACK = ctypes.CFUNCTYPE(
    ctypes.c_double, ctypes.c_int64, ctypes.POINTER(ctypes.c_int64), _VECTOR, _VECTOR, ctypes.c_int64
)


def _where(active: Array, values: Array) -> str:
    return f"at active={active.tolist()}, values={values.tolist()}"


class PythonTarget:
    intercept: float | None = None
    parameter_names: tuple[str, ...] = ()
    cost, most_dense, rows = 20.0, 40, 0

    def __init__(
        self, function: Callable[..., Any], gradient: Callable[..., Any] | None, p: int, temperature: float
    ) -> None:
        self._function, self._gradient, self.p, self._temperature = function, gradient, p, temperature
        self._steps = np.full(p, np.nan)  # for each variable, a signed step of about half a standard deviation
        self._dense = np.empty(0, dtype=np.int64), np.empty((0, 0))

    def value(self, active: Array, values: Array) -> float:
        """ℓ / temperature. The user's function gets its own arrays, in increasing order of ``active``."""
        order = active.argsort()
        try:
            value = float(self._function(active[order], values[order]))
        except Exception as error:
            raise InputError(f"log_likelihood raised {error!r} {_where(active[order], values[order])}.") from error
        if not value < math.inf:
            raise InputError(
                f"log_likelihood returned {value} {_where(active[order], values[order])}. "
                "Return -inf for a point that is impossible."
            )
        return value / self._temperature

    def gradient(self, active: Array, values: Array) -> Array:
        order, result = active.argsort(), np.empty(len(active))
        assert self._gradient is not None
        try:
            slopes = np.asarray(self._gradient(active[order], values[order]), dtype=float)
        except Exception as error:
            raise InputError(f"gradient raised {error!r} {_where(active[order], values[order])}.") from error
        if slopes.shape != result.shape or np.isnan(slopes).any():
            raise InputError(
                f"gradient must return one number for each active variable, but gave {slopes} "
                f"{_where(active[order], values[order])}."
            )
        result[order] = slopes / self._temperature
        return result

    def connect(self) -> tuple[Callee, Any]:
        errors: list[BaseException] = []

        def callback(count: int, variables: Any, values: Any, gradient: Any, wanted: int) -> float:
            try:
                point = np.array(variables[:count], dtype=np.int64), np.array(values[:count], dtype=float)
                if not wanted:
                    return self.value(*point)
                slopes = self.gradient(*point)
                ctypes.memmove(gradient, slopes.ctypes.data, slopes.nbytes)
                return 0.0
            except BaseException as error:  # nothing may propagate through compiled code
                errors.append(error)
                return math.nan

        function, empty = _CALLBACK(callback), np.empty(0)
        address = ctypes.cast(function, ctypes.c_void_p).value or 0
        return Callee(address, self._gradient is not None, NO_COLUMNS, empty, empty, empty), (function, errors)

    def failure(self, connection: Any) -> BaseException | None:
        return next(iter(connection[1]), None)

    def feasible(self, fixed: Array, free: Array, spread: float, rng: Any) -> Point:
        active, values = fixed, np.zeros(len(fixed))
        for _ in range(1000):
            if self.value(active, values) > -math.inf:
                return Point(active, values)
            active = np.append(fixed, rng.choice(free, rng.integers(min(len(free), 5) + 1), replace=False))
            values = rng.normal(0, spread, len(active))
        raise InputError("log_likelihood is -inf at zero and at 1000 random points, so there is nowhere to start.")

    def _moved(self, point: Point, *moves: tuple[int, float]) -> float:
        theta = dict(zip(point.variables.tolist(), point.values.tolist(), strict=True))
        for j, step in moves:
            theta[j] = theta.get(j, 0.0) + step
        return self.value(np.array(list(theta), dtype=np.int64), np.array(list(theta.values()), dtype=float))

    def _bend(self, point: Point, centre: float, j: int, spread: float) -> float:
        """−∂²ℓ/∂θ_j² over a step of the posterior's own width, which suits an ℓ with kinks. One-sided, for bounds."""
        step = spread / 10 if np.isnan(self._steps[j]) else self._steps[j]
        for _ in range(24):
            self._steps[j] = step
            near, far = self._moved(point, (j, step)), self._moved(point, (j, 2 * step))
            if min(near, far) == -math.inf:
                step /= -2
                continue
            bend = max(2 * near - far - centre, 0) / step**2
            fitting = 0.5 / math.sqrt(bend + spread**-2)
            if 0.3 < fitting / abs(step) < 3:
                return bend
            step = math.copysign(math.sqrt(fitting * abs(step)), step)
        return 0.0

    def curvature(self, points: list[Point], likely: Array, spread: float) -> tuple[Array, Array]:
        point = points[-1]
        centre = self._moved(point)
        diagonal = np.array([self._bend(point, centre, j, spread) for j in range(self.p)])
        steps = self._steps[likely]
        moves = list(zip(likely.tolist(), steps, strict=True))
        single, block = [self._moved(point, move) for move in moves], np.diag(diagonal[likely] * steps**2)
        for a, b in combinations(range(len(moves)), 2):
            cross = single[a] + single[b] - centre - self._moved(point, moves[a], moves[b])
            block[a, b] = block[b, a] = cross if math.isfinite(cross) else 0.0
        values, vectors = np.linalg.eigh(block)
        self._dense = likely, (vectors * np.abs(values)) @ vectors.T / np.outer(steps, steps)
        return np.pad(self._dense[1], (0, 1)), np.append(diagonal, 0.0)

    def slopes(self, points: list[Point]) -> Array:
        """By differences, at the last point alone."""
        centre, steps = self._moved(points[-1]), self._steps / 100
        slopes = np.array([self._moved(points[-1], (j, step)) - centre for j, step in enumerate(steps)]) / steps
        return np.append(np.where(np.isfinite(slopes), slopes, 0), 0.0)

    def z_scores(self, point: Point, diagonal: Array) -> Array:
        return self.slopes([point])[:-1] / np.sqrt(np.maximum(diagonal[:-1], 1e-6 / self._steps**2))

    def hidden_groups(self, point: Point, diagonal: Array, open_to_add: Array) -> list[tuple[int, ...]]:
        likely, block = self._dense
        groups = groups_from_gram(block, block.diagonal().copy(), _NOMINAL_ROWS)
        found = hidden_groups(groups, self.z_scores(point, diagonal)[likely], open_to_add[likely])
        return [tuple(sorted(likely[list(members)].tolist())) for members in found]

    def check_gradient(self, point: Point, spread: float, rng: Any) -> None:
        """Compare the user's gradient with central differences at a few random points near ``point``."""
        centre = self._moved(point)
        for extra in np.array_split(rng.permutation(self.p)[:60], math.ceil(min(self.p, 60) / 4)):
            active = np.union1d(point.variables, extra)
            for j in active:
                self._bend(point, centre, j, spread)
            values = self._steps[active] * rng.uniform(0.2, 1, len(active))
            values[np.searchsorted(active, point.variables)] += point.values
            if self.value(active, values) == -math.inf:
                continue
            for j, claimed in zip(active, self.gradient(active, values), strict=True):
                here, unit = Point(active, values), abs(self._steps[j])
                slopes = np.array(
                    [
                        (self._moved(here, (j, h)) - self._moved(here, (j, -h))) / (2 * h)
                        for h in unit * np.array([1e-2, 1e-4])
                    ]
                )  # the second misses a nearby kink
                if np.isfinite(slopes).all() and (np.abs(slopes - claimed) > 0.01 * np.abs(slopes) + 1e-3 / unit).all():
                    raise InputError(
                        f"gradient gives {claimed * self._temperature:.6g} for variable {j}, but differences "
                        f"of log_likelihood give {slopes[1] * self._temperature:.6g}, {_where(active, values)}."
                    )
