"""The Gaussian posterior over terms, by enumeration. One eigendecomposition of a model serves every value of v."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ..core.draws import Draws, Posterior, Ragged
from ..core.linear_problem import COLLINEAR, LinearProblem
from ..core.terms import Terms
from ..runtime.compiled import Array
from ..runtime.errors import InputError
from ..runtime.settings import Settings
from ..runtime.threads import thread_map
from .exact import draw_model, evidence_constant

MOST_MODELS = 2**16


class _Grid(NamedTuple):
    variances: Array
    log_weights: Array

    @classmethod
    def of(cls, problem: LinearProblem) -> "_Grid":
        """The trapezoid rule in log v, at a step near the narrowest posterior's width."""
        slab, p = problem.slab, problem.design.p
        if not slab.learned:
            return cls(np.array([slab.variance]), np.zeros(1))
        step = min(0.5, 1 / math.sqrt(slab.shape + p / 2))
        lowest = min(slab.scale / (2 * slab.shape + p + 30), slab.ceiling / 100)
        variances = np.exp(np.arange(math.log(lowest), math.log(slab.ceiling), step))
        ratio = slab.scale / variances
        return cls(variances, slab.shape * np.log(ratio) - ratio - math.lgamma(slab.shape) + math.log(step))


def _evaluate(problem: LinearProblem, gram: Array, grid: _Grid, active: Array) -> tuple[Array, Array]:
    """For models of one size, whose columns are the rows of ``active``: the log weight of each v, and θ's mean."""
    response, v = problem.response, grid.variances[:, None]
    norms = np.sqrt(gram.diagonal())[active] if problem.slab.zellner else np.ones(active.shape)
    blocks = gram[active[:, :, None], active[:, None, :]] / norms[:, :, None] / norms[:, None, :]
    values, vectors = np.linalg.eigh(blocks)
    scores = np.einsum("mj,mjk->mk", response.xty[active] / norms, vectors)[:, None]
    if problem.slab.zellner:
        gains = v / (1 + v) / np.maximum(values, COLLINEAR)[:, None]
        widths = np.where((values > COLLINEAR).all(axis=1)[:, None], active.shape[1] * np.log1p(v.T), np.inf)
    else:
        spreads = 1 + v * np.maximum(values, 0)[:, None]
        gains, widths = v / spreads, np.log(spreads).sum(axis=2)
    left = np.maximum(response.yty - (gains * scores**2).sum(axis=2), 1e-13 * response.yty)
    fit = left / response.noise if response.noise else response.dof * np.log(left)
    log_weights = grid.log_weights - (widths + fit) / 2
    shares = softmax(np.maximum(log_weights, -1e300), axis=1)
    return log_weights, np.einsum("mjk,mk->mj", vectors, np.einsum("mv,mvk->mk", shares, gains) * scores[:, 0]) / norms


def enumerate_terms(problem: LinearProblem, terms: Terms, settings: Settings) -> Posterior:
    """Exact inclusion probabilities, means and log evidence, with independent draws for everything else."""
    if (listed := terms.models(MOST_MODELS)) is None:
        raise InputError(
            f"method='exact' visits every model, and takes at most {MOST_MODELS:,} (16 free terms, or more under "
            "heredity or max_size). Use method='gibbs', or put some terms in always."
        )
    (models, log_omega), p, rng = listed, problem.design.p, settings.rng("exact")
    gram, grid, sizes = problem.design.block(np.arange(p)), _Grid.of(problem), models @ terms.sizes

    def columns(part: Array) -> Array:
        return np.nonzero(models[part].repeat(terms.sizes, axis=1))[1].reshape(len(part), sizes[part[0]])

    def summed(part: Array) -> tuple[Array, Array]:
        log_weights, means = _evaluate(problem, gram, grid, columns(part))
        return logsumexp(log_weights, axis=1), means

    parts = []
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        parts += np.array_split(alike, min(1 + len(alike) * size * (size + len(grid.variances)) // 2**20, len(alike)))
    results, log_weights, mean = thread_map(summed, parts, settings.threads), log_omega.copy(), np.zeros(p)
    log_weights[np.concatenate(parts)] += np.concatenate([own for own, _ in results])
    weights = softmax(log_weights)
    for part, (_, means) in zip(parts, results, strict=True):
        np.add.at(mean, columns(part), weights[part, None] * means)
    draws, counts = [], rng.multinomial(settings.chains * (settings.draws or 1000), weights)
    for model in np.flatnonzero(counts):
        active = columns(np.array([model]))
        repeats = rng.multinomial(counts[model], softmax(_evaluate(problem, gram, grid, active)[0][0]))
        for node in np.flatnonzero(repeats):
            draws += draw_model(problem, active[0], gram[active.T, active], grid.variances[node], repeats[node], rng)
    pip = np.minimum(weights @ models, 1)
    pip[terms.selection.always] = 1
    ragged = Ragged.join([draws[k] for k in rng.permutation(len(draws))])
    return Posterior(
        pip.repeat(terms.sizes),
        np.zeros(p),
        mean,
        Draws.from_ragged(ragged, settings.chains, p, ("noise_variance", "slab_variance")),
        info={"log_evidence": float(logsumexp(log_weights)) + evidence_constant(problem)},
    )
