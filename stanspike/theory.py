"""The quantities in Atchadé and Bhattacharyya's theorems, for the linear model in the paper's own setting.

That setting has no intercept and no standardization, and a prior with one fixed q, a fixed slab variance and known
noise, such as ``Prior.paper``. ``support`` lists the positions of the true variables, δ*.
"""

import math
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from .core.priors import Prior
from .runtime.compiled import Array
from .runtime.errors import InputError

__all__ = [
    "Limit",
    "Zeta",
    "kl_between",
    "kl_to_limit",
    "limit",
    "log_selection_probability",
    "size_distribution",
    "sparsity_bound",
    "variational_limit",
    "zeta",
]

_MOST_ENUMERATED = 16


class Limit(NamedTuple):
    """A law with δ = ``support``, θ on it N(``mean``, ``information``⁻¹), and the spike elsewhere."""

    support: Array
    mean: Array
    information: Array


def _constants(prior: Prior) -> tuple[float, float, float]:
    """The prior's log odds, σ² and ρ1."""
    q, v, noise = prior.inclusion, prior.slab_variance, prior.noise_variance
    if (
        not (isinstance(q, float) and isinstance(v, int | float) and noise)
        or prior.slab != "independent"
        or prior.max_size
    ):
        raise InputError(
            "The theorems need one fixed inclusion, slab_variance and noise_variance, the independent slab "
            "and no max_size, as in Prior.paper."
        )
    return math.log(q) - math.log1p(-q), noise, 1 / (noise * v)


def limit(X: Any, y: Any, support: Any, noise_variance: float = 1.0) -> Limit:
    """The Bernstein-von Mises limit Π∞: least squares on the true support, with covariance σ²(X*'X*)⁻¹."""
    support = np.asarray(support, dtype=int)
    chosen = np.asarray(X, dtype=float)[:, support]
    if np.linalg.matrix_rank(chosen) < len(support):
        raise InputError("The columns in support are collinear, so the limit is not defined.")
    return Limit(support, np.linalg.lstsq(chosen, np.asarray(y, dtype=float))[0], chosen.T @ chosen / noise_variance)


def _log_weights(X: Array, y: Array, prior: Prior, models: Array) -> Array:
    """log Π(δ | z) plus a constant, for each row of positions in ``models``."""
    log_odds, noise, rho1 = _constants(prior)
    used, local = np.unique(models, return_inverse=True)
    local, size = local.reshape(models.shape), models.shape[1]
    gram, score = X[:, used].T @ X[:, used] / noise, (y @ X[:, used] / noise)[local]
    precision = gram[local[:, :, None], local[:, None, :]] + rho1 * np.eye(size)
    fit = (score * np.linalg.solve(precision, score[..., None])[..., 0]).sum(axis=1)
    return size * (log_odds + 0.5 * math.log(rho1)) + 0.5 * (fit - np.linalg.slogdet(precision)[1])


def _all_models(X: Array, y: Array, prior: Prior) -> list[tuple[Array, Array]]:
    if X.shape[1] > _MOST_ENUMERATED:
        raise InputError(f"Enumeration takes at most {_MOST_ENUMERATED} columns, not {X.shape[1]}.")
    by_size = (np.array(list(combinations(range(X.shape[1]), size)), dtype=int) for size in range(X.shape[1] + 1))
    return [(models, _log_weights(X, y, prior, models)) for models in by_size]


def size_distribution(X: Any, y: Any, prior: Prior) -> Array:
    """Π(‖δ‖₀ = s | z) for s = 0, …, p, by enumeration (p ≤ 16), accurate far into the tail."""
    totals = np.array(
        [logsumexp(weights) for _, weights in _all_models(np.asarray(X, float), np.asarray(y, float), prior)]
    )
    return np.exp(totals - logsumexp(totals))


def sparsity_bound(p: int, s: int, j: Any, u: float = 2, c0: float = 2) -> tuple[Any, Any]:
    """The sparsity theorem's size s(1 + 2(1 + c0)/u) + j, and its bound 2p^(−uj/2) on the mass from that size up."""
    return s * (1 + 2 * (1 + c0) / u) + np.asarray(j), 2 * float(p) ** (-u * np.asarray(j) / 2)


