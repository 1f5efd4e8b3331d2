"""What a family provides."""

from dataclasses import dataclass

from ..core.compiled import Array, Rng


@dataclass
class Family:
    """How a response depends on the linear predictor η. Fields hold what a saved fit must remember.

    In the methods, η has one row for each draw, and each of ``scalars`` is a column of the same height.
    """

    @property
    def name(self) -> str:
        return type(self).__module__.rpartition(".")[2]

    def simulate(self, eta: Array, scalars: dict[str, Array], trials: Array | None, rng: Rng) -> Array:
        raise NotImplementedError

    def log_density(self, y: Array, eta: Array, scalars: dict[str, Array], trials: Array | None) -> Array:
        raise NotImplementedError
