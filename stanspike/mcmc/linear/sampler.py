"""The production sampler for the Gaussian model: starts, tuning and batches around the compiled moves."""

import numpy as np
from scipy.linalg import lapack

from ...core.design import Design
from ...core.linear_problem import LinearProblem
from ...runtime.compiled import Array, Rng
from ..factor import MEAN, capacity_doubts
from ..proposals import Tuner, collect_tallies, scan_length
from ..protocol import PROMISE, VISITS, Batch, Plan, Tape, new_tape
from ..valleys import dispersed_start, hidden_groups
from . import moves
from .state import Chain, Model, new_chain

_JOINT_FIT = 600  # the most columns for which the dense start comes from a fit of them all


def joint_root(design: Design) -> Array | None:
    """R with RR' the inverse of the columns' correlation matrix, slightly ridged; None if there are too many
    columns.
    """
    if design.p > min(_JOINT_FIT, design.n) or not design.has_full_gram:
        return None
    norms = np.sqrt(np.where(design.usable, design.diagonal, 1.0))
    correlation = design.gram.rows / np.outer(norms, norms) + 1e-4 * np.eye(design.p)
    return lapack.dtrtri(np.linalg.cholesky(correlation).T)[0]


class LinearSampler:
    scalar_names: tuple[str, ...] = ("noise_variance", "slab_variance")
    thin = 4

    def __init__(self, problem: LinearProblem, joint: Array | None = None) -> None:
        """``joint`` ranks the variables by their strength in a fit of all of them, if the caller knows that."""
        self.problem, self.p = problem, problem.design.p
        self.norms = np.sqrt(np.where(problem.design.usable, problem.design.diagonal, 1.0))
        self.marginal = np.abs(problem.response.xty) / self.norms
        self.joint = self._joint_strength() if joint is None else joint
        self.tuner = Tuner(problem.selection, self.marginal)
        problem.design.keep_rows(problem.selection.always)

    def _joint_strength(self) -> Array:
        root = joint_root(self.problem.design)
        if root is None:
            return self.marginal
        return np.abs(root @ (root.T @ (self.problem.response.xty / self.norms))) / np.linalg.norm(root, axis=1)

    def start(self, index: int, rng: Rng) -> tuple[Chain, Rng]:
        problem, slab = self.problem, self.problem.slab
        chain = new_chain(problem, self.tuner.new_tally())
        free = dispersed_start(index, problem.selection, self.marginal, self.joint, rng)
        variables = np.concatenate([problem.selection.always, free[: int(problem.design.n // 2)]])
        variance = min(slab.variance * 10 ** rng.random(), slab.ceiling) if slab.learned else slab.variance
        moves.enter(Model.of(problem), chain, variables, variance)
        return chain, rng

    def advance(self, chain: tuple[Chain, Rng], plan: Plan) -> Batch:
        state, rng = chain
        proposals, iterations = self.tuner.proposals, plan.draws * plan.thin
        # The first round only makes offers: a full scan is far cheaper once the likely Gram rows are cached.
        first = self.tuner.rounds == 0 and not self.problem.design.has_full_gram
        scans = 0 if first else scan_length(self.p, iterations, proposals.offers)
        tape = new_tape(plan, self.p, len(state.theta), len(self.scalar_names))
        steps = self._run(state, plan, scans, tape, rng)
        if plan.warming:
            tape.totals[PROMISE] /= np.maximum(tape.totals[VISITS], 1)
            pip = tape.inclusion(iterations)
        else:
            pip = np.empty(self.p)
            moves.inclusion(proposals, tape, iterations, self.tuner.recent, pip)
        pip[self.problem.selection.always] = 1
        return tape.batch(pip, steps)

    def _run(self, chain: Chain, plan: Plan, scans: int, tape: Tape, rng: Rng) -> float:
        return moves.advance(Model.of(self.problem), chain, self.tuner.proposals, plan, scans, tape, np.empty(64), rng)

    def tune(self, chains: list[tuple[Chain, Rng]], pip: Array, promise: Array) -> None:
        design = self.problem.design
        keep_likely_rows(self.problem, pip)
        suspects = self._suspects(chains[self.tuner.rounds % len(chains)][0]) if self.tuner.rounds in (1, 2) else []
        self.tuner.update(pip, promise, collect_tallies([chain.tally for chain, _ in chains]), design.block, suspects)

    def _suspects(self, chain: Chain) -> list[tuple[int, ...]]:
        design, response, f = self.problem.design, self.problem.response, chain.factor
        if len(design.groups.members) == 0:
            return []
        size = f.state["size"][0]
        score = response.xty - design.gram_times(f.active[:size], f.vectors[MEAN, :size])
        z = self.problem.selection.free * score / (self.norms * np.sqrt(chain.state["noise"][0]))
        return hidden_groups(design.groups, z, self.problem.selection.free & (f.position < 0))

    def doubts(self, chains: list[tuple[Chain, Rng]]) -> list[str]:
        return capacity_doubts([chain.factor for chain, _ in chains], self.problem.selection.largest)


def keep_likely_rows(problem: LinearProblem, pip: Array) -> None:
    if not problem.design.has_full_gram:
        mean = pip.mean(axis=0)
        likely = np.flatnonzero(mean > 0.05)
        problem.design.keep_rows(likely[np.argsort(-mean[likely], kind="stable")])
