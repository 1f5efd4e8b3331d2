"""A family's ℓ over the rows of a design, as the general engine's target."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from ...core.design import Design
from ...likelihoods.base import Family, Observed, at_least_two
from ...runtime.compiled import Array
from ..valleys import hidden_groups
from .target import Callee, Point


@dataclass
class RowTarget:
    design: Design
    family: Family
    observed: Observed
    weights: Array
    offset: Array  # on the engine's scale
    has_intercept: bool

    def __post_init__(self) -> None:
        self.p, self.rows, self.most_dense = self.design.p, self.design.rows, 400
        self.intercept = float(self.observed.start) if self.has_intercept else None
        self.parameter_names = self.family.parameters[: len(self.observed.parameters)]
        self.cost = 1 + self.rows / 50
        arrays = (np.array(own, dtype=float) for own in (self.observed.data, self.weights, self.offset))
        self._callee = Callee(self.family.rows.compiled.address, True, self.design.unweighted, *arrays)

    def connect(self) -> tuple[Callee, Any]:
        return self._callee, None

    def failure(self, connection: Any) -> BaseException | None:
        return None

    def feasible(self, fixed: Array, free: Array, spread: float, rng: Any) -> Point:
        return Point(fixed, np.zeros(len(fixed)), at_least_two(self.observed.parameters))

    def predictor(self, point: Point) -> Array:
        slopes = point.variables < self.p
        linear = self.design.combine(point.variables[slopes], point.values[slopes], weighted=False)
        return self.offset + point.values[~slopes].sum() + linear

    def curvature(self, points: list[Point], likely: Array, spread: float) -> tuple[Array, Array]:
        y, design = self.observed.data[: self.design.rows], self.design
        design.keep_columns(likely)
        around = [(self.predictor(own), own.parameters) for own in points]
        if self.family.coupled:  # too dear to find at each point
            around = [(np.mean([eta for eta, _ in around], axis=0), points[0].parameters)]
        information = np.mean([self.family.curvature(eta, y, parameters) for eta, parameters in around], 0)
        total = information @ self.weights
        block = np.full((len(likely) + 1, len(likely) + 1), total)
        block[:-1, :-1] = design.products(likely, information)
        parts = np.array_split(likely, 1 + len(likely) // 32)
        border = [design.take(part, weighted=False) @ (information * self.weights) for part in parts]
        if self.family.coupled:
            root = np.vstack([self.family.coupling(around[0][0], design.take(part, weighted=False)) for part in parts])
            block[:-1, :-1] -= (1 - 1e-9) * root @ root.T
        block[-1, :-1] = block[:-1, -1] = np.concatenate(border)
        return block, np.append(design.diagonal * total / design.n, total)

    def slopes(self, points: list[Point]) -> Array:
        data, weights = self.observed.data, self.weights
        score = np.mean([self.family.score(self.predictor(own), data, weights, own.parameters) for own in points], 0)
        return np.append(self.design.cross(score / np.sqrt(np.where(weights > 0, weights, 1))), score.sum())

    def z_scores(self, point: Point, diagonal: Array) -> Array:
        return self.slopes([point])[:-1] / np.sqrt(np.maximum(diagonal[:-1], 1e-100))

    def hidden_groups(self, point: Point, diagonal: Array, open_to_add: Array) -> list[tuple[int, ...]]:
        if len(self.design.groups.members) == 0:
            return []
        return hidden_groups(self.design.groups, self.z_scores(point, diagonal), open_to_add)

    def mode(self, columns: Array, variance: float) -> tuple[Array, Array, Array]:
        """A model's mode, with any intercept last; the family's parameters; and the standard deviations there."""
        observed, k = self.observed, len(columns)
        variables = np.append(columns, self.p)[: k + self.has_intercept]

        def point(values: Array) -> Point:
            return Point(variables, values[: len(variables)], np.exp(np.append(values[len(variables) :], [0, 0])))

        def loss(values: Array) -> float:
            at = point(values)
            value = self.family.evaluate(self.predictor(at), observed.data, self.weights, at.parameters)[0]
            return (values[:k] @ values[:k] / 2 / variance - value) / self.design.n

        start = np.concatenate([np.zeros(k), [observed.start] * self.has_intercept, np.log(observed.parameters)])
        mode = point(scipy.optimize.minimize(loss, start, method="BFGS").x)
        curvature = self.curvature([mode], columns, 1.0)[0][: len(variables), : len(variables)]
        return (
            mode.values,
            mode.parameters,
            np.sqrt(np.linalg.inv(curvature + np.diag((variables < self.p) / variance)).diagonal()),
        )
