"""The noise of z-scores whose correlations come from another sample: z ~ N(Rb, aR + sI).

A panel of B people adds about (b'Rb/B)·R to z's covariance, which is a. Variants typed in different people, imputation
and rounding add noise that R does not share, which is s. Both leave z's mean alone, as shrinking R would not. They are
learned with b integrated out under N(0, τI), which adds τR², so that one eigendecomposition serves throughout.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ...runtime.compiled import Array

LEAST_INDEPENDENT = 2e-5  # s: what float32 storage and six printed digits leave
_NULL_EIGENVALUE = 1e-8  # below this an eigenvalue of a correlation matrix is rounding
_STARTS = (1e-4, 0.1)  # of s: the likelihood may have one mode for agreement and one for mismatch

Range = tuple[float, float]


class Noise(NamedTuple):
    scale: float  # a
    independent: float  # s
    background: float  # τ

    def variances(self, values: Array) -> Array:
        """Along the eigenvectors of R that have these eigenvalues."""
        return self.scale * values + self.independent + self.background * values**2


NO_BACKGROUND = (1e-9, 1e-9)  # τ is learned as a logarithm, so this stands for 0
ANY_BACKGROUND = (1e-9, 1e9)


class Bounds(NamedTuple):
    """Where each part of a ``Noise`` is looked for."""

    scale: Range
    independent: Range
    background: Range = ANY_BACKGROUND


def exactly(value: float) -> Range:
    return value, value


class Spectrum(NamedTuple):
    """R's positive eigenvalues and their vectors."""

    values: Array
    vectors: Array
    lowest: float = 0.0  # its most negative eigenvalue, if it has one

    @classmethod
    def of(cls, matrix: Array) -> "Spectrum":
        values, vectors = np.linalg.eigh(matrix)
        kept = values > _NULL_EIGENVALUE
        return cls(values[kept], vectors[:, kept], min(float(values[0]), 0.0))

    @classmethod
    def of_root(cls, root: Array) -> "Spectrum":
        """For R = root · root'."""
        values, vectors = np.linalg.eigh(root.T @ root)
        kept = values > _NULL_EIGENVALUE
        return cls(values[kept], root @ (vectors[:, kept] / np.sqrt(values[kept])))

    def rescaled(self, gain: Array) -> "Spectrum":
        """Of R with each row and column multiplied by its gain."""
        root = self.vectors * gain[:, None] * np.sqrt(self.values)
        return self.of_root(root)._replace(lowest=self.lowest)

    def columns(self, variants: list[int]) -> Array:
        """These columns of R."""
        return self.vectors @ (self.vectors[variants] * self.values).T

    def learn(self, z: Array, bounds: Bounds, absent: int = 0) -> tuple[Noise, float]:
        """The likeliest noise within the bounds, and minus twice its log likelihood.

        ``absent`` of the z-scores have been replaced, and say nothing of the noise.
        """
        squares = (z @ self.vectors) ** 2
        null_dimensions = max(len(z) - absent - len(squares), 0)  # in which R has no variance, and only s acts
        null_squares = max(z @ z - squares.sum(), 0.0)
        powers = np.array([self.values, np.ones(len(squares)), self.values**2])

        def loss(logs: Array) -> tuple[float, Array]:
            parts = np.exp(logs)
            variances = parts @ powers
            value = (np.log(variances) + squares / variances).sum()
            slopes = parts * (powers @ ((1 - squares / variances) / variances))
            slopes[1] += null_dimensions - null_squares / parts[1]
            return value + null_dimensions * logs[1] + null_squares / parts[1], slopes

        box = np.log(bounds)
        background = z @ z / (powers[2].sum() + 1) + 1e-6  # which would explain all of z
        starts = [np.clip(np.log([1, independent, background]), *box.T) for independent in _STARTS]
        optima = [scipy.optimize.minimize(loss, start, jac=True, bounds=box) for start in starts]
        best = min(optima, key=lambda optimum: optimum.fun)
        return Noise(*np.exp(best.x).tolist()), float(best.fun)
