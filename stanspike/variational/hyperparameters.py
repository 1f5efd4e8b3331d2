"""The variational factors for σ², v and q. Each is a point when the prior fixes it, so the bound is on the whole
evidence.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, digamma

from ..core.priors import Selection
from ..runtime.compiled import Array, Rng


@dataclass
class Variance:
    """An inverse gamma factor under an inverse gamma prior, of which shape = scale = 0 is the density 1/x."""

    learned: bool
    prior_shape: float
    prior_scale: float
    mean_inverse: float
    mean_log: float
    shape: float = 1.0

    @classmethod
    def at(cls, value: float, learned: bool, prior_shape: float = 0.0, prior_scale: float = 0.0) -> "Variance":
        return cls(learned, prior_shape, prior_scale, 1 / value, math.log(value))

    def update(self, count: float, squares: float) -> None:
        """The optimum after ``count`` normal terms with this sum of squares."""
        if self.learned:
            self.shape, scale = self.prior_shape + count / 2, self.prior_scale + squares / 2
            self.mean_inverse, self.mean_log = self.shape / scale, math.log(scale) - digamma(self.shape)

    def bound(self) -> float:
        """Expected log prior plus entropy."""
        if not self.learned:
            return 0.0
        a, b = self.prior_shape, self.prior_scale
        constant = a * math.log(b) - math.lgamma(a) if a else 0.0
        entropy = self.shape * (1 - digamma(self.shape)) + math.lgamma(self.shape) + self.mean_log
        return constant - (a + 1) * self.mean_log - b * self.mean_inverse + entropy

    def draw(self, count: int, rng: Rng) -> Array:
        return (self.shape / rng.gamma(self.shape, size=count) if self.learned else np.ones(count)) / self.mean_inverse


class Rate:
    """A Beta factor for a learned q; else the prior's own odds. The cap's normalizing constant, at least 1, is left
    out.
    """

    def __init__(self, selection: Selection) -> None:
        self.selection, self.count = selection, int(selection.free.sum())
        self.beta = selection.beta
        self._constant = -np.logaddexp(0, selection.log_odds[selection.free]).sum()

    def update(self, alpha: Array) -> None:
        if len(self.beta):
            size = alpha @ self.selection.free
            self.beta = self.selection.beta + np.array([size, max(self.count - size, 0)])

    @property
    def shift(self) -> float:
        """What the factor adds to every variable's log odds."""
        return float(digamma(self.beta[0]) - digamma(self.beta[1])) if len(self.beta) else 0.0

    def bound(self, alpha: Array) -> float:
        if not len(self.beta):
            return float((alpha * self.selection.free) @ self.selection.log_odds + self._constant)
        size = alpha @ self.selection.free
        powers = self.selection.beta + np.array([size, self.count - size]) - self.beta
        return float(
            powers @ (digamma(self.beta) - digamma(self.beta.sum())) + betaln(*self.beta) - betaln(*self.selection.beta)
        )
