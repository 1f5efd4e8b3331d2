"""Sparse storage for draws, and what every engine returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..runtime.compiled import Array


class Ragged(NamedTuple):
    """Consecutive draws: draw d has ``sizes[d]`` active variables, laid end to end in ``indices`` and ``values``."""

    sizes: Array
    indices: Array
    values: Array
    scalars: Array  # (draws, k)

    @classmethod
    def join(cls, parts: Sequence["Ragged"]) -> "Ragged":
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    def every_other(self, start: int) -> "Ragged":
        keep = np.zeros(len(self.sizes), dtype=bool)
        keep[start + 1 :: 2] = True
        entries = np.repeat(keep, self.sizes)
        return Ragged(self.sizes[keep], self.indices[entries], self.values[entries], self.scalars[keep])


@dataclass(frozen=True)
class Draws:
    """Draws of δ·θ, chain after chain. An entry is stored exactly where δ_j = 1."""

    chains: int
    coefficients: sparse.csr_array  # (chains · draws, p)
    scalars: dict[str, Array]  # each (chains · draws,)

    @classmethod
    def from_ragged(cls, ragged: Ragged, chains: int, p: int, names: Sequence[str]) -> "Draws":
        """Scalars beyond the ``names`` are dropped."""
        starts = np.concatenate([[0], np.cumsum(ragged.sizes)])
        matrix = sparse.csr_array((ragged.values, ragged.indices, starts), shape=(len(ragged.sizes), p))
        return cls(chains, matrix, {name: ragged.scalars[:, k].copy() for k, name in enumerate(names)})

    @classmethod
    def from_dense(
        cls, included: Array, values: Array, chains: int, columns: Array, p: int, scalars: dict[str, Array]
    ) -> "Draws":
        """From (draws, k) arrays of δ and θ for the k given ``columns`` of p."""
        starts = np.concatenate([[0], np.cumsum(included.sum(axis=1))])
        indices = columns[np.nonzero(included)[1]]
        return cls(chains, sparse.csr_array((values[included], indices, starts), shape=(len(values), p)), scalars)

    def __len__(self) -> int:
        return self.coefficients.shape[0]

    @property
    def sizes(self) -> Array:
        return np.diff(self.coefficients.indptr)

    @property
    def indicators(self) -> sparse.csr_array:
        return self.with_values(np.ones(self.coefficients.nnz, dtype=np.int8))

    @property
    def visited(self) -> Array:
        """The variables that some draw includes."""
        return np.unique(self.coefficients.indices)

    def with_values(self, values: Array) -> sparse.csr_array:
        """A matrix of the same pattern with other entries."""
        matrix = self.coefficients
        return sparse.csr_array((values, matrix.indices.copy(), matrix.indptr), shape=matrix.shape)

    def by_chain(self, values: Array) -> Array:
        return values.reshape(self.chains, len(self) // self.chains, *values.shape[1:])

    def dense(self, columns: Array) -> Array:
        matrix, place = self.coefficients, np.full(self.coefficients.shape[1], len(columns))
        place[columns] = np.arange(len(columns))
        values = np.zeros((len(self), len(columns) + 1))  # the last column takes all the others
        values[np.arange(len(self)).repeat(self.sizes), place[matrix.indices]] = matrix.data
        return values[:, place[columns]]


@dataclass
class Posterior:
    """An engine's answer, on the engine's scale."""

    pip: Array
    mcse: Array
    mean: Array
    draws: Draws
    #: Why the answer cannot be trusted: sentences, with "{}" where the variables concerned are to be named.
    doubts: list[tuple[str, Array]] = field(default_factory=list)
    finished: bool = True
    approximate: bool = False
    info: dict[str, Any] = field(default_factory=dict)

    def doubt(self, sentence: str, variables: Array | None = None) -> None:
        self.doubts.append((sentence, np.empty(0, dtype=int) if variables is None else variables))

    def note(self, *sentences: str) -> None:
        self.info.setdefault("notes", []).extend(sentences)
