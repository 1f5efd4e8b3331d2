"""What the rows say of each link in one small regression."""

import math
from typing import NamedTuple

import numpy as np

from ...core.design import Design
from ...runtime.compiled import Array
from ..limits import TINY

_LEAST_SPREAD = 1e-4  # of a series that had a spread of 1. Less is rounding, or what the ridge leaves of an exact fit
_RIDGE = 1e-9  # for each row, so that copies among the columns can be inverted
_LEAST_UNEXPLAINED = 1e-12  # 1 − r², which keeps a perfect correlation's z² finite
_LEAST_DOF = 3  # so that one is left without the dropped rows
_DROPPED = 2  # rows, in asking whether a few carry a link

# A small regression's vectors are the response, a constant and then the columns.
_RESPONSE = 0
_CONSTANT = 1
_FIRST_COLUMN = 2


class Evidence(NamedTuple):
    """One entry for each link."""

    squared_z: Array
    sandwich: Array  # its sandwich variance over the model's
    rows: Array  # the two that support it most
    left: Array  # z² without those
    wildness: Array  # how far out they lie, in the other rows' standard deviations

    @classmethod
    def of_no_links(cls) -> "Evidence":
        return cls(np.empty(0), np.empty(0), np.empty((0, _DROPPED), int), np.empty(0), np.empty(0))

    @classmethod
    def join(cls, parts: list["Evidence"]) -> "Evidence":
        """The links of several regressions, in order. There may be none."""
        fields = zip(cls.of_no_links(), *parts, strict=True)
        return cls(*(np.concatenate(arrays) for arrays in fields))


def standardized(series: Array) -> Array:
    """Each row with mean 0 and variance 1; or all zeros if next to nothing is left of a variance of 1."""
    series = series - series.mean(axis=-1, keepdims=True)
    spread = series.std(axis=-1, keepdims=True)
    return series / np.where(spread > _LEAST_SPREAD, spread, np.inf)


def standard_columns(design: Design, columns: Array, taken: Array | None = None) -> Array:
    """One standardized series for each column, whatever its units. ``taken`` has them, if they were read already."""
    if taken is None:
        taken = design.take(columns)
    spreads = np.sqrt(design.diagonal[columns, None] / design.n)
    return standardized(taken / spreads)


def evenly(values: Array, most: int) -> Array:
    """At most so many, at equal steps: a sample that needs no seed and favours no part of the table."""
    step = max(math.ceil(len(values) / most), 1)
    return values[::step]


def squared_z(correlation: Array, dof: float) -> Array:
    """The likelihood-ratio statistic −dof·log(1 − r²), which is about χ² on one degree if there is no link."""
    explained = np.minimum(correlation.astype(float) ** 2, 1 - _LEAST_UNEXPLAINED)
    return -dof * np.log1p(-explained)


class _Fit:
    """The least-squares regression of y on a constant and some columns, read off the inverse Gram matrix of all."""

    def __init__(self, y: Array, columns: Array) -> None:
        n = len(y)
        self.vectors = np.vstack([y, np.ones(n), columns])
        self.dof = max(n - len(columns) - 1, _LEAST_DOF)
        ridge = np.full(len(self.vectors), _RIDGE * n)
        ridge[_CONSTANT] = 0
        self.gram = self.vectors @ self.vectors.T + np.diag(ridge)
        self.inverse = np.linalg.inv(self.gram)
        self.residual = self.inverse[_RESPONSE] @ self.vectors / self.inverse[_RESPONSE, _RESPONSE]

    def slopes(self, places: Array) -> Array:
        """The coefficients of the vectors at these places."""
        return -self.inverse[_RESPONSE, places] / self.inverse[_RESPONSE, _RESPONSE]

    def squared_z(self, places: Array) -> Array:
        """From each one's partial correlation with y."""
        inverse = self.inverse
        correlations = inverse[_RESPONSE, places] / np.sqrt(inverse[_RESPONSE, _RESPONSE] * inverse[places, places])
        return squared_z(correlations, self.dof)

    def added_variables(self, places: Array) -> tuple[Array, Array]:
        """For each, what the other columns leave of it and of y: the two axes of its added-variable plot."""
        slopes = self.slopes(places)[:, None]
        weights = self.inverse[places] + slopes * self.inverse[_RESPONSE]  # which give y no part
        own_weights = weights[np.arange(len(places)), places, None]
        x = weights / own_weights @ self.vectors
        return x, self.residual + slopes * x

    def without(self, rows: Array, places: Array) -> tuple[Array, Array]:
        """Refit for each place without its own ``rows``. Formulas for deletion would fail at a leverage of 1.

        Returns the partial correlations, which are 0 where the sign has turned; and, with shape (2, places), the
        reciprocals of the standard deviations of what the other columns leave of y and of the vector.
        """
        dropped = self.vectors.T[rows]
        inverses = np.linalg.inv(self.gram - dropped.mT @ dropped)
        each = np.arange(len(places))
        yy = inverses[:, _RESPONSE, _RESPONSE]
        yx = inverses[each, _RESPONSE, places]
        xx = inverses[each, places, places]
        correlations = np.maximum(-np.sign(self.slopes(places)) * yx / np.sqrt(np.abs(yy * xx)), 0)
        unexplained = np.maximum(1 - correlations**2, _LEAST_UNEXPLAINED)
        precisions = np.abs(np.array([yy, xx])) * unexplained * (self.dof - _DROPPED)
        return correlations, np.sqrt(precisions)


def _sandwich_ratios(x: Array, residual: Array) -> Array:
    """White's (HC0) variance of each slope over the usual one. ``x`` is what the other columns leave of each."""
    usual = (x**2).sum(axis=1) * np.mean(residual**2)
    return x**2 @ residual**2 / (usual + TINY)


def _evidence(fit: _Fit, places: Array) -> Evidence:
    """How strong each link is, and how much of that it owes to unequal noise or to its two best rows."""
    x, y = fit.added_variables(places)
    against = -np.sign(fit.slopes(places))[:, None] * y * x  # each row's part in the slope, the most helpful lowest
    rows = np.argpartition(against, _DROPPED - 1, axis=1)[:, :_DROPPED]
    correlations_left, reciprocal_spreads = fit.without(rows, places)
    their_values = np.array([np.take_along_axis(y, rows, axis=1), np.take_along_axis(x, rows, axis=1)])
    distances = np.abs(their_values) * reciprocal_spreads[..., None]
    return Evidence(
        squared_z=fit.squared_z(places),
        sandwich=_sandwich_ratios(x, fit.residual),
        rows=rows,
        left=squared_z(correlations_left, fit.dof - _DROPPED),
        wildness=distances.max(axis=(0, 2)),
    )


def examine(y: Array, columns: Array, tested: Array) -> tuple[Array, Evidence]:
    """y's standardized residual on the (k, n) ``columns``, and its links with those at the ``tested`` positions.

    y and the columns must be standardized.
    """
    fit = _Fit(y, columns)
    residual = standardized(fit.residual)
    if len(tested) == 0:
        return residual, Evidence.of_no_links()
    return residual, _evidence(fit, tested + _FIRST_COLUMN)
