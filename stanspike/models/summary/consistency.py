"""Refuse sufficient statistics that no data could give: a model would read the contradiction as overwhelming evidence.

Here R is the columns' correlations, r theirs with y, ε is ``ROUNDING``, and β = (R + εI)⁻¹r. The pivots are the squared
diagonal of the Cholesky factor of R + εI: each is the share of its column that the earlier ones leave, plus about ε.
"""

import numpy as np
from scipy import linalg

from ...frames.covariance import ROUNDING
from ...frames.labels import Name
from ...runtime.compiled import Array
from ...runtime.errors import InputError, listing
from ..finemapping.scores import Statistics

_TINY = 1e-200  # stands for a constant column's sum of squares, so that any association with it is refused
_SUSPECTS = 3  # columns named in a refusal

# The margins below are choices that no study tuned. tests/models/test_summary.py has cases on both sides.
_MOST_EXPLAINED = 1 + 100 * ROUNDING  # r'β sums the rounding of many entries
_SINGULAR_PIVOT = 10 * ROUNDING  # little is left of the column but ε itself
_SMALL_PIVOT = 1e-3  # up to here, a column's honest association adds noticeably to nε‖β‖²
_MOST_CHI_SQUARE = 30  # stands in for a χ² test; on one degree of freedom it is 5.5 standard deviations
_PER_SMALL_PIVOT = 1 / 4  # a direction of variance λ adds λε/(λ + ε)² on average, which is at most this
_PER_OBSERVATION = 1e-5  # rounding's own part grows with n

_REMEDY = (
    "Check that both come from the same sample, in the same order and with the same signs. If they differ only by "
    "rounding or a reference panel, give z= and correlation=, whose mismatch is modelled."
)


def check_consistent(statistics: Statistics, names: list[Name]) -> bool:
    """Refuse X'X, X'y and y'y if they contradict each other. Returns whether X'X is nearly singular.

    The share explained, r'β, cannot pass 1. And nε‖β‖² is about the χ² that r has in the directions where R has no
    variance, which real data would leave at 0.
    """
    squares = statistics.gram.diagonal()
    varies = squares > 0
    lengths = np.sqrt(np.where(varies, squares, _TINY))
    r = statistics.xty / lengths / np.sqrt(statistics.yty)
    _check_each_column(r, names)
    beta, pivots = _ridge_solution(statistics.gram / lengths / lengths[:, None], r)
    suspects = listing(names[j] for j in np.argsort(-np.abs(beta))[:_SUSPECTS])
    explained = r @ beta
    if explained > _MOST_EXPLAINED:
        raise InputError(
            f"xty and xtx are inconsistent: they imply a negative residual variance ({1 - explained:.3g} of the "
            f"response's), above all through {suspects}. {_REMEDY}"
        )
    singular = bool(pivots[varies].min(initial=1) < _SINGULAR_PIVOT)
    chi_square = statistics.n * ROUNDING * beta @ beta
    if singular and chi_square > _allowed_chi_square(pivots, statistics.n):
        raise InputError(
            f"xty and xtx are inconsistent: {suspects} are collinear with other columns, but their associations "
            f"with the response are not. {_REMEDY}"
        )
    return singular


def add_ridge(gram: Array) -> None:
    """Raise the diagonal by a share ε, in place, which makes harmless what little contradiction passes the check."""
    gram.flat[:: len(gram) + 1] *= 1 + ROUNDING


def _check_each_column(r: Array, names: list[Name]) -> None:
    """No correlation with the response can pass 1."""
    impossible = np.abs(r) > 1 + ROUNDING
    if impossible.any():
        first = impossible.argmax()
        raise InputError(
            f"The statistics imply a negative residual variance: {names[first]!r} would have a correlation of "
            f"{r[first]:.3g} with the response. Check that xtx, xty and yty are all centred sums."
        )


def _ridge_solution(correlation: Array, r: Array) -> tuple[Array, Array]:
    """β and the pivots. ``correlation`` is overwritten, as it may fill much of the memory."""
    correlation.flat[:: len(r) + 1] += ROUNDING
    factor, lower = linalg.cho_factor(correlation.T, overwrite_a=True, check_finite=False)
    beta = linalg.cho_solve((factor, lower), r, check_finite=False)
    return beta, factor.diagonal() ** 2


def _allowed_chi_square(pivots: Array, n: float) -> float:
    """As much of nε‖β‖² as chance, nearly collinear columns and rounding can give."""
    small = (pivots > _SINGULAR_PIVOT) & (pivots < _SMALL_PIVOT)
    return _MOST_CHI_SQUARE + small.sum() * _PER_SMALL_PIVOT + _PER_OBSERVATION * n
