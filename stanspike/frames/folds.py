"""A kinship matrix in cross-validation, which cuts out a fold's rows and leaves all the columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..runtime.compiled import Array
from ..runtime.errors import InputError
from .labels import only_counts, positions
from .structure import KINSHIP_ROUNDING, kinship_values

_UNKNOWN = (
    "kinship has {} rows and {} columns, as in a fold of cross-validation, and its values do not show which column is "
    "each row's own. Pass it as a DataFrame with the same labels on both axes, which are X's if X has any."
)


@dataclass(frozen=True)
class TrainingColumns:
    """Which of a kinship's columns belong to the training rows."""

    width: int
    own: Array  # a position for each training row
    labels: list[Any] | None = None  # those of the same columns, in a frame
    twins: Array | None = None  # (pairs, 2): columns that could each be a row's own, and so must be equal

    def of(self, kinship: Any) -> Any:
        """The training rows' columns. A matrix that has another width is left for the fit to judge."""
        if np.shape(kinship)[1:] != (self.width,):
            return kinship
        if isinstance(kinship, pd.DataFrame) and self.labels is not None:
            return kinship.iloc[:, positions(kinship.columns, self.labels, "kinship")]
        values = kinship_values(kinship)
        if self.twins is not None and not _alike(values[:, self.twins[:, 0]], values[:, self.twins[:, 1]]):
            raise InputError(_UNKNOWN.format(*values.shape))
        if isinstance(kinship, pd.DataFrame):
            return pd.DataFrame(values[:, self.own], kinship.index)
        return values[:, self.own]


def _alike(first: Array, second: Array) -> bool:
    return np.allclose(first, second, rtol=0, atol=KINSHIP_ROUNDING * np.abs(first).max(initial=0))


def _by_row_numbers(values: Array, rows: pd.Index | None) -> TrainingColumns:
    """A fold of a frame keeps its row numbers. They are believed only if they pick out a symmetric block."""
    if rows is not None and rows.dtype.kind in "iu" and rows.isin(range(values.shape[1])).all():
        block = values[:, rows]
        if _alike(block, block.T) and (block.diagonal() > 0).all():
            return TrainingColumns(values.shape[1], rows.to_numpy())
    raise InputError(_UNKNOWN.format(*values.shape))


def _by_values(values: Array, labels: pd.Index | None) -> TrainingColumns:
    """Nobody is closer to another than to themselves, so a row's own column has its largest entry. A matrix that
    breaks this rule shows it by a block that is not symmetric.
    """
    if not np.isfinite(values).all():
        raise InputError("kinship has an entry that is not finite.")
    own = values.argmax(axis=1)
    block = values[:, own]
    if not _alike(block, block.T):
        return _by_row_numbers(values, labels)
    rows, rivals = np.nonzero(values == block.diagonal()[:, None])
    pairs = np.unique(np.column_stack([own[rows], rivals]), axis=0)
    return TrainingColumns(values.shape[1], own, twins=pairs[pairs[:, 0] != pairs[:, 1]])


def cut_to_fold(kinship: Any, rows: pd.Index | None, count: int) -> tuple[Any, TrainingColumns | None]:
    """The kinship among X's ``count`` rows, and where it was found if there are more columns than those."""
    shape = getattr(kinship, "shape", None)
    if shape is None and isinstance(kinship, list):
        kinship = kinship_values(kinship)
        shape = kinship.shape
    if shape is None or len(shape) != 2 or shape[0] != count or shape[1] <= count:
        return kinship, None
    if isinstance(kinship, pd.DataFrame):
        labels = list(kinship.index if rows is None else rows)
        columns = TrainingColumns(shape[1], positions(kinship.columns, labels, "kinship"), labels)
        return columns.of(kinship.iloc[positions(kinship.index, labels, "kinship")]), columns
    values = kinship_values(kinship)
    columns = _by_values(values, rows)
    return columns.of(values), columns


def rows_by_label(kinship: pd.DataFrame, rows: pd.Index) -> pd.DataFrame:
    """In the order of X's ``rows``, unless the frame's index merely counts them."""
    if kinship.index.equals(rows) or (len(kinship) == len(rows) and only_counts(kinship.index, list(rows))):
        return kinship
    return kinship.iloc[positions(kinship.index, list(rows), "kinship")]
