"""Find data from which covariates were regressed out: X and y then lie in one subspace of fewer than n − 1 dimensions.

A model that counts n − 1 would see a perfect fit in any set of columns that spans the subspace. It shows only with more
columns than dimensions, and is looked for before sampling, which could otherwise go on for minutes.
"""

import numpy as np
from scipy.linalg import lapack

from ..core.design import Design
from ..runtime.compiled import Array
from ..specification.remedies import Remedy
from .finding import Finding


def missing_dimensions(design: Design, y: Array, intercept: bool) -> int:
    """How many, for a response centred and weighted as the columns are. 0 if looking would cost too much."""
    n, usable = design.rows, np.flatnonzero(design.usable)
    if 2 * len(usable) < n or n < 6 or n * n > max(100_000, 100 * design.p):
        return 0
    block = design.take(usable[:: max(len(usable) // max(3 * n, 20_000_000 // n**2), 1)])
    block /= np.linalg.norm(block, axis=1, keepdims=True)
    products = block.T @ block
    rank = lapack.dpstrf(products, tol=1e-3 * products.trace() / n)[2]
    if rank >= min(n - intercept, len(block) - 2):
        return 0
    values, vectors = np.linalg.eigh(products)
    rank = int((values > 1e-3 * values.mean()).sum())
    if not 3 <= rank < n - intercept or values[n - rank] < 100 * values[n - rank - 1]:
        return 0
    along = (y @ vectors) ** 2
    return n - intercept - rank if along[: n - rank].mean() < 1e-3 * along[n - rank :].mean() else 0


def subspace(dimensions: int, lost: int, stated: int) -> Finding:
    """Of the rows' ``dimensions``, ``lost`` are missing, and the user has ``stated`` that so many would be."""
    if lost <= stated:
        return Finding(0.0)
    problem = (
        f"X and y lie in one subspace of {dimensions - lost} dimensions, as if {lost} covariates "
        f"had been regressed out or rows repeated. The fit has assumed k = {lost}."
    )
    return Finding(float(lost), problem, (), (Remedy({"adjusted_for": lost}, when="If that is right"),))
