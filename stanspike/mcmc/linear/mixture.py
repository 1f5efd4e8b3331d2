"""The Gaussian sampler with one more unknown: which of several sets of sufficient statistics is the right one.

Each is the data whitened under one value of the noise's parameters, so this integrates over those parameters. The
engine sees only Gram matrices, and knows nothing of clusters or series.
"""

import numpy as np

from ...core.linear_problem import LinearProblem
from ...runtime.compiled import Rng
from .base import GaussianSampler, Walker
from .sampler import LinearSampler
from .state import Model
from .switching import Mixture


class OverMixture(GaussianSampler):
    """Gives each chain of a Gaussian sampler a node of the mixture, and a model of its own in which to change it.

    For the independent slab. ``problem`` is a typical member, which guides the starts and the tuning.
    """

    scalar_names = (*GaussianSampler.scalar_names, "dependence")

    def __init__(self, problem: LinearProblem, mixture: Mixture) -> None:
        super().__init__(problem)
        self.mixture = mixture

    def start(self, index: int, rng: Rng) -> Walker:
        walker = super().start(index, rng)
        node = rng.integers(len(self.mixture.yty))
        walker.chain.state["node"] = node
        walker.chain.state["yty"] = self.mixture.yty[node]
        shared = Model.of(self.problem)
        gram = shared.gram._replace(
            slot=node * self.p + np.arange(self.p),
            rows=self.mixture.grams.reshape(-1, self.p),
            diagonal=self.mixture.diagonals[node].copy(),
        )
        response = shared.response._replace(xty=self.mixture.xty[node].copy())
        walker.model = shared._replace(gram=gram, response=response)
        return walker


class MixtureSampler(OverMixture, LinearSampler):
    """The sampler over columns, with the dependence between rows integrated over."""
