"""A family's ℓ over the rows of a design, as the general engine's target."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from ...core.design import Design
from ...likelihoods.base import Family, Observed, at_least_two
from ...runtime.compiled import Array
from ..valleys import hidden_groups
from .target import Callee, Point

_ROWS_A_STEP = 50  # for which ℓ is evaluated in the time of one step, roughly
_COLUMNS_AT_ONCE = 32  # that are copied out of the design, which bounds the memory
_NEARLY_ALL = 1 - 1e-9  # of a family's coupling is subtracted, so that rounding leaves no negative curvature


@dataclass
class RowTarget:
    """A ``Target``, whose methods are described there."""

    design: Design
    family: Family
    observed: Observed
    weights: Array
    offset: Array  # on the engine's scale
    has_intercept: bool

    def __post_init__(self) -> None:
        self.p = self.design.p
        self.rows = self.design.rows
        self.most_dense = 400  # the block costs the rows times its square, at each tuning
        self.intercept = float(self.observed.start) if self.has_intercept else None
        self.parameter_names = self.family.parameters[: len(self.observed.parameters)]
        self.cost = 1 + self.rows / _ROWS_A_STEP
        self._callee = Callee(
            address=self.family.rows.compiled.address,
            has_gradient=True,
            columns=self.design.unweighted,
            data=np.array(self.observed.data, dtype=float),
            weights=np.array(self.weights, dtype=float),
            offset=np.array(self.offset, dtype=float),
        )

    def connect(self) -> tuple[Callee, Any]:
        return self._callee, None

    def failure(self, connection: Any) -> BaseException | None:
        return None

    def feasible(self, fixed: Array, free: Array, spread: float, rng: Any) -> Point:
        return Point(fixed, np.zeros(len(fixed)), at_least_two(self.observed.parameters))

    def predictor(self, point: Point) -> Array:
        """η, with the offset and any intercept."""
        is_column = point.variables < self.p
        linear = self.design.combine(point.variables[is_column], point.values[is_column], weighted=False)
        return self.offset + point.values[~is_column].sum() + linear

    def curvature(self, points: list[Point], likely: Array, spread: float) -> tuple[Array, Array]:
        design = self.design
        design.keep_columns(likely)
        predictors = [self.predictor(point) for point in points]
        if self.family.coupled:  # too dear to find at each point
            eta = np.mean(predictors, axis=0)
            block = self._block(likely, self._row_curvature(eta, points[0]))
            parts = [self.family.coupling(eta, columns) for columns in self._columns(likely)]
            root = np.vstack(parts)
            block[:-1, :-1] -= _NEARLY_ALL * root @ root.T
        else:
            at_each = [self._row_curvature(eta, point) for eta, point in zip(predictors, points, strict=True)]
            block = self._block(likely, np.mean(at_each, axis=0))
        total = block[-1, -1]
        return block, np.append(design.diagonal * total / design.n, total)  # as if all rows had the mean curvature

    def _row_curvature(self, eta: Array, point: Point) -> Array:
        return self.family.curvature(eta, self.observed.data[: self.rows], point.parameters)

    def _columns(self, variables: Array) -> Iterator[Array]:
        """Their columns, as rows, a few at a time."""
        for part in np.array_split(variables, 1 + len(variables) // _COLUMNS_AT_ONCE):
            yield self.design.take(part, weighted=False)

    def _block(self, likely: Array, row_curvature: Array) -> Array:
        """X'WX for the ``likely`` columns and then a column of ones, with W the rows' weights times their curvature."""
        block = np.full((len(likely) + 1, len(likely) + 1), row_curvature @ self.weights)
        block[:-1, :-1] = self.design.products(likely, row_curvature)
        weighted = row_curvature * self.weights
        border = np.concatenate([columns @ weighted for columns in self._columns(likely)])
        block[-1, :-1] = border
        block[:-1, -1] = border
        return block

    def slopes(self, points: list[Point]) -> Array:
        data = self.observed.data
        scores = [self.family.score(self.predictor(point), data, self.weights, point.parameters) for point in points]
        score = np.mean(scores, axis=0)
        root_weights = np.sqrt(np.where(self.weights > 0, self.weights, 1))  # which the design's columns carry too
        return np.append(self.design.cross(score / root_weights), score.sum())

    def z_scores(self, point: Point, diagonal: Array) -> Array:
        return self.slopes([point])[:-1] / np.sqrt(np.maximum(diagonal[:-1], 1e-100))

    def hidden_groups(self, point: Point, diagonal: Array, open_to_add: Array) -> list[tuple[int, ...]]:
        if len(self.design.groups.members) == 0:
            return []
        return hidden_groups(self.design.groups, self.z_scores(point, diagonal), open_to_add)

    def mode(self, columns: Array, variance: float) -> tuple[Array, Array, Array]:
        """A model's mode, with any intercept last; the family's parameters; and the standard deviations there.

        The model has these ``columns``, under a slab of this ``variance``.
        """
        variables = columns
        start = np.zeros(len(columns))
        if self.has_intercept:
            variables = np.append(variables, self.p)
            start = np.append(start, self.observed.start)
        count = len(variables)

        def as_point(vector: Array) -> Point:
            """The optimizer's vector has the variables' values, and then the logs of the family's parameters."""
            return Point(variables, vector[:count], np.exp(np.append(vector[count:], [0, 0])))

        def loss(vector: Array) -> float:
            point = as_point(vector)
            value, _ = self.family.evaluate(self.predictor(point), self.observed.data, self.weights, point.parameters)
            theta = vector[: len(columns)]
            return (theta @ theta / 2 / variance - value) / self.design.n

        start = np.append(start, np.log(self.observed.parameters))
        mode = as_point(scipy.optimize.minimize(loss, start, method="BFGS").x)
        block, _ = self.curvature([mode], columns, 1.0)
        prior_precision = np.where(variables < self.p, 1 / variance, 0.0)  # the intercept's prior is flat
        covariance = np.linalg.inv(block[:count, :count] + np.diag(prior_precision))
        return mode.values, mode.parameters, np.sqrt(covariance.diagonal())
