"""Were covariates regressed out of the data? X and y then lie in one subspace of fewer than n − 1 dimensions.

A model that counts n − 1 would see a perfect fit in any set of columns that spans the subspace. It shows only with more
columns than dimensions, and is looked for before sampling, which could otherwise go on for minutes. This is no
statistical test, but a numerical rank that allows for data rounded in a file. The study "dependence" holds the limits
on real adjusted genotypes, and "honesty" on simulated ones.

The statistic is the number of missing dimensions, which the fit then assumes. The cure is to confirm it with
``adjusted_for=``.
"""

import numpy as np
from scipy.linalg import lapack

from ..core.design import Design
from ..runtime.compiled import Array
from ..specification.remedies import Remedy
from .finding import Finding

_EMPTY = 1e-3  # a direction is empty if its mean square is less than this share of a typical one's. Tuned
_GAP = 100  # the weakest full direction over the strongest empty one. Correlated columns fade with no gap. Tuned
_LEAST_RANK = 3  # fewer dimensions are a few columns and their copies
_FEWEST_ROWS = 6
_SPARE_COLUMNS = 2  # the columns must outnumber their rank by more, or the rank may be just that of so few columns

# Looking costs n² for each column read, and n³ more. These keep it small beside the fit.
_CHEAP_SQUARE = 100_000  # an n² that is always afforded: about 300 rows
_SQUARE_PER_COLUMN = 100  # and with many columns, up to 10√p rows
_COLUMNS_PER_ROW = 3  # are enough to span whatever can be spanned
_CHEAP_PRODUCTS = 20_000_000  # more columns are read, while they take no more multiplications than this


def subspace(dimensions: int, lost: int, stated: int) -> Finding:
    """Of the rows' ``dimensions``, ``lost`` are missing. That fails if the user has ``stated`` fewer."""
    if lost <= stated:
        return Finding(0.0)
    problem = (
        f"X and y lie in one subspace of {dimensions - lost} dimensions, as if {lost} covariates "
        f"had been regressed out or rows repeated. The fit has assumed k = {lost}."
    )
    return Finding(float(lost), problem, (), (Remedy({"adjusted_for": lost}, when="If that is right"),))


def missing_dimensions(design: Design, y: Array, intercept: bool) -> int:
    """How many both X and y lack, for a y centred and weighted as the columns are. 0 if looking would cost too much."""
    if not _worth_looking(design):
        return 0
    n = design.rows
    dimensions = n - 1 if intercept else n
    columns = _unit_columns(design)
    products = columns.T @ columns  # n by n
    if _rough_rank(products) >= min(dimensions, len(columns) - _SPARE_COLUMNS):
        return 0

    strengths, directions = np.linalg.eigh(products)  # from the weakest up
    rank = int((strengths > _EMPTY * strengths.mean()).sum())
    if not _LEAST_RANK <= rank < dimensions:
        return 0
    empty = n - rank
    if strengths[empty] < _GAP * strengths[empty - 1]:
        return 0
    y_along = (y @ directions) ** 2
    y_lacks_them_too = y_along[:empty].mean() < _EMPTY * y_along[empty:].mean()
    return dimensions - rank if y_lacks_them_too else 0


def _worth_looking(design: Design) -> bool:
    """Whether it is cheap, and could show anything. With under n/2 columns, over half the dimensions must be gone."""
    n = design.rows
    enough_columns = np.count_nonzero(design.usable) >= n / 2
    cheap = n * n <= max(_CHEAP_SQUARE, _SQUARE_PER_COLUMN * design.p)
    return bool(n >= _FEWEST_ROWS and enough_columns and cheap)


def _unit_columns(design: Design) -> Array:
    """An even sample of the columns, each of length 1 so that its unit does not matter."""
    usable = np.flatnonzero(design.usable)
    wanted = max(_COLUMNS_PER_ROW * design.rows, _CHEAP_PRODUCTS // design.rows**2)
    stride = max(len(usable) // wanted, 1)
    columns = design.take(usable[::stride])
    columns /= np.linalg.norm(columns, axis=1, keepdims=True)
    return columns


def _rough_rank(products: Array) -> int:
    """By a pivoted Cholesky factor. It is far cheaper than eigenvectors, and ends the search for ordinary data."""
    _, _, rank, _ = lapack.dpstrf(products, tol=_EMPTY * products.trace() / len(products))
    return rank