def _neighbour_odds(X: Array, y: Array, prior: Prior, support: Array) -> Array:
    """log Π(δ)/Π(δ*) for every δ one addition, deletion or swap from δ*."""
    log_odds, noise, rho1 = _constants(prior)
    outside = np.setdiff1d(np.arange(X.shape[1]), support)
    cross, score, own = X[:, support].T @ X / noise, y @ X / noise, np.einsum("ij,ij->j", X, X) / noise
    centre, odds = _log_weights(X, y, prior, support[None])[0], []
    for dropped in range(-1, len(support)):
        kept = np.arange(len(support)) != dropped
        base = _log_weights(X, y, prior, support[kept][None])[0] - centre
        solved = np.linalg.solve(cross[kept][:, support[kept]] + rho1 * np.eye(kept.sum()), cross[kept])
        schur = (own + rho1 - (cross[kept] * solved).sum(axis=0))[outside]
        residual = (score - score[support[kept]] @ solved)[outside]
        odds += [base + log_odds + 0.5 * (np.log(rho1 / schur) + residual**2 / schur), np.full(int(dropped >= 0), base)]
    return np.concatenate(odds)


def log_selection_probability(X: Any, y: Any, prior: Prior, support: Any) -> float:
    """log Π(δ* | z), accurate even when 1 − Π(δ* | z) is far below rounding error.

    Up to 16 columns it is exact. Above, it counts only the models one addition, deletion or swap from δ*, so it is an
    upper bound, and a close one when it is near 0 and no distant model fits as well.
    """
    X, y, support = np.asarray(X, float), np.asarray(y, float), np.sort(np.asarray(support, dtype=int))
    if X.shape[1] > _MOST_ENUMERATED:
        others = _neighbour_odds(X, y, prior, support)
    else:
        others = np.concatenate(
            [
                weights[(models != support).any(axis=1)] if models.shape[1] == len(support) else weights
                for models, weights in _all_models(X, y, prior)
            ]
        )
        others -= _log_weights(X, y, prior, support[None])[0]
    return -float(np.logaddexp(0, logsumexp(others)))


def kl_between(first: Limit, second: Limit) -> float:
    """KL(``first`` ‖ ``second``) for two laws on one support, without cancellation when they are close."""
    if not np.array_equal(first.support, second.support):
        raise InputError("The two laws must list the same support in the same order.")
    root, shift = np.linalg.inv(np.linalg.cholesky(first.information)), second.mean - first.mean
    excess = np.linalg.eigvalsh(root @ (second.information - first.information) @ root.T)
    return float(0.5 * ((excess - np.log1p(excess)).sum() + shift @ second.information @ shift))


def variational_limit(limit: Limit, template: Any) -> Limit:
    """Π̃∞: the limit with the information kept only on the diagonal and within the ``template``'s positions."""
    inside = np.isin(limit.support, template)
    return limit._replace(information=limit.information * (np.outer(inside, inside) | np.eye(len(inside), dtype=bool)))


class Zeta(NamedTuple):
    """What a template costs. The two vanish together, when it covers the support."""

    printed: float  # 2·KL(Π∞ ‖ Π̃∞), as the theorem states it
    proof: float  # 2·KL(Π̃∞ ‖ Π∞), as its proof uses it


def zeta(limit: Limit, template: Any) -> Zeta:
    """ζ in both directions. The template is empty for the skinny family."""
    other = variational_limit(limit, template)
    return Zeta(2 * kl_between(limit, other), 2 * kl_between(other, limit))


def kl_to_limit(X: Any, y: Any, prior: Prior, limit: Limit) -> float:
    """KL(``limit`` ‖ Π): −log Π(δ* | z), plus the KL from the limit's normal to θ's posterior given δ*.

    The spikes are the same on both sides and cancel. Above 16 columns see ``log_selection_probability``.
    """
    _, noise, rho1 = _constants(prior)
    chosen = np.asarray(X, dtype=float)[:, limit.support]
    precision = chosen.T @ chosen / noise + rho1 * np.eye(len(limit.support))
    mean = np.linalg.solve(precision, np.asarray(y, dtype=float) @ chosen / noise)
    return kl_between(limit, Limit(limit.support, mean, precision)) - log_selection_probability(
        X, y, prior, limit.support
    )
