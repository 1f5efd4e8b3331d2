"""The Gaussian posterior by enumeration of every model, with a learned slab variance by quadrature."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..core.draws import Draws, Posterior, Ragged
from ..core.linear_problem import COLLINEAR, LinearProblem, Response, residual_squares
from ..runtime.compiled import Array, Rng, kernel
from ..runtime.errors import InputError
from ..runtime.settings import Settings
from ..runtime.threads import thread_map

MOST_FREE = 25
_NEGLIGIBLE = 21.0  # a node of the quadrature this far below the best, in log weight, ends the grid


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


class _Enumeration:
    def __init__(self, problem: LinearProblem) -> None:
        self.problem, self.free = problem, np.flatnonzero(problem.selection.free)
        self.fixed = len(problem.selection.always)
        self.columns = np.append(problem.selection.always, self.free)
        self.gram = problem.design.block(self.columns)
        self.size_weights = problem.selection.log_size_weights()

    def walk(
        self, variance: float, shift: float = np.nan, points: Array | None = None
    ) -> tuple[float, Array, Array, Array]:
        """At one v: the log evidence less a constant; and, given that as ``shift``, pip, mean and sampled models."""
        problem, a, m = self.problem, self.fixed, len(self.free)
        zellner = problem.slab.zellner
        precision = self.gram + (self.gram if zellner else np.eye(a + m)) / variance
        bordered = np.column_stack([precision, problem.response.xty[self.columns]])
        solved = np.linalg.solve(precision[:a, :a], bordered[:a, a:])
        width = 0.5 * math.log(1 + variance if zellner else variance)
        offset = -a * width - (0 if zellner else 0.5 * np.linalg.slogdet(precision[:a, :a])[1])
        reduced = np.zeros((m + 1, m + 1, m + 1))
        reduced[0, :m] = bordered[a:, a:] - precision[a:, :a] @ solved
        tree = _Tree(
            precision.diagonal()[a:] * (COLLINEAR if zellner else 0),
            problem.selection.log_odds[self.free] - width,
            self.size_weights,
            not zellner,
            float(bordered[:a, -1] @ solved[:, -1]),
            float(offset),
        )
        points = np.empty(0) if points is None else points
        sums, pip, chosen = np.zeros((m + 1, m + 1)), np.zeros(m), np.zeros(len(points), dtype=np.int64)
        total = _walk(
            tree,
            problem.response,
            shift,
            reduced,
            sums,
            np.empty((m + 1, 2)),
            np.empty(m + 1, np.int64),
            pip,
            points,
            chosen,
        )
        return total, pip, np.append(solved[:, -1] - solved[:, :-1] @ sums[0, :m], sums[0, :m]), chosen

    def quadrature(self, threads: int) -> tuple[Array, Array, Array]:
        """Values of v, their log prior weights and their log evidences.

        The trapezoid rule in log v converges geometrically once its step is near the narrowest posterior's width. The
        grid grows from the prior's mode until both ends are negligible and no larger v could fit better.
        """
        slab = self.problem.slab
        if not slab.learned:
            return np.array([slab.variance]), np.zeros(1), np.array([self.walk(slab.variance)[0]])
        step = min(0.5, 1 / math.sqrt(slab.shape + len(self.columns) / 2))
        origin = math.log(slab.variance)
        last = int((math.log(slab.ceiling) - origin) / step)
        needed = min(last, math.ceil((math.log(self._largest_useful_variance()) - origin) / step))

        def log_prior(node: int) -> float:
            log_ratio = math.log(slab.scale) - origin - node * step
            return slab.shape * log_ratio - math.exp(log_ratio) - math.lgamma(slab.shape) + math.log(step)

        evidence: dict[int, float] = {}
        nodes = list(range(-1, max(needed, 0) + 1))
        while nodes:
            values = thread_map(lambda node: self.walk(math.exp(origin + node * step))[0], nodes, threads)
            evidence.update(zip(nodes, values, strict=True))
            weights = {node: value + log_prior(node) for node, value in evidence.items()}
            low, high, floor = min(weights), max(weights), max(weights.values()) - _NEGLIGIBLE
            nodes = [low - 1] * (weights[low] > floor) + [high + 1, high + 2][: last - high] * (weights[high] > floor)
        kept = sorted(node for node in weights if weights[node] > floor)
        return (
            np.exp(origin + step * np.array(kept)),
            np.array([log_prior(node) for node in kept]),
            np.array([evidence[node] for node in kept]),
        )

    def _largest_useful_variance(self) -> float:
        """About the size of the least-squares coefficients against the noise."""
        response, slab = self.problem.response, self.problem.slab
        mean = np.linalg.lstsq(self.gram, response.xty[self.columns], rcond=1e-10)[0]
        explained = mean @ response.xty[self.columns]
        noise = response.noise or max(response.yty - float(explained), 1e-13 * response.yty) / response.dof
        return max(float(explained if slab.zellner else mean @ mean) / noise, slab.variance)

    def draw(self, bits: int, variance: float, count: int, rng: Rng) -> list[Ragged]:
        inside = np.append(np.ones(self.fixed, bool), (bits >> np.arange(len(self.free))) & 1).astype(bool)
        return draw_model(self.problem, self.columns[inside], self.gram[np.ix_(inside, inside)], variance, count, rng)


def draw_model(
    problem: LinearProblem, active: Array, gram: Array, variance: float, count: int, rng: Rng
) -> list[Ragged]:
    """σ² and θ_δ for ``count`` draws of the model with the ``active`` columns, whose X'X is ``gram``."""
    response, (mean, precision, residual) = problem.response, problem.conditional(active, variance, gram)
    noise = np.full(count, response.noise) if response.noise else residual / rng.chisquare(response.dof, count)
    errors = np.linalg.solve(np.linalg.cholesky(precision).T, rng.standard_normal((len(active), count)))
    return [
        Ragged(np.array([len(active)]), active, mean + np.sqrt(s) * error, np.array([[s, variance]]))
        for s, error in zip(noise, errors.T, strict=True)
    ]


