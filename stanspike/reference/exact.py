"""The Gaussian posterior by enumeration of every model, with a learned slab variance by quadrature."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..core.draws import Posterior, Ragged
from ..core.linear_problem import COLLINEAR, LinearProblem, Response, residual_squares
from ..core.priors import Slab
from ..runtime.compiled import Array, Rng, kernel
from ..runtime.errors import InputError
from ..runtime.settings import Settings
from ..runtime.threads import thread_map
from .gaussian import LEAST_RESIDUAL, draw_count, draw_model, exact_posterior, quadrature_step

MOST_FREE = 25  # columns: 2²⁵ models, at each value of v
_NEGLIGIBLE = 21.0  # a node of the quadrature this far below the best in log weight, under 10⁻⁹ of it, ends the grid
_BELOW_ONE = 1 - 1e-9  # keeps the cumulative probabilities of the draws within a total that is 1 only up to rounding


class _Tree(NamedTuple):
    """Every model at one value of v, with the ``always`` columns already eliminated."""

    smallest: Array  # (m,) a pivot at or below this is a collinear column
    log_odds: Array  # (m,) with the slab's constant
    size_weights: Array
    determinant: bool  # whether pivots enter the weight; under the g slab they cancel
    explained: float
    offset: float


@kernel
def _walk(
    tree: _Tree,
    response: Response,
    shift: float,
    reduced: Array,
    sums: Array,
    stack: Array,
    path: Array,
    pip: Array,
    points: Array,
    chosen: Array,
) -> float:
    """Visit the models depth first, and return the log of their total weight.

    Level 0 of ``reduced`` is the free columns' X'X plus the slab's precision, bordered by X'y. Level d is the same with
    the path's d columns eliminated, so a model costs O(1) on average.

    If ``shift`` is that log total, ``pip`` and ``sums[0]`` receive the inclusion probabilities and posterior means, and
    ``chosen`` the models (as bits) at the sorted cumulative probabilities ``points``. If it is NaN, only the total is
    made.
    """
    m, collect = len(tree.log_odds), not np.isnan(shift)
    top = shift if collect else -np.inf
    total, drawn, bits, depth, j, fresh = 0.0, 0, 0, 0, 0, True
    stack[0, 0], stack[0, 1] = tree.offset, tree.explained  # log weight before the fit; explained sum of squares
    while True:
        if fresh:
            explained = stack[depth, 1]
            if response.noise > 0:
                fit = 0.5 * (explained - response.yty) / response.noise
            else:
                fit = -0.5 * response.dof * np.log(residual_squares(response.yty, explained))
            log_weight = stack[depth, 0] + tree.size_weights[depth] + fit
            if not collect and log_weight > top:
                total, top = total * np.exp(top - log_weight), log_weight
            weight = np.exp(log_weight - top) if log_weight > top - 60 else 0.0
            total += weight
            while drawn < len(points) and points[drawn] < total:
                chosen[drawn] = bits
                drawn += 1
            for i in range(j, m):
                sums[depth, i] = 0.0
            sums[depth, m], fresh = weight, False
        if j < m and depth + 1 < len(tree.size_weights):
            here, pivot = reduced[depth], reduced[depth, j, j]
            if pivot > tree.smallest[j]:
                for a in range(j + 1, m):
                    ratio = here[j, a] / pivot
                    for b in range(a, m + 1):
                        reduced[depth + 1, a, b] = here[a, b] - ratio * here[j, b]
                stack[depth + 1, 0] = (
                    stack[depth, 0] + tree.log_odds[j] - (0.5 * np.log(pivot) if tree.determinant else 0)
                )
                stack[depth + 1, 1] = stack[depth, 1] + here[j, m] ** 2 / pivot
                path[depth] = j
                bits, depth, fresh = bits | (1 << j), depth + 1, True
            j += 1
        elif depth == 0:
            return top + np.log(total)
        else:  # Back-substitution is linear, so the subtree's weighted sums of later coefficients give this column's.
            depth -= 1
            j = path[depth]
            if collect:
                weight = sums[depth + 1, m]
                own = reduced[depth, j, m] * weight
                for i in range(j + 1, m):
                    own -= reduced[depth, j, i] * sums[depth + 1, i]
                    sums[depth, i] += sums[depth + 1, i]
                sums[depth, j] += own / reduced[depth, j, j]
                sums[depth, m] += weight
                pip[j] += weight
            bits, j = bits ^ (1 << j), j + 1


class _Visit(NamedTuple):
    """What a walk over the models finds at one v. Only the first is filled in unless the walk was given it."""

    log_evidence: float  # less a constant
    pip: Array  # of the free columns
    mean: Array  # of the ``always`` columns, and then the free ones
    models: Array  # those drawn, as bits


@dataclass
class _Nodes:
    """Even steps in log v, numbered from 0 at the slab's typical variance."""

    slab: Slab
    step: float

    def steps_to(self, variance: float) -> float:
        return (math.log(variance) - math.log(self.slab.variance)) / self.step

    def log_variance(self, node: Any) -> Any:
        return math.log(self.slab.variance) + node * self.step

    def log_prior(self, node: int) -> float:
        """The inverse gamma density of log v, times the step."""
        slab = self.slab
        log_ratio = math.log(slab.scale) - math.log(slab.variance) - node * self.step
        return slab.shape * log_ratio - math.exp(log_ratio) - math.lgamma(slab.shape) + math.log(self.step)


