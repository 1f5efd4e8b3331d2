"""Rows of summary statistics, whose cells are read as numbers or words when they are asked for."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..runtime.errors import InputError
from .headers import Header

MISSING = ["", ".", "NA", "#NA", "N/A", "#N/A", "n/a", "NaN", "nan", "-nan", "NULL", "null"]

# A comma before exactly three digits could mark thousands, unless other cells show what it is.
_DECIMAL_COMMA = r",(?!\d{3}(?:$|[,.]))|^-?0,"


@dataclass
class Rows:
    """A column that the file lacks is missing throughout."""

    cells: pd.DataFrame  # its index counts the file's rows of data from 0
    header: Header
    source: str

    def where(self, kept: Any) -> "Rows":
        return replace(self, cells=self.cells[kept])

    def missing(self) -> pd.Series:
        return pd.Series(np.nan, self.cells.index)

    def words(self, name: Any) -> pd.Series:
        if name is None:
            return pd.Series(None, self.cells.index, object)
        return self.cells[name].astype(object).map(lambda own: str(own).strip(), na_action="ignore")

    def text(self, name: Any) -> pd.Series:
        """As ``words``, with "" for what is missing, so that it can be searched."""
        words = self.words(name).astype(object)
        return words.where(words.notna(), "")

    def alleles(self, name: Any) -> pd.Series:
        return self.words(name).map(str.upper, na_action="ignore")

    def numbers(self, role: str) -> pd.Series:
        """A cell that is neither a number nor missing is refused."""
        name = self.header.roles.get(role)
        if name is None:
            return self.missing()
        whole = role == "position"
        cells, values = self._parsed(name, whole)
        wrong = values.isna() & cells.notna()
        if whole:
            wrong |= values % 1 > 0
        if wrong.any():
            row = wrong.idxmax()
            kind = "a whole number" if whole else "a plain number"
            raise InputError(
                f"Column {name!r} of {self.source} has {cells[row]!r} in row {row + 1} of the data, not {kind}."
            )
        return values

    def numbers_or_missing(self, name: Any) -> pd.Series:
        """For a column that a fit can do without."""
        return self.missing() if name is None else self._parsed(name, whole=False)[1]

    def _parsed(self, name: Any, whole: bool) -> tuple[pd.Series, pd.Series]:
        """The cells, and their values."""
        if self.cells[name].dtype.kind in "iuf":
            return self.cells[name], self.cells[name].astype(float)
        cells = self.text(name).str.replace("−", "-")
        cells = cells.where(~cells.isin(MISSING))
        pointed = cells
        if not whole and cells.str.contains(_DECIMAL_COMMA, na=False).any():
            pointed = cells.str.replace(",", ".")
        return cells, pd.to_numeric(pointed, errors="coerce").astype(float)
