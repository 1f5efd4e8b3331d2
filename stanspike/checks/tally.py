"""Count a table's equal rows, and measure how far they share their noise. It is what ``repeats`` judges by.

A *pattern* is a row of X, and a *record* is a pattern with a response. A row's *score* is its part in the evidence for
a column that is unrelated to everything. The scores of separate cases are independent, and those of copies are equal.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..core.design import Design
from ..runtime.compiled import Array
from .case import Case
from .limits import TINY

_MOST_ENTRIES = 30_000_000  # of X that are read to tell rows apart, in about half a second
_ENOUGH_COLUMNS = 100  # that are read however long the table is
_BLOCK = 2**18  # entries read at a time


@dataclass
class Tally:
    """The table by record. Every array has an entry for each."""

    row: Array  # the first that holds it
    pattern: Array
    label: Array  # its class: the code of its response, or in a Cox fit of its event
    count: Array
    score: Array  # summed over its observations
    model_variance: float  # of the sum of all the scores

    @classmethod
    def of(cls, case: Case, counts: Array) -> "Tally":
        """Merge the rows, each of ``counts`` observations, that have the same pattern, response and event."""
        patterns = _patterns(case)
        present = np.flatnonzero(counts > 0)
        records = _refined(patterns[present], case.y[present])
        records = _refined(records, case.outcome[present])
        _, firsts = np.unique(records, return_index=True)
        row = present[firsts]
        scores, variance = _scores(case)
        return cls(
            row=row,
            pattern=pd.factorize(patterns[row])[0],
            label=pd.factorize(case.outcome[row])[0],
            count=np.bincount(records, counts[present]),
            score=np.bincount(records, scores[present]),
            model_variance=variance,
        )

    def by_pattern(self, values: Array) -> Array:
        """The records' values, summed for each pattern."""
        return np.bincount(self.pattern, values)

    @cached_property
    def class_sizes(self) -> Array:
        """The observations in each class."""
        return np.bincount(self.label, self.count)

    @cached_property
    def squares(self) -> Array:
        """For each record, the sum of its observations' squared scores."""
        return self.score**2 / self.count

    @cached_property
    def alone(self) -> Array:
        """For each record, whether its pattern has no other response."""
        return np.bincount(self.pattern)[self.pattern] == 1

    @cached_property
    def mixed_share(self) -> float:
        """Of the patterns that repeat, the share with several responses."""
        mixed = np.bincount(self.pattern) > 1
        repeated = self.by_pattern(self.count) > 1
        return float(mixed.sum() / repeated.sum())

    @cached_property
    def shared(self) -> float:
        """The sum of the products of scores, over pairs of observations with one pattern.

        It is what their dependence adds to the variance of the scores' sum, and 0 on average for separate cases.
        """
        return float((self.by_pattern(self.score) ** 2).sum() - self.squares.sum())

    @cached_property
    def shared_error(self) -> float:
        """The standard error of ``shared`` for separate cases, from the squares of the same products."""
        squared_products = (self.by_pattern(self.squares) ** 2).sum() - (self.squares**2 / self.count).sum()
        return float(np.sqrt(2 * max(squared_products, 0)))

    def shared_by(self, chosen: Array) -> float:
        """As ``shared``, but only over pairs within one of the chosen records."""
        return float((self.score**2 - self.squares)[chosen].sum())

    def factor(self, shared: float) -> float:
        """How many times too small so much shared noise makes the variances, after any temperature."""
        separate = self.squares.sum()
        return float((separate + shared) / max(separate, self.model_variance, TINY))


def spread_columns(design: Design, most: int) -> Array:
    """At most so many of the usable columns, evenly spaced."""
    usable = np.flatnonzero(design.usable)
    stride = 1 + len(usable) // most
    return usable[::stride]


def _patterns(case: Case) -> Array:
    """A code for each row, which rows share if they have the same columns and circumstances."""
    design = case.design
    columns = spread_columns(design, max(_MOST_ENTRIES // design.rows, _ENOUGH_COLUMNS))
    rng = np.random.default_rng(0)
    codes = np.zeros(design.rows, np.int64)
    width = max(_BLOCK // design.rows, 1)
    for first in range(0, len(columns), width):
        block = design.take(columns[first : first + width], weighted=False)
        codes = _refined(codes, _hashes(block, rng))
        if codes.max() == design.rows - 1:
            return codes  # every row differs already
    for values in case.circumstances:
        codes = _refined(codes, values)
    return codes


def _hashes(columns: Array, rng: np.random.Generator) -> Array:
    """One integer for each row. A product with random floats would not do, as it could round equal rows differently.

    Each column's hashes get their own multiplier, so that the order of a row's values matters. It is odd, so that the
    product loses no bits.
    """
    columns = columns + 0.0  # which turns −0 into 0
    hashes = pd.util.hash_array(columns.ravel()).reshape(columns.shape)
    hashes *= rng.integers(2**63, size=(len(columns), 1), dtype=np.uint64) * np.uint64(2) + np.uint64(1)
    return hashes.sum(axis=0)


def _refined(codes: Array, values: Array) -> Array:
    """Codes that are equal only where both the old codes and the values are."""
    value_codes, levels = pd.factorize(values)
    return pd.factorize(codes * len(levels) + value_codes)[0]


def _scores(case: Case) -> tuple[Array, float]:
    """Each row's score, and the variance that the model gives their sum, or 0 if that is not known."""
    working = case.working
    if case.specification.shares_noise:  # its residuals are whitened, and do not belong to single rows
        return case.y - case.y.mean(), 0.0
    return np.sqrt(working.curvature) * working.residuals, float(working.curvature.sum())