class _Enumeration:
    """Every model of one problem."""

    def __init__(self, problem: LinearProblem) -> None:
        self.problem = problem
        self.free = np.flatnonzero(problem.selection.free)
        self.fixed = len(problem.selection.always)
        self.columns = np.append(problem.selection.always, self.free)
        self.gram = problem.design.block(self.columns)
        self.size_weights = problem.selection.log_size_weights()

    def log_evidence(self, variance: float) -> float:
        """At one v, less a constant."""
        return self.walk(variance, np.nan, np.empty(0)).log_evidence

    def walk(self, variance: float, log_evidence: float, points: Array) -> _Visit:
        """The posterior at one v, given its ``log_evidence``, with the models at the cumulative ``points``."""
        m = len(self.free)
        tree, top, solved = self._eliminate_fixed(variance)
        reduced = np.zeros((m + 1, m + 1, m + 1))
        reduced[0, :m] = top
        sums = np.zeros((m + 1, m + 1))
        stack = np.empty((m + 1, 2))
        path = np.empty(m + 1, np.int64)
        pip = np.zeros(m)
        models = np.zeros(len(points), dtype=np.int64)
        total = _walk(tree, self.problem.response, log_evidence, reduced, sums, stack, path, pip, points, models)
        free_mean = sums[0, :m]
        fixed_mean = solved[:, -1] - solved[:, :-1] @ free_mean
        return _Visit(total, pip, np.append(fixed_mean, free_mean), models)

    def _eliminate_fixed(self, variance: float) -> tuple[_Tree, Array, Array]:
        """Take the ``always`` columns out of the problem at one v.

        Returns the tree; what is left of the free columns' precision, bordered by X'y; and the regressions of the free
        columns and of y on the fixed ones.
        """
        problem = self.problem
        fixed = slice(self.fixed)
        free = slice(self.fixed, None)
        if problem.slab.zellner:
            precision = self.gram + self.gram / variance
            smallest = precision.diagonal()[free] * COLLINEAR
            log_width = 0.5 * math.log(1 + variance)
            log_determinant = 0.0
        else:
            precision = self.gram + np.eye(len(self.columns)) / variance
            smallest = np.zeros(len(self.free))
            log_width = 0.5 * math.log(variance)
            log_determinant = np.linalg.slogdet(precision[fixed, fixed])[1]
        bordered = np.column_stack([precision, problem.response.xty[self.columns]])
        solved = np.linalg.solve(precision[fixed, fixed], bordered[fixed, free])
        tree = _Tree(
            smallest=smallest,
            log_odds=problem.selection.log_odds[self.free] - log_width,
            size_weights=self.size_weights,
            determinant=not problem.slab.zellner,
            explained=float(bordered[fixed, -1] @ solved[:, -1]),
            offset=float(-self.fixed * log_width - 0.5 * log_determinant),
        )
        return tree, bordered[free, free] - precision[free, fixed] @ solved, solved

    def quadrature(self, threads: int) -> tuple[Array, Array, Array]:
        """Values of v, their log prior weights and their log evidences."""
        slab = self.problem.slab
        if not slab.learned:
            return np.array([slab.variance]), np.zeros(1), np.array([self.log_evidence(slab.variance)])
        nodes = _Nodes(slab, quadrature_step(slab, len(self.columns)))
        evidence = self._grow_grid(nodes, threads)
        kept = sorted(evidence)
        return (
            np.exp(nodes.log_variance(np.array(kept))),
            np.array([nodes.log_prior(node) for node in kept]),
            np.array([evidence[node] for node in kept]),
        )

    def _grow_grid(self, nodes: _Nodes, threads: int) -> dict[int, float]:
        """The log evidence at each node that matters.

        The grid grows from the prior's mode until both ends are negligible and no larger v could fit better.
        """
        last = int(nodes.steps_to(nodes.slab.ceiling))
        needed = min(last, math.ceil(nodes.steps_to(self._largest_useful_variance())))
        evidence: dict[int, float] = {}
        pending = list(range(-1, max(needed, 0) + 1))
        while pending:
            values = thread_map(lambda node: self.log_evidence(math.exp(nodes.log_variance(node))), pending, threads)
            evidence.update(zip(pending, values, strict=True))
            weights = {node: value + nodes.log_prior(node) for node, value in evidence.items()}
            floor = max(weights.values()) - _NEGLIGIBLE
            low = min(weights)
            high = max(weights)
            pending = []
            if weights[low] > floor:
                pending.append(low - 1)
            if weights[high] > floor:  # the upper tail is the longer
                pending += [high + 1, high + 2][: last - high]
        return {node: value for node, value in evidence.items() if weights[node] > floor}

    def _largest_useful_variance(self) -> float:
        """About the size of the least-squares coefficients against the noise."""
        response = self.problem.response
        slab = self.problem.slab
        mean = np.linalg.lstsq(self.gram, response.xty[self.columns], rcond=1e-10)[0]
        explained = float(mean @ response.xty[self.columns])
        noise = response.noise or max(response.yty - explained, LEAST_RESIDUAL * response.yty) / response.dof
        size = explained if slab.zellner else float(mean @ mean)
        return max(size / noise, slab.variance)

    def draw(self, bits: int, variance: float, count: int, rng: Rng) -> list[Ragged]:
        """So many draws of the model whose free columns are the ``bits``."""
        free_inside = (bits >> np.arange(len(self.free))) & 1
        inside = np.append(np.ones(self.fixed, bool), free_inside.astype(bool))
        return draw_model(self.problem, self.columns[inside], self.gram[np.ix_(inside, inside)], variance, count, rng)


