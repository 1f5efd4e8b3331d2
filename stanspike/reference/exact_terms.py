"""The Gaussian posterior over terms, by enumeration. One eigendecomposition of a model serves every value of v."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ..core.draws import Posterior, Ragged
from ..core.linear_problem import COLLINEAR, LinearProblem
from ..core.terms import Terms
from ..runtime.compiled import Array, Rng
from ..runtime.errors import InputError
from ..runtime.settings import Settings
from ..runtime.threads import thread_map
from .gaussian import LEAST_RESIDUAL, draw_count, draw_model, exact_posterior, quadrature_step

MOST_MODELS = 2**16  # each costs an eigendecomposition
_ENTRIES_AT_ONCE = 2**20  # of the arrays for the models that are evaluated together, which bounds the memory


class _Grid(NamedTuple):
    """Values of v, and their log prior weights."""

    variances: Array
    log_weights: Array

    @classmethod
    def of(cls, problem: LinearProblem) -> "_Grid":
        """The trapezoid rule in log v, from where the prior has vanished up to the slab's ceiling."""
        slab = problem.slab
        if not slab.learned:
            return cls(np.array([slab.variance]), np.zeros(1))
        p = problem.design.p
        step = quadrature_step(slab, p)
        # The prior falls as exp(−scale/v). Here that outweighs what the shape and all p columns gain from a small v.
        lowest = min(slab.scale / (2 * slab.shape + p + 30), slab.ceiling / 100)
        variances = np.exp(np.arange(math.log(lowest), math.log(slab.ceiling), step))
        ratio = slab.scale / variances
        return cls(variances, slab.shape * np.log(ratio) - ratio - math.lgamma(slab.shape) + math.log(step))


def _shrinkage(eigenvalues: Array, variances: Array, zellner: bool) -> tuple[Array, Array]:
    """From the (models, k) eigenvalues of X'X, for each model and each v: what turns a score along an eigenvector into
    its posterior mean, and the log determinant of the marginal likelihood.
    """
    v = variances[:, None]
    if not zellner:
        spreads = 1 + v * np.maximum(eigenvalues, 0)[:, None]
        return v / spreads, np.log(spreads).sum(axis=2)
    gains = v / (1 + v) / np.maximum(eigenvalues, COLLINEAR)[:, None]
    is_regular = (eigenvalues > COLLINEAR).all(axis=1)  # a model with collinear columns has no g slab
    return gains, np.where(is_regular[:, None], eigenvalues.shape[1] * np.log1p(v.T), np.inf)


class _Enumeration:
    """The ``models``, each a row of the terms' δ. A part is an array of the numbers of models of one size."""

    def __init__(self, problem: LinearProblem, terms: Terms, models: Array) -> None:
        self.problem = problem
        self.terms = terms
        self.models = models
        self.sizes = models @ terms.sizes  # in columns
        self.gram = problem.design.block(np.arange(problem.design.p))
        self.grid = _Grid.of(problem)

    def parts(self) -> list[Array]:
        """All the models, in parts that are small enough to evaluate."""
        parts = []
        for size in np.unique(self.sizes):
            alike = np.flatnonzero(self.sizes == size)
            entries = len(alike) * size * (size + len(self.grid.variances))
            parts += np.array_split(alike, min(1 + entries // _ENTRIES_AT_ONCE, len(alike)))
        return parts

    def columns(self, part: Array) -> Array:
        """A row of the active columns for each model."""
        _, columns = np.nonzero(self.models[part].repeat(self.terms.sizes, axis=1))
        return columns.reshape(len(part), self.sizes[part[0]])

    def evaluate(self, part: Array) -> tuple[Array, Array]:
        """For each model: the log weight of each v, the prior on δ aside; and the mean of θ_δ over them."""
        response = self.problem.response
        zellner = self.problem.slab.zellner
        active = self.columns(part)
        # The g slab ignores the columns' scales, so collinearity is judged on their correlations.
        norms = np.sqrt(self.gram.diagonal())[active] if zellner else np.ones(active.shape)
        blocks = self.gram[active[:, :, None], active[:, None, :]] / norms[:, :, None] / norms[:, None, :]
        values, vectors = np.linalg.eigh(blocks)
        scores = np.einsum("mj,mjk->mk", response.xty[active] / norms, vectors)
        gains, log_determinants = _shrinkage(values, self.grid.variances, zellner)
        explained = (gains * scores[:, None] ** 2).sum(axis=2)
        residual = np.maximum(response.yty - explained, LEAST_RESIDUAL * response.yty)
        misfit = residual / response.noise if response.noise else response.dof * np.log(residual)
        log_weights = self.grid.log_weights - (log_determinants + misfit) / 2
        shares = softmax(np.maximum(log_weights, -1e300), axis=1)  # finite even for an impossible model
        mean_gains = np.einsum("mv,mvk->mk", shares, gains)
        return log_weights, np.einsum("mjk,mk->mj", vectors, mean_gains * scores) / norms

    def integrate(self, part: Array) -> tuple[Array, Array]:
        """The same, with v integrated out of the weights."""
        log_weights, means = self.evaluate(part)
        return logsumexp(log_weights, axis=1), means

    def draw(self, model: int, count: int, rng: Rng) -> list[Ragged]:
        """So many draws of v, σ² and θ_δ in one model."""
        part = np.array([model])
        active = self.columns(part)[0]
        log_weights, _ = self.evaluate(part)
        repeats = rng.multinomial(count, softmax(log_weights[0]))
        gram = self.gram[np.ix_(active, active)]
        draws = []
        for node in np.flatnonzero(repeats):
            draws += draw_model(self.problem, active, gram, self.grid.variances[node], repeats[node], rng)
        return draws


def enumerate_terms(problem: LinearProblem, terms: Terms, settings: Settings) -> Posterior:
    """Exact inclusion probabilities, means and log evidence, with independent draws for everything else."""
    listed = terms.models(MOST_MODELS)
    if listed is None:
        raise InputError(
            f"method='exact' visits every model, and takes at most {MOST_MODELS:,} (16 free terms, or more under "
            "heredity or max_size). Use method='gibbs', or put some terms in always."
        )
    models, log_prior = listed
    enumeration = _Enumeration(problem, terms, models)
    parts = enumeration.parts()
    results = thread_map(enumeration.integrate, parts, settings.threads)
    log_weights = log_prior.copy()
    log_weights[np.concatenate(parts)] += np.concatenate([evidence for evidence, _ in results])
    weights = softmax(log_weights)

    pip = weights @ models
    pip[terms.selection.always] = 1
    mean = np.zeros(problem.design.p)
    for part, (_, means) in zip(parts, results, strict=True):
        np.add.at(mean, enumeration.columns(part), weights[part, None] * means)

    rng = settings.rng("exact")
    counts = rng.multinomial(draw_count(settings), weights)
    draws = []
    for model in np.flatnonzero(counts).tolist():
        draws += enumeration.draw(model, counts[model], rng)
    log_total = float(logsumexp(log_weights))
    return exact_posterior(problem, pip.repeat(terms.sizes), mean, log_total, draws, settings.chains, rng)
