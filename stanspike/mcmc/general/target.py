"""What the general engine needs from a quasi-likelihood ℓ. Coordinate p, where there is one, is the intercept."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from ...runtime.columns import Columns
from ...runtime.compiled import Array
from ...runtime.references import by_reference


@by_reference
class Callee(NamedTuple):
    """How compiled code reaches ℓ.

    With rows (``columns.n`` > 0), ``address`` is a family's function of η. Without, it is a function of
    ``(count, variables, values, gradient, wanted)`` that returns ℓ or, if ``wanted``, writes its gradient.
    """

    address: int
    has_gradient: bool
    columns: Columns
    data: Array
    weights: Array
    offset: Array


class Point(NamedTuple):
    variables: Array
    values: Array
    parameters: Array = np.ones(2)  # the family's own, made up to two with ones


@by_reference
class Curvature(NamedTuple):
    """A fixed stand-in for −∇²ℓ: a dense block for the likely coordinates, and diagonal for the rest."""

    slot: Array  # (p + 1,) each coordinate's row of the block, or −1
    block: Array
    diagonal: Array  # (p + 1,)


class Target(Protocol):
    p: int
    rows: int  # 0 if ℓ is not a sum over rows
    intercept: float | None  # its first value, if there is one
    parameter_names: tuple[str, ...]  # of the family's own parameters that are learned
    cost: float  # of one evaluation, in steps of the linear engine
    most_dense: int  # the largest affordable block of the curvature

    def connect(self) -> tuple[Callee, Any]:
        """One chain's access to ℓ, and an object to keep alive and pass to ``failure``."""

    def failure(self, connection: Any) -> BaseException | None:
        """What went wrong inside ℓ, if anything."""

    def feasible(self, fixed: Array, free: Array, spread: float, rng: Any) -> Point:
        """A point where ℓ is finite, holding the ``fixed`` variables and perhaps some ``free`` ones."""

    def curvature(self, points: list[Point], likely: Array, spread: float) -> tuple[Array, Array]:
        """Around the points: the block for the ``likely`` variables and then the intercept, and the diagonal."""

    def slopes(self, points: list[Point]) -> Array:
        """ℓ's gradient around the points, in every variable and then the intercept."""

    def z_scores(self, point: Point, diagonal: Array) -> Array:
        """Each variable's slope of ℓ over the root of its curvature."""

    def hidden_groups(self, point: Point, diagonal: Array, open_to_add: Array) -> list[tuple[int, ...]]:
        """Sets of variables that would raise ℓ only together."""
