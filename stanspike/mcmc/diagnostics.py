"""Monte Carlo error from batch means, and R-hat."""

import numpy as np

from ..runtime.compiled import Array, kernel


@kernel
def _batch_errors(means: Array, batches: int, pip: Array, mcse: Array, gap: Array) -> None:
    chains = means.shape[0]
    count = chains * batches
    for j in range(means.shape[2]):
        total, low, high = 0.0, np.inf, -np.inf
        for c in range(chains):
            own = 0.0
            for b in range(batches):
                own += means[c, b, j]
            total, low, high = total + own, min(low, own), max(high, own)
        grand, squares, lagged = total / count, 0.0, 0.0
        for c in range(chains):
            before = 0.0
            for b in range(batches):
                deviation = means[c, b, j] - grand
                squares, lagged, before = squares + deviation**2, lagged + deviation * before, deviation
        inflation = 1.0
        if lagged > 0:
            rho = min(lagged / squares * batches / (batches - 1), 0.999)
            inflation = min((1 + rho) / (1 - rho), batches)
        pip[j], gap[j] = min(max(grand, 0.0), 1.0), (high - low) / batches
        mcse[j] = np.sqrt(inflation * squares / (count - 1) / count) if count > 1 else 0.5


def batch_errors(means: Array, batches: int) -> tuple[Array, Array, Array]:
    """The mean, its standard error and the range of the chains' means, from the first ``batches`` of (chains, ·, p).

    Deviations are taken from the mean of all chains, and the variance is inflated by (1 + ρ)/(1 − ρ) for their lag-one
    correlation ρ. Chains stuck in different places have ρ near 1, and so count as one observation each.
    """
    pip, mcse, gap = np.empty((3, means.shape[2]))
    _batch_errors(means, batches, pip, mcse, gap)
    return pip, mcse, gap


def r_hat(values: Array) -> Array:
    """Split R-hat of (chains, draws, ...) values: 1 for a constant, infinite for chains stuck at different values."""
    half = values.shape[1] // 2
    if half < 2:  # a variance needs two draws
        return np.full(values.shape[2:], np.inf)
    halves = np.concatenate([values[:, :half], values[:, -half:]])
    halves = halves - halves[0, 0]  # so that a constant has a variance of exactly 0
    return r_hat_of_halves(halves.mean(axis=1), halves.var(axis=1, ddof=1), half)


def r_hat_of_halves(means: Array, variances: Array, half: int) -> Array:
    """Split R-hat from the mean and variance of each half of each chain, along the first axis, of ``half`` draws."""
    within = variances.mean(axis=0)
    between = means.var(axis=0, ddof=1)
    if_constant = np.where(between > 0, np.inf, 1 / half)  # the ratios that make R-hat infinite, and 1
    ratio = np.divide(between, within, out=if_constant, where=within > 0)
    return np.sqrt((half - 1) / half + ratio)
