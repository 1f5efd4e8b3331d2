"""The spiked model's Metropolis moves, each alone; among the Gibbs steps a wrong ratio would hardly show.

Parameters from the prior are an exact draw from the posterior of the data that they generate. So a valid move changes
the mean of no statistic of the two.
"""

import numpy as np
import pytest
from numba.core.caching import NullCache

import stanspike as ss
from stanspike.core.design import Design
from stanspike.core.priors import resolve_selection, resolve_slab
from stanspike.core.spikes import SpikedData
from stanspike.mcmc.spiked import moves, noise, rotation
from stanspike.mcmc.spiked.sampler import SpikedSampler
from stanspike.mcmc.spiked.state import ALIKE, OWN, SCORE_PRODUCTS, SIZE, VARIANCE
from stanspike.runtime.compiled import TypedRng, kernel

N, P, REPEATS = 15, 6, 10_000
LIKELY = rotation.Likely(np.arange(5), np.arange(P) < 5)


def uncached(function):
    """The cache follows only the package's own imports, and would not notice a change in the moves."""
    dispatcher = kernel(function)
    dispatcher._cache = NullCache()
    return dispatcher


@uncached
def rotate(m, c, likely, rng):
    rotation.rotate(m, c, likely, rng)


@uncached
def split_lone(m, c, _likely, rng):
    noise.split_lone(m, c, rng)


@uncached
def stretch(m, c, _likely, rng):
    moves.gather(m, c)
    moves.draw_scales(m, c, rng)


def model_and_chain(X, prior):
    """The model reads X in place."""
    data = SpikedData(Design(X, None, False, False, 1), N, False, 2, np.ones(P))
    selection = resolve_selection(prior, np.ones(P, bool), np.empty(0, int))
    sampler = SpikedSampler(data, selection, resolve_slab(prior, None), None)
    return sampler.model, sampler.start(0, np.random.default_rng(0))[0]


def draw_from_prior(X, c, prior, rng):
    while True:
        delta = rng.random((P, 2)) < rng.beta(prior.inclusion.a, prior.inclusion.b, 2)
        if delta.sum(axis=0).max() <= (prior.max_size or P):
            break
    c.noises[ALIKE] = alike = rng.random(P) < 0.5
    c.noises[OWN] = np.where(alike, N / rng.gamma(N, size=P), 0.05 / rng.gamma(0.5, size=P))
    c.each[VARIANCE] = prior.slab_variance.scale / rng.gamma(prior.slab_variance.shape, size=2)
    c.theta[:] = delta * rng.standard_normal((P, 2)) * np.sqrt(np.outer(c.noises[OWN], c.each[VARIANCE]))
    c.scores[:, :N] = Z = rng.standard_normal((2, N))
    X[:] = (c.theta @ Z).T + np.sqrt(c.noises[OWN]) * rng.standard_normal((N, P))
    c.squares[SCORE_PRODUCTS], c.each[SIZE], c.is_listed[:] = Z @ Z.T, delta.sum(axis=0), delta.any(axis=1)
    c.listed[:] = np.argsort(~c.is_listed)
    c.state["listed"], c.state["typical"] = c.is_listed.sum(), 1


def statistics(X, c):
    theta, X = c.theta / np.sqrt(c.noises[OWN, :, None]), X / np.sqrt(c.noises[OWN])
    covariance = np.eye(P) + theta @ theta.T
    return [
        (theta != 0).sum(),
        (theta != 0).all(axis=1).sum(),
        np.log(c.each[VARIANCE]).sum(),
        np.log1p(theta**2 / c.each[VARIANCE]).sum(),
        np.log1p(np.abs(theta[:, 0] @ theta[:, 1])),
        np.log(np.trace(np.linalg.solve(covariance, X.T @ X))).round(9),
        np.log(c.noises[OWN]).sum(),
        c.noises[ALIKE].sum(),
        (np.log(c.squares[SCORE_PRODUCTS].diagonal() / N) ** 2).sum().round(9),  # sees scores of too wide a spread
    ]


def drift(move, prior, spoil=lambda model: model):
    """The largest z score of a statistic's change, and the share of the draws in which any changed."""
    rng = TypedRng(np.random.PCG64(0))
    X = np.asfortranarray(rng.standard_normal((N, P)))
    (model, chain), changes = model_and_chain(X, prior), []
    for _ in range(REPEATS):
        draw_from_prior(X, chain, prior, rng)
        before = statistics(X, chain)
        move(spoil(model), chain, LIKELY, rng)
        changes.append(np.subtract(statistics(X, chain), before))
    z = np.mean(changes, axis=0) / np.maximum(np.std(changes, axis=0), 1e-6) * np.sqrt(REPEATS)
    return np.abs(z).max(), np.any(changes, axis=1).mean()


@pytest.mark.parametrize("cap", [None, 3])
def test_a_rotation_keeps_the_posterior(cap):
    prior = ss.Prior(ss.Beta(3, 2), slab_variance=ss.InvGamma(3, 4), max_size=cap)
    z, moved = drift(rotate, prior)
    wrong, _ = drift(rotate, prior, lambda model: model._replace(slab=model.slab._replace(scale=24.0)))
    assert z < 4 < wrong
    assert moved > 0.5


def test_splitting_a_lone_column_keeps_the_posterior():
    prior = ss.Prior(ss.Beta(2, 8), slab_variance=ss.InvGamma(3, 4))
    z, moved = drift(split_lone, prior)
    wrong, _ = drift(
        split_lone, prior, lambda model: model._replace(kinds=model.kinds + np.array([[0, 0, 1, 0, 0, 0], [0] * 6]))
    )
    assert z < 4 < wrong
    assert moved > 0.2


def test_stretching_a_component_keeps_the_posterior():
    z, moved = drift(stretch, ss.Prior(ss.Beta(3, 2), slab_variance=ss.InvGamma(3, 4)))
    assert z < 4
    assert moved > 0.5
