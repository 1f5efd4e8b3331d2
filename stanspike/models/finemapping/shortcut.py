"""Spare a large region its eigendecomposition, where a Cholesky factor can show that z and R agree."""

import numpy as np
from scipy.linalg import lapack, solve_triangular

from ...runtime.compiled import Array
from . import bend
from .agreement import Agreement
from .spectrum import LEAST_INDEPENDENT, Spectrum
from .study import Study

_SMALL = 1200  # variants, or rank, up to which eigenvectors take under a second
_NEARLY_FULL = 0.7  # of the variants: above this rank, decomposing the factor saves nothing
_REPRODUCED = 1e-3  # how nearly the factor must give back R on a probe, if R is to count as semidefinite
_MOST_EFFECTS = 20
_CLEAR_EFFECT = 25.0  # χ², or z = 5
_LEAST_LEFT = 0.02  # of a variant's variance, so that a near-copy of an effect cannot seem to be a huge one
# Each of these is passed by chance in under one region in 500, which then only takes the slower path.
_MEAN_SQUARE_LIMIT = 3.5  # standard errors
_LARGEST_LIMIT = 5.5
_OUTSIDE_LIMIT = 5 * np.sqrt(LEAST_INDEPENDENT)


def decompose(z: Array, matrix: Array, study: Study) -> Spectrum | Agreement:
    """R's spectrum; or, if that is dear and no model of the noise needs it, a quicker proof of agreement."""
    factored = _pivoted_root(matrix) if len(z) > _SMALL else None
    if factored is None:
        return Spectrum.of(matrix)
    root, order = factored
    rank = root.shape[1]
    if rank > _SMALL and not (study.uneven or study.panel_size or study.background):
        effects, left = _clear_effects(z, matrix)
        doubtful = len(effects) > 1 and bend.could_be_bent(z, study.counts)
        if not doubtful and _whitens(left[order], root):
            return Agreement(z - left, np.ones(len(z)), rank < len(z), effects)
    if rank > _NEARLY_FULL * len(z):
        return Spectrum.of(matrix)
    return Spectrum.of_root(root[np.argsort(order)])


def _pivoted_root(matrix: Array) -> tuple[Array, Array] | None:
    """L and an order with LL' the matrix in that order, in O(p² rank); None if it is indefinite."""
    factor, pivots, rank, _ = lapack.dpstrf(matrix.T, tol=LEAST_INDEPENDENT / 4, lower=True)
    root = np.tril(factor[:, :rank])
    order = pivots - 1
    probe = np.cos(np.arange(len(matrix)) ** 2.0)
    error = np.abs((matrix @ probe)[order] - root @ (probe[order] @ root)).max()
    return (root, order) if error < _REPRODUCED else None


def _clear_effects(z: Array, matrix: Array) -> tuple[list[int], Array]:
    """By forward selection; and what they leave of z."""
    effects: list[int] = []
    left = z.copy()
    variances = np.ones(len(z))  # of each variant, given the effects
    basis = np.empty((0, len(z)))
    while len(effects) < _MOST_EFFECTS:
        gains = left**2 / np.maximum(variances, _LEAST_LEFT)
        best = int(gains.argmax())
        if gains[best] <= _CLEAR_EFFECT:
            break
        direction = (matrix[best] - basis[:, best] @ basis) / np.sqrt(max(variances[best], 1e-9))
        effects.append(best)
        basis = np.vstack([basis, direction])
        left = left - direction * left[best] / direction[best]
        variances = variances - direction**2
    return effects, left


def _whitens(left: Array, root: Array) -> bool:
    """Whether it is the root times standard normals. The last tenth shows mismatch most, and is also tested alone."""
    rank = root.shape[1]
    white = solve_triangular(root[:rank], left[:rank], lower=True, check_finite=False)
    for part in (white, white[-rank // 10 :]):
        if (part @ part - len(part)) / np.sqrt(2 * len(part)) >= _MEAN_SQUARE_LIMIT:
            return False
    outside = np.abs(left - root @ white).max()
    return bool(np.abs(white).max() < _LARGEST_LIMIT and outside < _OUTSIDE_LIMIT)
