"""A normal level for each label, which all of its rows share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...runtime.compiled import Array
from ..base import Latent
from ..panel import Layout


@dataclass(frozen=True)
class Levels:
    """The parameter is the log of the levels' variance over σ²."""

    name: str
    codes: Array  # each row's label, counted from 0

    @property
    def names(self) -> list[str]:
        return [self.name]

    def describe(self, point: Array) -> dict[str, float]:
        return {f"{self.name}_variance": self.variance(point)}

    def variance(self, point: Array) -> float:
        return float(np.exp(point[0]))

    def share(self, point: Array) -> Latent:
        rows = np.arange(len(self.codes))
        indicators = sparse.coo_array((np.ones(len(rows)), (rows, self.codes)))
        return Latent(indicators, sparse.eye_array(indicators.shape[1]) / self.variance(point))

    @cached_property
    def layout(self) -> Layout:
        """For the Kalman filter, which takes these levels when they are the only part."""
        return Layout(self.codes, None)
