"""A known matrix K times a learned ratio: relatives' kinship, or the small effects of all the columns."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...core.design import Design
from ...runtime.compiled import Array
from ..base import Latent
from ..spectral import Rotated

#: An eigenvalue under this share of the largest is taken for rounding error.
_NEGLIGIBLE = 1e-9
#: Entries of X that are held at once while XX' is summed: 32 MB.
_BLOCK_ENTRIES = 2**22


@dataclass(frozen=True)
class KnownMatrix:
    """K by its positive eigenvalues and their vectors. The parameter is the log of the part's mean variance over σ²."""

    name: str
    values: Array
    vectors: Array  # (n, rank)

    @classmethod
    def of(cls, name: str, values: Array, vectors: Array) -> "KnownMatrix":
        """From all of K's eigenvalues, in rising order, and their vectors."""
        kept = values > _NEGLIGIBLE * values[-1]
        return cls(name, values[kept], vectors[:, kept])

    @classmethod
    def of_columns(cls, design: Design) -> "KnownMatrix":
        """K = XX'/p, through whichever of XX' and X'X is smaller."""
        count = design.usable.sum()
        everything = np.arange(design.p)
        if design.rows <= design.p:
            blocks = (design.take(everything[part]) for part in design.parts(_BLOCK_ENTRIES))
            return cls.of("background", *np.linalg.eigh(sum(block.T @ block for block in blocks) / count))
        small = cls.of("background", *np.linalg.eigh(design.products(everything) / count))
        vectors = design.combine(everything, small.vectors / np.sqrt(count * small.values))
        return cls("background", small.values, vectors)

    @property
    def names(self) -> list[str]:
        return [self.name]

    @property
    def mean_diagonal(self) -> float:
        return float(self.values.sum() / len(self.vectors))

    def ratio(self, point: Array) -> float:
        """τ²/σ², for K as it was given."""
        return float(np.exp(point[0])) / self.mean_diagonal

    def describe(self, point: Array) -> dict[str, float]:
        return {f"{self.name}_variance": self.ratio(point)}

    def variance(self, point: Array) -> float:
        return self.ratio(point) * self.mean_diagonal

    def share(self, point: Array) -> Latent:
        """An effect for each eigenvector. The loadings are dense, so a sum prefers ``rotated`` where it can."""
        return Latent(sparse.coo_array(self.vectors), sparse.diags_array(1 / (self.ratio(point) * self.values)))

    def rotated(self, point: Array) -> Rotated:
        """The whitener of I plus this part."""
        return Rotated.of(self.vectors, 1 + self.ratio(point) * self.values)
