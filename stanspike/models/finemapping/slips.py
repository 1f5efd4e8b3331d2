"""Refuse the slips that no model of noise should absorb. Close neighbours must have close z-scores.

The limits are tuned, not published tests. The studies "mismatch" and "strong" hold that they refuse no sound locus.
"""

import numpy as np

from ...runtime.compiled import Array
from ...runtime.errors import InputError

FEWEST_FOR_SIGNS = 20  # variants, among which signed correlations would hardly all be positive
_STRONG = 0.6  # the quantile of |z| above which a sign means something
_RELATED = 0.2  # as r², this is a correlation of 0.45
_FEWEST_OPPOSED = 3  # on each side, so that a flipped allele or two cannot be taken for r²
_MOST_ROWS = 1000  # of R, that are searched for close pairs
_CLOSE = 0.7
_FEWEST_PAIRS = 12
_UNRELATED_SIZES = 0.3  # the correlation of |z| across close pairs
_UNRELATED_SCORES = 0.4  # and of z
_FEWEST_FLIPS = 5
_MOST_FLIPPED = 0.25  # of the pairs. Random alleles give a half


def refuse_slips(z: Array, matrix: Array, outliers: list[int]) -> None:
    """``outliers`` are accounted for, so they are no evidence against the rest."""
    kept = np.ones(len(z), bool)
    kept[outliers] = False
    if len(z) >= FEWEST_FOR_SIGNS and matrix.min() >= 0:
        _refuse_squares(z, matrix)
    _refuse_misaligned(z, *_close_pairs(z, matrix, kept))


def _refuse_misaligned(z: Array, own: Array, other: Array) -> None:
    """Close pairs show a wrong order by unrelated z-scores, and wrong alleles by equal sizes with opposite signs."""
    if len(own) < _FEWEST_PAIRS or min(np.ptp(np.abs(own)), np.ptp(np.abs(other))) == 0:
        return
    sizes_agree = np.corrcoef(np.abs(own), np.abs(other))[0, 1] >= _UNRELATED_SIZES
    if not sizes_agree and np.corrcoef(own, other)[0, 1] < _UNRELATED_SCORES:
        raise InputError(
            "z and correlation seem to be in different orders, or of different regions: variants that are close "
            "copies of each other have unrelated z-scores. Give both with names, so that they can be matched."
        )
    clear = np.minimum(np.abs(own), np.abs(other)) > max(np.median(np.abs(z)), 1)
    opposed = clear & (own * other < 0)
    if opposed.sum() > max(_FEWEST_FLIPS, _MOST_FLIPPED * clear.sum()):
        raise InputError(
            "z and correlation seem to count different alleles: close variants agree in the size of z, but often not "
            "in its sign. Align the effect alleles, or let finemap compute the correlations from a panel."
        )


def _refuse_squares(z: Array, matrix: Array) -> None:
    """For a matrix with no negative entry. Related variants whose z-scores have opposite signs must have had one."""
    strong = np.abs(z) > np.quantile(np.abs(z), _STRONG)
    related = matrix[np.ix_(strong & (z > 0), strong & (z < 0))] > _RELATED
    positive = related.any(axis=1).sum()
    negative = related.any(axis=0).sum()
    if min(positive, negative) >= _FEWEST_OPPOSED:
        raise InputError(
            "correlation seems to hold r², not r: it has no negative entry, though close variants have z-scores "
            "of opposite signs. Compute signed correlations."
        )


def _close_pairs(z: Array, matrix: Array, kept: Array) -> tuple[Array, Array]:
    """The z-scores of kept variants and of their closest kept partners, signed so that each pair should agree.

    A partner serves once: one wrong variant at the centre of a block would otherwise spoil all the block's pairs.
    """
    rows = np.flatnonzero(kept)[:: 1 + len(z) // _MOST_ROWS]
    strength = np.abs(matrix[rows]) * kept
    strength[np.arange(len(rows)), rows] = 0
    close = strength.max(axis=1) > _CLOSE
    partners, first = np.unique(strength.argmax(axis=1)[close], return_index=True)
    rows = rows[close][first]
    return z[rows], np.sign(matrix[rows, partners]) * z[partners]
