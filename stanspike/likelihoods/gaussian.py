"""y ~ N(η, σ²). Its engines integrate θ out, so it needs no compiled ℓ."""

import numpy as np

from ..runtime.compiled import Array, Rng
from .base import Family


class Gaussian(Family):
    linear = True

    def simulate(self, eta: Array, scalars: dict[str, Array], trials: Array | None, rng: Rng) -> Array:
        return rng.normal(eta, np.sqrt(scalars["noise_variance"]))

    def log_density(self, y: Array, eta: Array, scalars: dict[str, Array], trials: Array | None) -> Array:
        variance = scalars["noise_variance"]
        return -0.5 * (np.log(2 * np.pi * variance) + (y - eta) ** 2 / variance)


FAMILY = Gaussian
