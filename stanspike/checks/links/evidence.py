"""What the rows say of each link in one small regression."""

from typing import NamedTuple

import numpy as np

from ...core.design import Design
from ...runtime.compiled import Array


class Evidence(NamedTuple):
    """One entry for each link."""

    squared_z: Array
    sandwich: Array  # its sandwich variance over the model's
    rows: Array  # the two that support it most
    left: Array  # z² without those
    wildness: Array  # how far out they lie, in the other rows' standard deviations

    @classmethod
    def join(cls, parts: list["Evidence"]) -> "Evidence":
        nothing = cls(np.empty(0), np.empty(0), np.empty((0, 2), int), np.empty(0), np.empty(0))
        return cls(*(np.concatenate(own) for own in zip(nothing, *parts, strict=True)))


def standardized(series: Array) -> Array:
    """Each row with mean 0 and variance 1; or all zeros if next to nothing is left of a variance of 1."""
    series = series - series.mean(axis=-1, keepdims=True)
    spread = series.std(axis=-1, keepdims=True)
    return series / np.where(spread > 1e-4, spread, np.inf)


def standard_columns(design: Design, columns: Array) -> Array:
    """One standardized series for each."""
    return standardized(design.take(columns) / np.sqrt(design.diagonal[columns, None] / design.n))


def evenly(values: Array, most: int) -> Array:
    return values[:: -(-len(values) // most) or 1]


def squared_z(correlation: Array, dof: float) -> Array:
    return -dof * np.log1p(-np.minimum(correlation.astype(float) ** 2, 1 - 1e-12))


def examine(y: Array, columns: Array, tested: Array) -> tuple[Array, Evidence]:
    """y's standardized residual on the (k, n) ``columns``, and its links with those at the ``tested`` positions.

    All are standardized. The rows are left out by refitting, as a row that carries a link often has a leverage of 1.
    """
    n, j = len(y), tested + 2
    vectors, dof = np.vstack([y, np.ones(n), columns]), max(n - len(columns) - 1, 3)
    gram = vectors @ vectors.T + np.diag(1e-9 * n * (np.arange(len(vectors)) != 1))
    inverse = np.linalg.inv(gram)
    residual = inverse[0] @ vectors / inverse[0, 0]
    if len(tested) == 0:
        return standardized(residual), Evidence.join([])
    slope = -inverse[0, j] / inverse[0, 0]
    # What the other columns leave of each tested one, and of y.
    weights = inverse[j] + slope[:, None] * inverse[0]
    v = weights / weights[np.arange(len(j)), j, None] @ vectors
    u = residual + slope[:, None] * v
    rows = np.argpartition(-np.sign(slope)[:, None] * u * v, 1, axis=1)[:, :2]
    dropped, each = vectors.T[rows], np.arange(len(j))
    without = np.linalg.inv(gram - dropped.mT @ dropped)
    yy, yx, xx = without[:, 0, 0], without[each, 0, j], without[each, j, j]
    left = np.maximum(-np.sign(slope) * yx / np.sqrt(np.abs(yy * xx)), 0)
    kept = np.abs(np.array([yy, xx])) * np.maximum(1 - left**2, 1e-12) * (dof - 2)
    wildness = np.abs(np.array([u[each[:, None], rows], v[each[:, None], rows]])) * np.sqrt(kept)[..., None]
    return standardized(residual), Evidence(
        squared_z(inverse[0, j] / np.sqrt(inverse[0, 0] * inverse[j, j]), dof),
        v**2 @ residual**2 / ((v**2).sum(axis=1) * np.mean(residual**2) + 1e-300),
        rows,
        squared_z(left, dof - 2),
        wildness.max(axis=(0, 2)),
    )