def enumerate_posterior(problem: LinearProblem, settings: Settings) -> Posterior:
    """Exact inclusion probabilities, means and log evidence, with independent draws for everything else."""
    count = int(problem.selection.free.sum())
    if count > MOST_FREE:
        raise InputError(
            f"method='exact' visits all 2^p models and takes at most {MOST_FREE} free columns, not {count}. "
            "Use method='gibbs', or put some columns in always."
        )
    enumeration, rng = _Enumeration(problem), settings.rng("exact")
    variances, log_prior, evidence = enumeration.quadrature(settings.threads)
    log_total = logsumexp(log_prior + evidence)
    weights = np.exp(log_prior + evidence - log_total)
    counts = rng.multinomial(settings.chains * (settings.draws or 1000), weights / weights.sum())
    points = [np.sort(rng.random(count)) * (1 - 1e-9) for count in counts]
    walks = thread_map(
        lambda k: enumeration.walk(variances[k], evidence[k], points[k]), range(len(counts)), settings.threads
    )
    p = problem.design.p
    pip, mean, parts = np.zeros(p), np.zeros(p), []
    for weight, variance, (_, own_pip, own_mean, models) in zip(weights, variances, walks, strict=True):
        pip[enumeration.free] += weight * own_pip
        mean[enumeration.columns] += weight * own_mean
        for bits, repeats in zip(*np.unique(models, return_counts=True), strict=True):
            parts += enumeration.draw(bits, variance, repeats, rng)
    pip[problem.selection.always] = 1
    ragged = Ragged.join([parts[k] for k in rng.permutation(len(parts))])
    draws = Draws.from_ragged(ragged, settings.chains, p, ("noise_variance", "slab_variance"))
    return Posterior(
        np.minimum(pip, 1), np.zeros(p), mean, draws, info={"log_evidence": log_total + evidence_constant(problem)}
    )


def evidence_constant(problem: LinearProblem) -> float:
    """What makes the evidence a density for the centred response, in the user's units."""
    dof, noise = problem.response.dof, problem.response.noise
    own = -0.5 * dof * math.log(2 * math.pi * noise) if noise else math.lgamma(dof / 2) - 0.5 * dof * math.log(math.pi)
    return own - dof * math.log(problem.unit)
