"""The Gaussian sampler with one more unknown: which of several sets of sufficient statistics is the right one.

Each is the data whitened under one value of the noise's parameters, so this integrates over those parameters. The
engine sees only Gram matrices, and knows nothing of clusters or series.
"""

import numpy as np

from ...core.linear_problem import LinearProblem
from ...runtime.compiled import Rng
from .sampler import LinearSampler, Walker
from .state import Model
from .switching import Mixture


class MixtureSampler(LinearSampler):
    """For the independent slab. ``problem`` is a typical member, which guides the starts and the tuning."""

    scalar_names = (*LinearSampler.scalar_names, "dependence")

    def __init__(self, problem: LinearProblem, mixture: Mixture) -> None:
        super().__init__(problem)
        self.mixture = mixture

    def start(self, index: int, rng: Rng) -> Walker:
        walker, mix, shared = super().start(index, rng), self.mixture, Model.of(self.problem)
        node = rng.integers(len(mix.yty))
        walker.chain.state["node"], walker.chain.state["yty"] = node, mix.yty[node]
        gram = shared.gram._replace(
            slot=node * self.p + np.arange(self.p),
            rows=mix.grams.reshape(-1, self.p),
            diagonal=mix.diagonals[node].copy(),
        )
        walker.model = shared._replace(gram=gram, response=shared.response._replace(xty=mix.xty[node].copy()))
        return walker
