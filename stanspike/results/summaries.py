"""Summaries of sparse draws and of inclusion probabilities."""

import numpy as np

from ..core.draws import Draws
from ..mcmc.diagnostics import r_hat, r_hat_of_halves
from ..runtime.compiled import Array
from ..runtime.errors import InputError, check_fraction

#: Only what is more probable than this is shown as found. A list at a false discovery rate can run on below it, as
#: its certain entries leave room for doubtful ones.
LIKELY = 0.5

_BLOCK = 2**21  # draws of coefficients made dense at a time: 16 MB
_FEWEST_IN_HALF = 2  # draws, for half a chain to have a variance
_ROUNDING = 1e-12  # so that a list exactly at the rate is not lost to the error of a sum
_MOST_FDR_TO_PRUNE = 0.5  # towards 1, the bound on a list's length grows without limit and saves nothing


def most_probable(pip: Array, count: int) -> Array:
    """The positions of the ``count`` highest probabilities, the highest first. Ties keep their order."""
    return np.argsort(-pip, kind="stable")[:count]


def tails(level: float) -> list[float]:
    """The two quantiles' levels that bound an equal-tailed interval."""
    tail = (1 - check_fraction("level", level)) / 2
    return [tail, 1 - tail]


def _rare_spreads(draws: Draws, columns: Array) -> tuple[Array, Array]:
    """Standard deviations and R-hats from sums of the entries. That loses no digits where most draws are 0."""
    half = len(draws) // draws.chains // 2
    sums, squares = _sums_by_part(draws, columns)
    mean = sums.sum(axis=0) / len(draws)
    sd = np.sqrt(squares.sum(axis=0) / len(draws) - mean**2)
    if half < _FEWEST_IN_HALF:
        return sd, np.full(len(columns), np.inf)
    halves = np.r_[0 : len(sums) : 3, 2 : len(sums) : 3]  # every chain's first, and then every chain's second
    sums = sums[halves]
    variances = np.maximum(squares[halves] - sums**2 / half, 0) / (half - 1)
    return sd, r_hat_of_halves(sums / half, variances, half)


def _sums_by_part(draws: Draws, columns: Array) -> tuple[Array, Array]:
    """The columns' sums and sums of squares. Each chain has three rows: its first half, an odd draw in the middle,
    and its second half.
    """
    entries = draws.coefficients[:, columns].tocoo()
    length = len(draws) // draws.chains
    half = length // 2
    chain, step = np.divmod(entries.row.astype(np.int64), length)
    part = 3 * chain + np.digitize(step, [half, length - half])
    cell = part * len(columns) + entries.col
    size = 3 * draws.chains * len(columns)
    sums = np.bincount(cell, entries.data, size)
    squares = np.bincount(cell, entries.data**2, size)
    return sums.reshape(-1, len(columns)), squares.reshape(-1, len(columns))


def spread_table(draws: Draws, level: float) -> dict[str, Array]:
    """Standard deviation, equal-tailed interval and R-hat of each coefficient."""
    p = draws.coefficients.shape[1]
    levels = tails(level)
    table = {"sd": np.zeros(p), "lower": np.zeros(p), "upper": np.zeros(p), "r_hat": np.ones(p)}
    share = np.bincount(draws.coefficients.indices, minlength=p) / len(draws)
    common = np.flatnonzero(share >= levels[0] / 2)  # the others do not fill a tail, so their intervals are 0
    rare = np.setdiff1d(np.flatnonzero(share), common)
    if len(rare):
        table["sd"][rare], table["r_hat"][rare] = _rare_spreads(draws, rare)
    for columns in np.array_split(common, 1 + len(common) * len(draws) // _BLOCK):
        values = draws.dense(columns)
        table["sd"][columns] = values.std(axis=0)
        table["r_hat"][columns] = r_hat(draws.by_chain(values))
        table["lower"][columns], table["upper"][columns] = np.quantile(values, levels, axis=0)
    return table


def discoveries(probabilities: Array, fdr: float) -> Array:
    """Positions of the longest list, from the most probable down, whose expected share of false entries is at most
    fdr.
    """
    if isinstance(fdr, bool) or not isinstance(fdr, int | float | np.floating) or not 0 <= fdr <= 1:
        raise InputError(f"fdr must lie between 0 and 1, not {fdr!r}.")
    candidates = np.flatnonzero(probabilities > 0)
    if fdr < _MOST_FDR_TO_PRUNE:
        # A list of k needs a total probability of k(1 − fdr), which bounds how many have to be sorted.
        most = 1 + int(probabilities.sum() / (1 - fdr))
        if len(candidates) > most:
            candidates = np.sort(candidates[np.argpartition(-probabilities[candidates], most)[:most]])
    order = candidates[np.argsort(-probabilities[candidates], kind="stable")]
    share = np.cumsum(1 - probabilities[order]) / np.arange(1, len(order) + 1)
    return order[share <= fdr + _ROUNDING]
