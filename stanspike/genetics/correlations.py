"""Where a region's correlations come from: a panel of genotypes, or a matrix of the user's."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ..frames.covariance import checked_matrix
from ..frames.dataset import Dataset
from ..models.finemapping import signs
from ..runtime.compiled import Array
from ..runtime.errors import InputError
from .matching import match
from .source import Genotypes

_BAND = 2000  # people whose genotypes are held as doubles at a time
_CONSTANT = 1e-6  # the length of a centred variant that is only rounding


class Source(Protocol):
    """Of correlations."""

    @property
    def name(self) -> str: ...

    @property
    def size(self) -> int | None:
        """The number of people behind them, if it is known."""

    def match(self, study: pd.DataFrame) -> pd.DataFrame:
        """As ``matching.match``."""

    def correlations(self, table: pd.DataFrame) -> Array:
        """Among the variants that are "used", for the study's effect alleles. One that does not vary gets zeros.

        ``table`` is the study beside its ``match``. Ambiguous variants that can be settled are marked as used in it.
        """


@dataclass
class Panel:
    file: Genotypes
    variants: pd.DataFrame
    keep_ambiguous: bool

    @property
    def name(self) -> str:
        return str(self.file.path)

    @property
    def size(self) -> int:
        return len(self.file.samples)

    def match(self, study: pd.DataFrame) -> pd.DataFrame:
        same_name = self.variants["variant"].isin(study["variant"].dropna())
        same_place = self.variants["position"].isin(study["position"])
        return match(study, self.variants[same_name | same_place], self.keep_ambiguous)

    def correlations(self, table: pd.DataFrame) -> Array:
        matched = table[table["status"].isin(["used", "ambiguous"])]
        matrix, frequencies = self._read(matched)
        doubtful = np.flatnonzero(matched["status"] == "ambiguous")
        if not len(doubtful):
            return matrix
        by_neighbours = signs.by_neighbours(matched["z"].to_numpy(), matrix, doubtful, self.size)
        by_frequency = signs.by_frequency(matched["frequency"].to_numpy(float), frequencies, doubtful)
        settled = np.where(by_neighbours != 0, by_neighbours, by_frequency)
        turned = doubtful[settled < 0]
        matrix[turned] *= -1
        matrix[:, turned] *= -1
        table.loc[matched.index[turned], "alignment"] = matched["otherwise"].iloc[turned]
        table.loc[matched.index[doubtful[settled != 0]], "status"] = "used"
        if settled.all():
            return matrix
        kept = np.delete(np.arange(len(matched)), doubtful[settled == 0])
        return matrix[np.ix_(kept, kept)]

    def _read(self, matched: pd.DataFrame) -> tuple[Array, Array]:
        """The correlations and frequencies of the effect alleles.

        A missing genotype counts as its variant's mean, which keeps the matrix positive semidefinite.
        """
        places = matched["place"].to_numpy()
        genotypes = self.file.read(self.variants.loc[np.sort(places)])
        order = np.argsort(np.argsort(places))
        known = (~np.isnan(genotypes)).sum(axis=0)
        means = (np.nansum(genotypes, axis=0, dtype=float) / np.maximum(known, 1))[order]

        def products_of_band(first: int) -> Array:
            band = np.nan_to_num(genotypes[first : first + _BAND, order] - means, copy=False)
            return band.T @ band

        matrix = products_of_band(0)  # so that a panel of one band needs no second matrix
        for first in range(_BAND, len(genotypes), _BAND):
            matrix += products_of_band(first)
        swapped = matched["alignment"].str.startswith("swapped").to_numpy(bool)
        lengths = np.sqrt(matrix.diagonal())
        varies = lengths > _CONSTANT
        gain = np.divide(np.where(swapped, -1.0, 1.0), lengths, out=np.zeros(len(places)), where=varies)
        matrix *= gain
        matrix *= gain[:, None]
        return matrix, np.where(swapped, 1 - means / 2, means / 2)


@dataclass
class Matrix:
    """Correlations that the user has computed, for the study's effect alleles."""

    name: str
    data: Dataset
    size: int | None
    rows: pd.Index | None  # the study's rows that the matrix's stand for; None if it has names

    @classmethod
    def of(cls, matrix: Any, name: str, size: int | None, study: pd.DataFrame, total: int) -> "Matrix":
        """``total`` counts the rows of the statistics, of which ``study`` may be a part."""
        data = checked_matrix(matrix, "correlation", lenient=True)
        count = len(matrix)
        if data.schema.named and data.schema.names != list(range(count)):
            return cls(name, data, size, None)
        if count not in (len(study), total):
            raise InputError(
                f"{name} has {count} rows, but there are {len(study)} variants. A matrix without names must follow "
                "the statistics row by row."
            )
        return cls(name, data, size, study.index if count == len(study) else pd.RangeIndex(total))

    def match(self, study: pd.DataFrame) -> pd.DataFrame:
        if self.rows is None:
            places = pd.Index(map(str, self.data.schema.names)).get_indexer(study["variant"].fillna(""))
        else:
            places = self.rows.get_indexer(study.index)
        status = np.select(
            [study["z"].isna(), places < 0, pd.Index(places).duplicated(False)],
            ["no statistic", "absent", "duplicated"],
            "used",
        )
        return pd.DataFrame({"status": status.astype(object), "place": places}, study.index)

    def correlations(self, table: pd.DataFrame) -> Array:
        places = table.loc[table["status"] == "used", "place"]
        return self.data.values[np.ix_(places, places)]
