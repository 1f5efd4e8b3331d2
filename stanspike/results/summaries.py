"""Summaries of sparse draws and of inclusion probabilities."""

import numpy as np

from ..core.draws import Draws
from ..mcmc.diagnostics import r_hat
from ..runtime.compiled import Array
from ..runtime.errors import InputError, check_fraction


def tails(level: float) -> list[float]:
    tail = (1 - check_fraction("level", level)) / 2
    return [tail, 1 - tail]


def spread_table(draws: Draws, level: float) -> dict[str, Array]:
    """Standard deviation, equal-tailed interval and R-hat of each coefficient."""
    p, visited, probabilities = draws.coefficients.shape[1], draws.visited, tails(level)
    table = {"sd": np.zeros(p), "lower": np.zeros(p), "upper": np.zeros(p), "r_hat": np.ones(p)}
    by_column = draws.coefficients.tocsc()
    for columns in np.array_split(visited, 1 + len(visited) * len(draws) // 2**21):
        values = by_column[:, columns].toarray()
        table["sd"][columns], table["r_hat"][columns] = values.std(axis=0), r_hat(draws.by_chain(values))
        common = (values != 0).mean(axis=0) >= probabilities[0] / 2
        table["lower"][columns[common]], table["upper"][columns[common]] = np.quantile(
            values[:, common], probabilities, 0
        )
    return table


def discoveries(probabilities: Array, fdr: float) -> Array:
    """Positions of the longest list, from the most probable down, whose expected share of false entries is at most
    fdr.
    """
    if isinstance(fdr, bool) or not isinstance(fdr, int | float | np.floating) or not 0 <= fdr <= 1:
        raise InputError(f"fdr must lie between 0 and 1, not {fdr!r}.")
    # A list of k needs a total probability of k(1 − fdr), which bounds how many have to be sorted.
    candidates = np.flatnonzero(probabilities > 0)
    if fdr < 0.5 and len(candidates) > (most := 1 + int(probabilities.sum() / (1 - fdr))):
        candidates = np.sort(candidates[np.argpartition(-probabilities[candidates], most)[:most]])
    order = candidates[np.argsort(-probabilities[candidates], kind="stable")]
    share = np.cumsum(1 - probabilities[order]) / np.arange(1, len(order) + 1)
    return order[share <= fdr + 1e-12]
