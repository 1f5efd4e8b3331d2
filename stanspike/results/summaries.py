"""Summaries of sparse draws and of inclusion probabilities."""

import numpy as np
from scipy import sparse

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


def _unseen_share(by_column: sparse.csr_array) -> float:
    """The share of the draws that only columns seen in no other quarter of them fill: what a new chain would find."""
    entries, count = by_column.tocoo(), by_column.shape[1]
    seen = np.zeros((by_column.shape[0], 4), dtype=bool)
    seen[entries.row, 4 * entries.col // count] = True
    return (len(np.unique(entries.col)) - len(np.unique(entries.col[seen.sum(axis=1)[entries.row] > 1]))) / count


def _widened(members: list[int], allowed: Array, closeness: Array, close: Array) -> list[int]:
    """With every allowed column that is as close to the first member as the others are."""
    allowed = allowed & close[members[-1]] & (closeness >= np.quantile(closeness[members], 0.05) - 1e-6)
    allowed[members], members = False, list(members)
    for j in np.argsort(-closeness, kind="stable").tolist():
        if allowed[j]:
            members.append(j)
            allowed &= close[j]
    return members


def credible_sets(included: sparse.csr_array, correlation: Array, level: float, purity: float) -> list[list[int]]:
    """Disjoint sets of columns, each with an included member in a share ``level`` of the draws.

    A set grows from the most probable unused column. It takes, among the columns that have a correlation of at least
    ``purity`` with every member, the one that best fills the draws which the set still misses. Favouring columns that
    are in only when the set is out keeps it from taking a neighbouring effect's columns.

    Among hundreds of near-copies the draws visit only some, or hold several at once, so that an arbitrary part would
    reach the level. The set then takes them all.
    """
    count, by_column = included.shape[0], sparse.csr_array(included.T, dtype=float)
    totals, close = np.diff(by_column.indptr), np.abs(correlation) >= purity
    unused, sets = np.ones(len(totals), dtype=bool), []
    for seed in np.argsort(-totals, kind="stable"):
        allowed, members, missed, choice = unused & close[seed], [], np.ones(count), seed
        if not unused[seed] or totals[allowed].sum() < level * count or (allowed @ by_column > 0).mean() < level:
            continue
        while True:
            members.append(int(choice))
            missed[by_column.indices[by_column.indptr[choice] : by_column.indptr[choice + 1]]] = 0
            if missed.sum() <= (1 - level) * count:
                if len(members) > 10:
                    wider = _widened(members, allowed, np.abs(correlation[seed]), close)
                    arbitrary = totals[wider[len(members) :]].sum() > 0.2 * count
                    members = wider if arbitrary or _unseen_share(by_column[wider]) > 0.02 else members
                sets.append(members)
                unused[members] = False
                break
            allowed &= close[choice]
            filling = allowed * (by_column @ missed)
            choice = (filling**2 / np.maximum(totals, 1)).argmax()
            if missed.sum() - filling.sum() > (1 - level) * count:
                break
    return sets
