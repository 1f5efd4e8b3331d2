"""The spiked covariance model's data, and quick estimates of its components to start from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from ..runtime.compiled import Array, Rng
from .design import Design

_POOL = 150  # columns from each of three rankings
_EXPLICIT = 3000  # the most rows for which XX' is formed


@dataclass
class SpikedData:
    """Rows with the sample's X'X: the data, or a square root of it. They stand for ``dof`` independent observations."""

    design: Design
    dof: float
    centred: bool  # whether the rows sum to zero, so that one of them is redundant
    components: int
    units: Array | None = None  # if the columns were standardized for the engine: the variances that they had

    @cached_property
    def total(self) -> float:
        return float(self.design.diagonal.sum())

    @cached_property
    def scores(self) -> Array:
        """The leading principal components' scores Λ_k U_k, one in each row, without a full SVD."""
        design, rows = self.design, self.design.rows
        count = min(self.components, rows)

        def times(vectors: Array | None) -> Array:
            """XX', or its product with the vectors, summed in a fixed order."""
            blocks = (design.take(np.arange(part.start, part.stop)) for part in design.parts(2**21))
            return sum(block.T @ (block if vectors is None else block @ vectors) for block in blocks)  # type: ignore[return-value]

        if rows <= _EXPLICIT:
            values, vectors = linalg.eigh(times(None), subset_by_index=(rows - count, rows - 1))
        else:
            from scipy.sparse.linalg import LinearOperator, eigsh

            values, vectors = eigsh(
                LinearOperator((rows, rows), times, dtype=float), count, v0=np.cos(np.arange(rows)), tol=1e-3
            )
        return np.pad((vectors * np.sqrt(np.maximum(values, 0))).T[::-1], ((0, self.components - count), (0, 0)))

    @cached_property
    def noise(self) -> float:
        """The mean variance outside the leading components."""
        outside, cells = self.total - (self.scores**2).sum(), self.dof * self.design.usable.sum()
        lost = self.components * (self.dof + self.design.usable.sum() - self.components)
        return max(outside / max(cells - lost, 1), 1e-10 * self.total / cells)

    @cached_property
    def pool(self) -> tuple[Array, Array]:
        """Columns that stand out in variance, in a leading component or in correlation with others; and their
        covariance.
        """
        design = self.design
        columns = np.flatnonzero(design.usable)
        if len(columns) > 3 * _POOL:
            members, inverse = design.groups
            linked = np.zeros(design.p)
            linked[members[:, 0]] = inverse[:, 0, 0]
            loadings = np.abs(design.cross(self.scores))
            loadings /= np.maximum(np.linalg.norm(loadings, axis=1, keepdims=True), 1e-300)
            rankings = (design.diagonal if self.units is None else self.units, loadings.max(axis=0), linked)
            columns = np.unique([columns[np.argsort(-own[columns], kind="stable")[:_POOL]] for own in rankings])
        return columns, design.block(columns) / self.dof

    def _seeds(self, covariance: Array) -> list[int]:
        """A few columns of the pool that stand out, each unlike the earlier ones.

        Standardized columns cannot stand out by their variance, and their few real correlations would drown in the sum
        of the others. So they count only those beyond chance, and the two that varied most are tried as well.
        """
        squares, seeds = (covariance - np.eye(len(covariance))) ** 2, list[int]()
        if self.units is not None:
            squares = np.maximum(squares - 2 * np.log(len(squares)) / self.dof, 1e-3 * squares)
            seeds += np.argsort(-self.units[self.pool[0]])[:2].tolist()
        energy, variances = squares.sum(axis=1), covariance.diagonal()
        for _ in range(6):
            seeds.append(seed := int(energy.argmax()))
            energy[covariance[seed] ** 2 > 0.1 * variances * variances[seed]] *= 0.1
        return seeds

    def _gains(self, covariance: Array, members: Array, variances: Array) -> tuple[Array, Array]:
        """What each component adds to the log likelihood, and its ‖θ‖². Standardized members have less noise than the
        other columns, by as much as they have in common.
        """
        if self.units is None:
            variances = np.maximum(variances, 1)
            return self.dof / 2 * (variances - 1 - np.log(variances)), variances - 1
        sizes = np.maximum(members.sum(axis=1), 2)
        means = np.maximum(members @ covariance.diagonal() / sizes, 1e-9)
        variances = np.clip(variances, means, 0.999 * sizes * means)
        noise = (sizes * means - variances) / (sizes - 1)
        gains = np.log(means / variances) + (sizes - 1) * np.log(means / noise)
        return self.dof / 2 * gains * (members.sum(axis=1) > 1), np.maximum(variances - noise, 0)

    def sparse_start(self, strictness: float = 1.0, rng: Rng | None = None) -> Array:
        """(components, p) loadings θ by thresholded power iteration and deflation.

        Each is the best, by penalized likelihood, from the leading eigenvector and from a few single columns. One that
        does not pay for itself is zero. With ``rng`` a close rival may win, so that chains can show it by disagreeing.
        """
        columns, covariance = self.pool
        covariance, result = covariance / self.noise, np.zeros((self.components, self.design.p))
        price = np.log(max(self.design.p, self.dof**0.5, 3))
        for k in range(self.components):
            seeds = self._seeds(covariance)
            starts = np.vstack([covariance[seeds], np.ones(len(columns)) @ covariance])
            for _ in range(10):
                starts[-1] = covariance @ starts[-1] / max(np.abs(starts[-1]).max(), 1e-300)
            starts[:-1] = np.eye(len(columns))[seeds]
            vectors, variances = _thresholded_power(covariance, starts, strictness**2 * 2 * price / self.dof)
            gains, signals = self._gains(covariance, vectors != 0, variances)
            gains -= price * ((vectors != 0).sum(axis=1) + 1)
            best = (gains + (0 if rng is None else rng.gumbel(0, 8, len(gains)) * (gains > 0))).argmax()
            if gains[best] > 0:
                theta = vectors[best] * np.sqrt(signals[best])
                result[k, columns] = theta * np.sqrt(self.noise)
                covariance = covariance - np.outer(theta, theta)
        return result


def _thresholded_power(covariance: Array, vectors: Array, threshold: float) -> tuple[Array, Any]:
    """Unit vectors, and their variances, after steps that drop each entry whose squared score is below the
    threshold.
    """
    for step in range(13):
        vectors = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
        products = vectors @ covariance
        variances = (products * vectors).sum(axis=1)
        if step < 12:
            vectors = products * (products**2 > threshold * variances[:, None])
    return vectors, variances
