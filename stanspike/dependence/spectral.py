"""V = I + hK for a known matrix K: relatives' kinship, or the small effects of all the columns."""

from dataclasses import dataclass

import numpy as np

from ..core.design import Design
from ..runtime.compiled import Array


@dataclass(frozen=True)
class Rotated:
    """V^−½ = I − U diag(shrinkage) U', which keeps each row in its place."""

    vectors: Array
    shrinkage: Array
    log_determinant: float

    def apply(self, block: Array) -> Array:
        block -= (block @ self.vectors * self.shrinkage) @ self.vectors.T
        return block


@dataclass(frozen=True)
class Spectral:
    """K by its positive eigenvalues and their vectors. The parameter is log h, for K scaled to a mean diagonal of 1."""

    name: str
    values: Array
    vectors: Array  # (n, rank)

    @classmethod
    def of(cls, name: str, values: Array, vectors: Array) -> "Spectral":
        kept = values > 1e-9 * values[-1]
        return cls(name, values[kept], vectors[:, kept])

    @classmethod
    def of_columns(cls, design: Design) -> "Spectral":
        """K = XX'/p, through whichever of XX' and X'X is smaller."""
        count, everything = design.usable.sum(), np.arange(design.p)
        if design.rows <= design.p:
            blocks = (design.take(everything[part]) for part in design.parts(2**22))
            return cls.of("background", *np.linalg.eigh(sum(block.T @ block for block in blocks) / count))
        small = cls.of("background", *np.linalg.eigh(design.products(everything) / count))
        return cls(
            "background", small.values, design.combine(everything, small.vectors / np.sqrt(count * small.values))
        )

    @property
    def names(self) -> list[str]:
        return [self.name]

    @property
    def cost(self) -> float:
        return 4.0 * len(self.values)

    @property
    def diagonal(self) -> float:
        return float(self.values.sum() / len(self.vectors))

    def ratio(self, point: Array) -> float:
        """τ²/σ², for K as it was given."""
        return float(np.exp(point[0])) / self.diagonal

    def at(self, point: Array) -> Rotated:
        variances = 1 + self.ratio(point) * self.values
        return Rotated(self.vectors, 1 - variances**-0.5, float(np.log(variances).sum()))

    def describe(self, point: Array) -> dict[str, float]:
        return {f"{self.name}_variance": self.ratio(point)}
