"""Summaries of sparse draws and of inclusion probabilities."""

import numpy as np

from ..core.draws import Draws
from ..mcmc.diagnostics import r_hat, r_hat_of_halves
from ..runtime.compiled import Array
from ..runtime.errors import InputError, check_fraction

#: Only what is more probable than this is shown as found. A list at a false discovery rate can run on below it, as
#: its certain entries leave room for doubtful ones.
LIKELY = 0.5


def tails(level: float) -> list[float]:
    tail = (1 - check_fraction("level", level)) / 2
    return [tail, 1 - tail]


def _rare_spreads(draws: Draws, columns: Array) -> tuple[Array, Array]:
    """Standard deviations and R-hats from sums of the entries. That loses no digits where most draws are 0."""
    entries, length = draws.coefficients[:, columns].tocoo(), len(draws) // draws.chains
    half, (chain, step) = length // 2, np.divmod(entries.row.astype(np.int64), length)
    part = 3 * chain + (step >= half) + (step >= length - half)  # an odd draw in the middle is in neither half
    sums, squares = (
        np.bincount(part * len(columns) + entries.col, own, 3 * draws.chains * len(columns)).reshape(-1, len(columns))
        for own in (entries.data, entries.data**2)
    )
    sd = np.sqrt(squares.sum(axis=0) / len(draws) - (sums.sum(axis=0) / len(draws)) ** 2)
    if half < 2:
        return sd, np.full(len(columns), np.inf)
    sums, squares = (np.concatenate([own[::3], own[2::3]]) for own in (sums, squares))
    return sd, r_hat_of_halves(sums / half, np.maximum(squares - sums**2 / half, 0) / (half - 1), half)


def spread_table(draws: Draws, level: float) -> dict[str, Array]:
    """Standard deviation, equal-tailed interval and R-hat of each coefficient."""
    p, probabilities = draws.coefficients.shape[1], tails(level)
    table = {"sd": np.zeros(p), "lower": np.zeros(p), "upper": np.zeros(p), "r_hat": np.ones(p)}
    share = np.bincount(draws.coefficients.indices, minlength=p) / len(draws)
    common = np.flatnonzero(share >= probabilities[0] / 2)  # the others' intervals are 0
    if len(rare := np.setdiff1d(np.flatnonzero(share), common)):
        table["sd"][rare], table["r_hat"][rare] = _rare_spreads(draws, rare)
    for columns in np.array_split(common, 1 + len(common) * len(draws) // 2**21):
        values = draws.dense(columns)
        table["sd"][columns], table["r_hat"][columns] = values.std(axis=0), r_hat(draws.by_chain(values))
        table["lower"][columns], table["upper"][columns] = np.quantile(values, probabilities, 0)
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
