"""Data, and answers that share no code with the package."""

import itertools

import numpy as np
import pandas as pd
from scipy import special, stats

import stanspike as ss
from validation.datasets import correlated


def small(seed=0, n=60, p=7, psi=0.6):
    rng = np.random.default_rng(seed)
    X = correlated(rng, n, p, psi)
    y = 3 + 0.6 * X[:, 0] - 0.35 * X[:, min(3, p - 1)] + rng.standard_normal(n)
    return X * np.linspace(1, 3, p) + 2, 2 * y


def frame(seed=0, n=60, p=7):
    X, y = small(seed, n, p)
    return pd.DataFrame(X, columns=list("abcdefghijkl")[:p]), pd.Series(y, name="y")


def standardized(X):
    return (X - X.mean(axis=0)) / X.std(axis=0)


def brute_force(X, y, prior, always=()):
    """Inclusion probabilities and means from each model's n × n covariance matrix."""
    (n, p), Z, y = X.shape, standardized(X), y - y.mean()
    free = [j for j in range(p) if j not in always]
    inclusion = ss.Beta(1, max(2, len(free) / 5)) if prior.inclusion is None else prior.inclusion
    v = prior.slab_variance or ss.InvGamma(1, 0.1 * (n if prior.slab == "g" else 1))
    grid, log_prior = np.array([v]), 0.0
    if isinstance(v, ss.InvGamma):
        grid = np.exp(np.arange(-9, 22, 0.1))
        log_prior = stats.invgamma.logpdf(grid, v.shape, scale=v.scale) + np.log(grid)
    rows = []
    for bits in itertools.product([0, 1], repeat=len(free)):
        delta, s = np.ones(p, dtype=bool), sum(bits)
        delta[free] = bits
        if delta.sum() > (prior.max_size or p):
            continue
        if isinstance(inclusion, ss.Beta):
            log_omega = special.betaln(inclusion.a + s, inclusion.b + len(free) - s)
        else:
            log_omega = stats.bernoulli.logpmf(bits, np.broadcast_to(inclusion, p)[free]).sum()
        A = Z[:, delta]
        slab = np.linalg.inv(A.T @ A) if prior.slab == "g" else np.eye(delta.sum())
        values, vectors = np.linalg.eigh(A @ slab @ A.T)
        scales = 1 + grid[:, None] * np.where(values > 1e-9, values, 0)
        squares = ((vectors.T @ y) ** 2 / scales).sum(axis=1)
        fit = -squares / 2 / prior.noise_variance if prior.noise_variance else -(n - 1) / 2 * np.log(squares)
        means = np.zeros((len(grid), p))
        means[:, delta] = grid[:, None] * ((vectors.T @ y) / scales) @ (vectors.T @ A @ slab)
        rows.append((delta, log_omega + log_prior + fit - np.log(scales).sum(axis=1) / 2, means))
    deltas, log_weights, means = map(np.array, zip(*rows, strict=True))
    weights = special.softmax(log_weights)
    return weights.sum(axis=1) @ deltas, np.einsum("mg,mgp->p", weights, means) / X.std(axis=0)


def z_scores(fit, pip, reference_error=0.0):
    """Errors in the inclusion probabilities, in units of the fit's own Monte Carlo error."""
    return np.abs(fit.pip.to_numpy() - np.asarray(pip)) / np.hypot(fit.pip_mcse.to_numpy() + 2e-4, reference_error)


PRIORS = {
    "default": (ss.Prior(), ()),
    "fixed": (ss.Prior(0.3, slab_variance=0.5), ()),
    "known noise": (ss.Prior(0.3, slab_variance=0.5, noise_variance=3.0), ()),
    "known noise, learned slab": (ss.Prior(ss.Beta(2, 3), slab_variance=ss.InvGamma(3, 1), noise_variance=5.0), ()),
    "per variable": (ss.Prior(np.linspace(0.1, 0.8, 7), slab_variance=1), ()),
    "g": (ss.Prior(ss.Beta(1, 2), "g", 30), ()),
    "learned g, always": (ss.Prior(0.4, "g"), (2,)),
    "g, known noise, cap": (ss.Prior(0.5, "g", 20, 4.0, max_size=3), ()),
    "cap": (ss.Prior(0.7, slab_variance=0.2, max_size=2), ()),
    "always, cap": (ss.Prior(max_size=4), (1, 5)),
}


def hidden_pair(seed, p, c):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((200, p))
    X[:, 1] = 0.98 * X[:, 0] + np.sqrt(1 - 0.98**2) * X[:, 1]
    return X, c * (X[:, 0] - X[:, 1]) + rng.standard_normal(200)