def enumerate_posterior(problem: LinearProblem, settings: Settings) -> Posterior:
    """Exact inclusion probabilities, means and log evidence, with independent draws for everything else.

    The models are walked twice: once to weigh the values of v, and again to sum over them and draw from them.
    """
    free = int(problem.selection.free.sum())
    if free > MOST_FREE:
        raise InputError(
            f"method='exact' visits all 2^p models and takes at most {MOST_FREE} free columns, not {free}. "
            "Use method='gibbs', or put some columns in always."
        )
    enumeration = _Enumeration(problem)
    variances, log_prior, evidence = enumeration.quadrature(settings.threads)
    log_total = logsumexp(log_prior + evidence)
    weights = np.exp(log_prior + evidence - log_total)

    rng = settings.rng("exact")
    counts = rng.multinomial(draw_count(settings), weights / weights.sum())
    points = [np.sort(rng.random(count)) * _BELOW_ONE for count in counts]
    visits = thread_map(
        lambda k: enumeration.walk(variances[k], evidence[k], points[k]), range(len(variances)), settings.threads
    )

    pip = np.zeros(problem.design.p)
    mean = np.zeros(problem.design.p)
    draws = []
    for weight, variance, visit in zip(weights, variances, visits, strict=True):
        pip[enumeration.free] += weight * visit.pip
        mean[enumeration.columns] += weight * visit.mean
        for bits, repeats in zip(*np.unique(visit.models, return_counts=True), strict=True):
            draws += enumeration.draw(bits, variance, repeats, rng)
    pip[problem.selection.always] = 1
    return exact_posterior(problem, pip, mean, log_total, draws, settings.chains, rng)
