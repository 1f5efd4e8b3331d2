"""From the arguments that relate rows to the covariance of their noise."""

from collections.abc import Callable, Sequence

import numpy as np

from ...dependence.base import Part
from ...dependence.parts.known import KnownMatrix
from ...dependence.parts.series import Series
from ...dependence.sums import Sum, parts_of
from ...frames import cells
from ...frames.dataset import Dataset
from ...frames.structure import read_kinship
from ...runtime.errors import InputError
from ...specification.record import Specification
from .responses import Regression

#: The side of the largest matrix that the background decomposes. It takes 3.2 GB, and its eigenvectors as much.
MOST_RELATED = 20_000
#: A kinship may be rounded to three digits. Errors of this relative size move an eigenvalue by about √n times that.
_ROUNDING = 1e-3


def _clusters_and_time(specification: Specification, r: Regression, data: Dataset) -> list[Part | Series]:
    return [] if r.rows.layout is None else parts_of(r.rows.layout)


def _kinship(specification: Specification, r: Regression, data: Dataset) -> list[Part]:
    if specification.kinship is None:
        return []
    values, vectors = np.linalg.eigh(read_kinship(specification.kinship, *data.source))
    if values[0] < -_ROUNDING * np.abs(values).mean() * np.sqrt(len(values)):
        culprits = np.argsort(-np.abs(vectors[:, 0]))[:2]
        rows = " and ".join(cells.place(r.rows.y, i) for i in culprits)
        raise InputError(f"kinship is indefinite: it has the eigenvalue {values[0]:.3g}, above all through {rows}.")
    return [KnownMatrix.of("kinship", values, vectors)]


def _background(specification: Specification, r: Regression, data: Dataset) -> list[Part]:
    if not specification.background:
        return []
    if min(r.design.rows, r.design.p) > MOST_RELATED or not r.design.usable.any():
        raise InputError(f"background needs a column that varies, and at most {MOST_RELATED:,} rows or columns.")
    return [KnownMatrix.of_columns(r.design)]


Reader = Callable[[Specification, Regression, Dataset], Sequence[Part | Series]]
#: Each returns the parts that its options ask for, or none. List the reader of a new part here.
READERS: list[Reader] = [_clusters_and_time, _kinship, _background]


def covariance_of(specification: Specification, r: Regression, data: Dataset) -> Sum:
    """For a specification whose rows share noise."""
    return Sum(r.design.rows, [part for read in READERS for part in read(specification, r, data)])
