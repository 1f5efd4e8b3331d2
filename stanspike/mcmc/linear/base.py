"""What the Gaussian samplers over columns and over terms share: where chains start, and what they may be missing."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ...core.design import Design
from ...core.linear_problem import LinearProblem
from ...runtime.compiled import Array, Rng
from ..factor import MEAN, active_variables, capacity_doubts
from ..protocol import Batch, Lesson, Plan
from ..valleys import hidden_groups
from .state import Chain, Model, new_chain
from .switching import NO_MIXTURE

SCALARS = 3  # that the kernels write for each draw: σ², v and the mixture's node
_JOINT_FIT = 600  # the most columns for which the dense start comes from a fit of them all, which costs p³
_JOINT_RIDGE = 1e-4  # lets that fit take copies of a column


def _norms(design: Design) -> Array:
    """The columns' lengths, with 1 for those that are constant."""
    return np.sqrt(np.where(design.usable, design.diagonal, 1.0))


def joint_root(design: Design) -> Array | None:
    """R with RR' the inverse of the columns' correlation matrix, slightly ridged; None if there are too many
    columns.
    """
    if design.p > min(_JOINT_FIT, design.n) or not design.has_full_gram:
        return None
    norms = _norms(design)
    correlation = design.gram.rows / np.outer(norms, norms) + _JOINT_RIDGE * np.eye(design.p)
    return lapack.dtrtri(np.linalg.cholesky(correlation).T)[0]


@dataclass
class Walker:
    """A chain, with what Python keeps beside it."""

    chain: Chain
    rng: Rng
    start: Array  # the variables, or the terms, with which its next batch is to begin afresh; usually none
    model: Model | None = None  # if it has one of its own


class GaussianSampler:
    """A ``Sampler`` but for its moves and their tuning."""

    scalar_names: tuple[str, ...] = ("noise_variance", "slab_variance")
    thin = 4
    runs_ahead = False
    mixture = NO_MIXTURE

    def __init__(self, problem: LinearProblem, joint: Array | None = None) -> None:
        """``joint`` ranks the variables by their strength in a fit of all of them, if the caller knows that."""
        self.problem = problem
        self.p = problem.design.p
        self.norms = _norms(problem.design)
        self.marginal = np.abs(problem.response.xty) / self.norms
        self.joint = self._joint_strength() if joint is None else joint
        problem.design.keep_rows(problem.selection.always)

    def start(self, index: int, rng: Rng) -> Walker:
        raise NotImplementedError

    def advance(self, walker: Any, plan: Plan) -> Batch:
        raise NotImplementedError

    def tune(self, chains: list[Any], lesson: Lesson) -> None:
        raise NotImplementedError

    def doubts(self, chains: list[Walker]) -> list[str]:
        return capacity_doubts([walker.chain.factor for walker in chains], self.problem.selection.largest)

    def _joint_strength(self) -> Array:
        """Each column's |z| in a fit of them all, up to a common factor; or alone, where that fit is too dear."""
        root = joint_root(self.problem.design)
        if root is None:
            return self.marginal
        coefficients = root @ (root.T @ (self.problem.response.xty / self.norms))
        return np.abs(coefficients) / np.linalg.norm(root, axis=1)

    def _new_chain(self, tally: Array, rng: Rng) -> Chain:
        """An empty chain. A learned v starts at up to ten times its typical value, so that the chains differ in it."""
        problem = self.problem
        chain = new_chain(problem.selection, problem.response.yty, problem.design.held, tally)
        variance = problem.slab.variance
        if problem.slab.learned:
            variance = min(variance * 10 ** rng.random(), problem.slab.ceiling)
        chain.state["variance"] = variance
        return chain

    def _model(self, walker: Walker) -> Model:
        """Made for each batch, as tuning may have changed the cache of Gram rows."""
        return walker.model or Model.of(self.problem)

    def _suspects(self, chain: Chain) -> list[tuple[int, ...]]:
        """Sets of columns that would explain this chain's residual only together."""
        design = self.problem.design
        if len(design.groups.members) == 0:
            return []
        free = self.problem.selection.free
        active = active_variables(chain.factor)
        score = self.problem.response.xty - design.gram_times(active, chain.factor.vectors[MEAN, : len(active)])
        z = free * score / (self.norms * np.sqrt(chain.state["noise"][0]))
        return hidden_groups(design.groups, z, free & (chain.factor.position < 0))
