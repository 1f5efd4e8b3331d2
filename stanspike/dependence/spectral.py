"""Whitening by eigenvectors, for V = I plus a multiple of a known matrix."""

from dataclasses import dataclass

import numpy as np

from ..runtime.compiled import Array


@dataclass(frozen=True)
class Rotated:
    """V^−½ = I − U diag(shrinkage) U', which keeps each row in its place."""

    vectors: Array  # U
    shrinkage: Array
    log_determinant: float

    setup_cost = 0.0

    @classmethod
    def of(cls, vectors: Array, values: Array) -> "Rotated":
        """From the eigenvectors of V whose eigenvalues are not 1, and those values."""
        return cls(vectors, 1 - values**-0.5, float(np.log(values).sum()))

    @property
    def cost(self) -> float:
        return 4.0 * len(self.shrinkage)

    @property
    def groups(self) -> Array:
        """Each row's group, between which V is 0. Here all the rows are in one."""
        return np.zeros(len(self.vectors), np.int64)

    def apply(self, block: Array) -> Array:
        block -= (block @ self.vectors * self.shrinkage) @ self.vectors.T
        return block

    def precisions(self) -> Array:
        """The diagonal of V⁻¹."""
        return 1 - self.vectors**2 @ (1 - (1 - self.shrinkage) ** 2)
