"""A family's ℓ over the rows of a design, as the general engine's target."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.design import Design
from ...likelihoods.base import Family, Observed
from ...runtime.compiled import Array
from ..valleys import hidden_groups
from .target import PARAMETERS, Callee, Point


@dataclass
class RowTarget:
    design: Design
    family: Family
    observed: Observed
    weights: Array
    offset: Array  # on the engine's scale
    has_intercept: bool

    def __post_init__(self) -> None:
        self.p, self.most_dense = self.design.p, 400
        self.intercept = float(self.observed.start) if self.has_intercept else None
        self.parameter_names = self.family.parameters[: len(self.observed.parameters)]
        self.cost = min(1 + self.design.rows / 40, 50)
        arrays = (np.array(own, dtype=float) for own in (self.observed.data, self.weights, self.offset))
        self._callee = Callee(self.family.rows.compiled.address, True, self.design.unweighted, *arrays)

    def connect(self) -> tuple[Callee, Any]:
        return self._callee, None

    def failure(self, connection: Any) -> BaseException | None:
        return None

    def feasible(self, fixed: Array, free: Array, spread: float, rng: Any) -> Point:
        return Point(fixed, np.zeros(len(fixed)), np.append(self.observed.parameters, np.ones(PARAMETERS))[:PARAMETERS])

    def predictor(self, point: Point) -> Array:
        slopes = point.variables < self.p
        linear = self.design.combine(point.variables[slopes], point.values[slopes], weighted=False)
        return self.offset + point.values[~slopes].sum() + linear

    def curvature(self, points: list[Point], likely: Array, spread: float) -> tuple[Array, Array]:
        y, design = self.observed.data[: self.design.rows], self.design
        information = np.mean([self.family.information(self.predictor(own), y, own.parameters) for own in points], 0)
        total = information @ self.weights
        block = np.full((len(likely) + 1, len(likely) + 1), total)
        block[:-1, :-1] = design.products(likely, information)
        border = [
            design.take(part, weighted=False) @ (information * self.weights)
            for part in np.array_split(likely, 1 + len(likely) // 32)
        ]
        block[-1, :-1] = block[:-1, -1] = np.concatenate(border)
        return block, np.append(design.diagonal * total / design.n, total)

    def z_scores(self, point: Point, diagonal: Array) -> Array:
        score = self.family.score(self.predictor(point), self.observed.data, self.weights, point.parameters)
        slopes = self.design.cross(score / np.sqrt(np.where(self.weights > 0, self.weights, 1)))
        return slopes / np.sqrt(np.maximum(diagonal[:-1], 1e-100))

    def hidden_groups(self, point: Point, diagonal: Array, open_to_add: Array) -> list[tuple[int, ...]]:
        if len(self.design.groups.members) == 0:
            return []
        return hidden_groups(self.design.groups, self.z_scores(point, diagonal), open_to_add)
