"""Credible sets: groups of correlated variables that each hold an effect."""

import numpy as np
import pandas as pd
from scipy import sparse

from ..runtime.compiled import Array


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
    count, by_column = included.shape[0], sparse.csr_array(included.T, dtype=np.float32)
    totals, by_draw = np.diff(by_column.indptr).astype(float), by_column.T.tocsr()
    close, sums = np.empty(correlation.shape, dtype=bool), np.empty(len(totals))
    for first in range(0, len(totals), 32):
        rows = slice(first, first + 32)
        close[rows] = np.abs(correlation[rows]) >= purity
        sums[rows] = close[rows] @ totals
    unused, sets = np.ones(len(totals), dtype=bool), []
    for seed in np.argsort(-totals, kind="stable"):
        if not unused[seed] or sums[seed] < level * count - totals[seed]:
            continue
        allowed, members, choice, missed = unused.copy(), [], seed, np.ones(count, dtype=np.float32)
        while totals @ (allowed := allowed & close[choice]) >= missed.sum() - (1 - level) * count:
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
            if missed @ (by_draw @ allowed.astype(np.float32) == 0) > (1 - level) * count:
                break  # all the columns that remain would not be enough
            choice = (allowed * (by_column @ missed) ** 2 / np.maximum(totals, 1.0)).argmax()
    return sets


def table(sets: list[list[int]], included: sparse.csr_array, pip: pd.Series, correlation: Array) -> pd.DataFrame:
    rows = []
    for members in sets:
        own = pip.iloc[members]
        probability = own.iloc[0] if len(members) == 1 else (included[:, members].sum(axis=1) > 0).mean()
        purity = min(float(np.abs(correlation[np.ix_(members, members)]).min()), 1.0)
        rows.append((probability, len(members), purity, own.idxmax(), own.max(), own.index.tolist()))
    index = pd.RangeIndex(1, len(rows) + 1, name="set")
    return pd.DataFrame(rows, index, ["probability", "size", "purity", "lead", "lead_pip", "members"])
