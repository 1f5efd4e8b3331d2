"""Credible sets: groups of correlated variables that each hold an effect."""

import numpy as np
import pandas as pd
from scipy import sparse

from ..runtime.compiled import Array

_BAND = 32  # rows of the correlations at a time, so that the whole is never copied as doubles
_PARTS = 4  # of the draws: by default, one for each chain

# When a set is widened to all the near-copies. These figures are choices, not derived; validation/checks/mismatch.py
# measures the coverage of the sets that result.
_MOST_RANKED = 10  # members. The draws are taken to rank a set of up to this many
_FARTHEST = 0.05  # the quantile of the members' closeness that a copy must reach, so that one stray does not set it
_MOST_LEFT_OUT = 0.2  # summed probability of the copies outside the set. With more, its choice was arbitrary
_MOST_UNSEEN = 0.02  # of the draws: under half of what a 95% set may miss
_ROUNDING = 1e-6  # the correlations are float32


def _unseen_share(by_column: sparse.csr_array) -> float:
    """The share of the draws that only columns seen in no other quarter of them fill: what a new chain would find.

    It is the Good–Turing estimate of unseen mass, with quarters in place of single draws, which are not independent.
    """
    count = by_column.shape[1]
    entries = by_column.tocoo()
    columns = entries.row
    draws = entries.col
    seen = np.zeros((by_column.shape[0], _PARTS), dtype=bool)
    seen[columns, _PARTS * draws // count] = True
    recurs = seen.sum(axis=1) > 1
    filled = len(np.unique(draws))
    filled_by_recurring = len(np.unique(draws[recurs[columns]]))
    return (filled - filled_by_recurring) / count


class _Search:
    """The draws and the correlations, arranged for growing sets."""

    def __init__(self, included: sparse.csr_array, correlation: Array, level: float, purity: float) -> None:
        self.count = included.shape[0]
        self.level = level
        self.correlation = correlation
        self.by_column = sparse.csr_array(included.T, dtype=np.float32)
        self.by_draw = self.by_column.T.tocsr()
        self.totals = np.diff(self.by_column.indptr).astype(float)  # draws that hold each column
        self.close = np.empty(correlation.shape, dtype=bool)  # which columns may share a set
        self.nearby = np.empty(len(self.totals))  # the summed totals of those close to each
        for first in range(0, len(self.totals), _BAND):
            rows = slice(first, first + _BAND)
            self.close[rows] = np.abs(correlation[rows]) >= purity
            self.nearby[rows] = self.close[rows] @ self.totals

    def grow(self, seed: int, unused: Array) -> list[int]:
        """A set of unused columns that starts from the seed; empty if none reaches the level.

        Three bounds end a hopeless search early, the cheapest first.
        """
        if self.nearby[seed] < self.level * self.count - self.totals[seed]:
            return []
        may_miss = (1 - self.level) * self.count
        missed = np.ones(self.count, dtype=np.float32)  # 1 for each draw that holds no member
        members = []
        choice = seed
        allowed = unused & self.close[choice]
        while self.totals @ allowed >= missed.sum() - may_miss:
            members.append(choice)
            missed[self._draws_with(choice)] = 0
            if missed.sum() <= may_miss:
                return self._with_copies(members, allowed)
            out_of_reach = self.by_draw @ allowed.astype(np.float32) == 0
            if missed @ out_of_reach > may_miss:
                break
            choice = self._best_addition(allowed, missed)
            allowed = allowed & self.close[choice]
        return []

    def _draws_with(self, column: int) -> Array:
        starts = self.by_column.indptr
        return self.by_column.indices[starts[column] : starts[column + 1]]

    def _best_addition(self, allowed: Array, missed: Array) -> int:
        """The column with the most missed draws, weighted by the share of its own draws that those are."""
        fills = self.by_column @ missed
        return int((allowed * fills**2 / np.maximum(self.totals, 1.0)).argmax())

    def _with_copies(self, members: list[int], allowed: Array) -> list[int]:
        """The set with all its near-copies if the draws cannot rank those, and otherwise as it is."""
        if len(members) <= _MOST_RANKED:
            return members
        copies = self._copies(members, allowed)
        wider = members + copies
        arbitrary = self.totals[copies].sum() > _MOST_LEFT_OUT * self.count
        if arbitrary or _unseen_share(self.by_column[wider]) > _MOST_UNSEEN:
            return wider
        return members

    def _copies(self, members: list[int], allowed: Array) -> list[int]:
        """The other allowed columns that are as close to the first member as the rest are, and close to each other."""
        closeness = np.abs(self.correlation[members[0]])
        allowed = allowed & (closeness >= np.quantile(closeness[members], _FARTHEST) - _ROUNDING)
        allowed[members] = False
        copies = []
        for j in np.argsort(-closeness, kind="stable").tolist():
            if allowed[j]:
                copies.append(j)
                allowed &= self.close[j]
        return copies


def credible_sets(included: sparse.csr_array, correlation: Array, level: float, purity: float) -> list[list[int]]:
    """Disjoint sets of columns, each with an included member in a share ``level`` of the draws.

    A set grows from the most probable unused column. It takes, among the columns that have a correlation of at least
    ``purity`` with every member, the one that best fills the draws which the set still misses. Favouring columns that
    are in only when the set is out keeps it from taking a neighbouring effect's columns.

    Among hundreds of near-copies the draws visit only some, or hold several at once, so that an arbitrary part would
    reach the level. The set then takes them all.
    """
    search = _Search(included, correlation, level, purity)
    unused = np.ones(included.shape[1], dtype=bool)
    sets = []
    for seed in np.argsort(-search.totals, kind="stable").tolist():
        if not unused[seed]:
            continue
        members = search.grow(seed, unused)
        if members:
            sets.append(members)
            unused[members] = False
    return sets


def table(sets: list[list[int]], included: sparse.csr_array, pip: pd.Series, correlation: Array) -> pd.DataFrame:
    """One row a set. A set of one has its member's ``pip``, which is more precise than its share of the draws."""
    rows = []
    for members in sets:
        own = pip.iloc[members]
        probability = own.iloc[0] if len(members) == 1 else (included[:, members].sum(axis=1) > 0).mean()
        purity = min(float(np.abs(correlation[np.ix_(members, members)]).min()), 1.0)
        rows.append((probability, len(members), purity, own.idxmax(), own.max(), own.index.tolist()))
    index = pd.RangeIndex(1, len(rows) + 1, name="set")
    return pd.DataFrame(rows, index, ["probability", "size", "purity", "lead", "lead_pip", "members"])
