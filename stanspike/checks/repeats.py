"""Are rows that repeat, or that whole-number weights multiply, separate cases or copies of one?

A *pattern* is a row of X, and a *record* is a pattern with a response. Separate cases with one pattern each have their
own noise, so their responses differ. Copies share it, and make chance look like evidence: k of each leave every
variance k times too small. A true frequency table can also lack fit, so shared noise alone does not show copies. It
must come with rare values that recur, a common factor in a class's counts, patterns that keep to one response, or
exactly level classes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..core.design import Design
from ..runtime.compiled import Array
from ..specification.remedies import Remedy, by_hand
from .case import Case
from .finding import Finding

_HARMFUL = 1.3  # the factor in the variances that matters, as for fractional weights
_MOST_ENTRIES = 30_000_000  # of X that are read to tell rows apart, in about half a second
_BLOCK = 2**18  # entries read at a time
_MOST_PROFILED = 100  # columns, from which the chance of a pattern is judged
_IMPLAUSIBLE = 1e-4  # a pattern that is expected this seldom in the whole table does not come twice by chance
_SELDOM_MIXED = 0.1  # the share of repeated patterns with several responses, above which patterns do recur by chance
_FEWEST_PATTERNS = 40  # fewer are a small contingency table, where lack of fit looks like anything
_ALONE = 0.25  # of the shared noise, in patterns with one response; in a full table lack of fit puts none there
_MOSTLY_PURE = 0.25  # the share of repeated patterns with several responses, which lack of fit leaves higher
_GROSS = 3.0  # a factor that lack of fit does not reach in a table so sparse
_BEYOND_CHANCE = 3.0  # standard errors
_FEWEST_MULTIPLES = 12  # so many true counts have a common factor once in 4,000 tables
_MOST_CLASSES = 20  # a response with more values is a measurement

_IF_REAL = Remedy({"frequencies": True}, when="If each repeat is a separate case")


def _refined(codes: Array, values: Array) -> Array:
    """Codes that are equal only where both the old codes and the values are."""
    own, levels = pd.factorize(values)
    return pd.factorize(codes * len(levels) + own)[0]


def _spread_columns(design: Design, most: int) -> Array:
    usable = np.flatnonzero(design.usable)
    return usable[:: 1 + len(usable) // most]


def _patterns(case: Case) -> Array:
    """A code for each row, from hashes: a product with random numbers could round equal rows differently."""
    design = case.design
    columns = _spread_columns(design, max(_MOST_ENTRIES // design.rows, _MOST_PROFILED))
    rng = np.random.default_rng(0)
    codes = np.zeros(design.rows, np.int64)
    width = max(_BLOCK // design.rows, 1)
    for first in range(0, len(columns), width):
        block = design.take(columns[first : first + width], weighted=False) + 0.0  # which turns −0 into 0
        hashes = pd.util.hash_array(block.ravel()).reshape(block.shape)
        hashes *= rng.integers(2**63, size=(len(block), 1), dtype=np.uint64) * np.uint64(2) + np.uint64(1)
        codes = _refined(codes, hashes.sum(axis=0))
        if codes.max() == design.rows - 1:
            return codes
    for values in case.circumstances:
        codes = _refined(codes, values)
    return codes


def _scores(case: Case) -> tuple[Array, float]:
    """Each row's part in the score of an unrelated column, and the variance that the model gives their sum."""
    w = case.working
    if case.specification.shares_noise:  # its residuals do not belong to single rows
        return case.y - case.y.mean(), 0.0
    return np.sqrt(w.curvature) * w.residuals, float(w.curvature.sum())


@dataclass
class _Tally:
    """The table by record. Every array has an entry for each."""

    row: Array  # the first that holds it
    pattern: Array
    label: Array  # its class: the code of its response, or in a Cox fit of its event
    count: Array
    score: Array  # summed over its observations
    model_variance: float

    @classmethod
    def of(cls, case: Case, counts: Array) -> "_Tally":
        patterns = _patterns(case)
        outcome = case.y if case.event is None else case.event
        present = np.flatnonzero(counts > 0)
        records = _refined(_refined(patterns[present], case.y[present]), outcome[present])
        row = present[np.unique(records, return_index=True)[1]]
        scores, variance = _scores(case)
        return cls(
            row=row,
            pattern=pd.factorize(patterns[row])[0],
            label=pd.factorize(outcome[row])[0],
            count=np.bincount(records, counts[present]),
            score=np.bincount(records, scores[present]),
            model_variance=variance,
        )

    def by_pattern(self, values: Array) -> Array:
        return np.bincount(self.pattern, values)

    @cached_property
    def squares(self) -> Array:
        """The sum of its observations' squared scores."""
        return self.score**2 / self.count

    @cached_property
    def alone(self) -> Array:
        """Whether its pattern has no other response."""
        return np.bincount(self.pattern)[self.pattern] == 1

    @cached_property
    def mixed_share(self) -> float:
        """Of the patterns that repeat, those with several responses."""
        return float((np.bincount(self.pattern) > 1).sum() / (self.by_pattern(self.count) > 1).sum())

    @cached_property
    def shared(self) -> float:
        """The sum of the products of scores within patterns. It is 0 on average for separate cases."""
        return float((self.by_pattern(self.score) ** 2).sum() - self.squares.sum())

    @cached_property
    def shared_beyond_chance(self) -> bool:
        pairs = (self.by_pattern(self.squares) ** 2).sum() - (self.squares**2 / self.count).sum()
        return bool(self.shared > _BEYOND_CHANCE * np.sqrt(2 * max(pairs, 0)))

    def shared_by(self, copies: Array) -> float:
        """The same sum, within the chosen records."""
        return float((self.score**2 - self.squares)[copies].sum())

    def factor(self, shared: float) -> float:
        """How much too small that makes the variances, after any temperature."""
        separate = self.squares.sum()
        return float((separate + shared) / max(separate, self.model_variance, 1e-300))


def _implausible(design: Design, tally: _Tally) -> Array:
    """Which records have values too rare, taken together, to come twice."""
    log_expected = np.full(len(tally.row), np.log(len(tally.row)))
    for j in _spread_columns(design, _MOST_PROFILED):
        codes = pd.factorize(design.take(np.array([j]), weighted=False)[0, tally.row])[0]
        log_expected += np.log(np.bincount(codes) / len(codes))[codes]
    return log_expected < np.log(_IMPLAUSIBLE)


def _factor_of_rare_records(case: Case, tally: _Tally) -> float:
    """From the counts as well as the scores: with many columns, a fit can pass through the copies and leave none."""
    if tally.mixed_share > _SELDOM_MIXED:
        return 1.0
    copies = tally.alone & _implausible(case.design, tally)
    shares = np.bincount(tally.label, tally.count) / tally.count.sum()
    squares = tally.count * (1 - shares[tally.label]) ** 2  # of the scores in a fit with no variables
    by_counts = 1 + (squares * (tally.count - 1))[copies].sum() / max(squares.sum(), 1e-300)
    return max(by_counts / case.temperature, tally.factor(tally.shared_by(copies)))


def _class_multiples(tally: _Tally) -> Array:
    """For each record, the factor that all the counts of its class have in common, if chance would not give one."""
    multiples = np.ones(len(tally.count))
    if tally.label.max() < _MOST_CLASSES:
        for label in range(tally.label.max() + 1):
            members = tally.label == label
            if members.sum() >= _FEWEST_MULTIPLES:
                multiples[members] = np.gcd.reduce(tally.count[members].astype(np.int64))
    return multiples


def _factor_of_patterns(tally: _Tally) -> float:
    """Noise is shared within patterns, and either they keep to one response or the classes are exactly level."""
    if tally.pattern.max() + 1 < _FEWEST_PATTERNS:
        return 1.0
    if tally.mixed_share == 0:
        return tally.factor(tally.shared)
    if not tally.shared_beyond_chance:
        return 1.0
    factor = tally.factor(tally.shared)
    level = np.ptp(np.bincount(tally.label, tally.count)) == 0
    alone = tally.shared_by(tally.alone) / tally.shared
    one_sided = tally.mixed_share < _MOSTLY_PURE or factor > _GROSS
    if level or (one_sided and alone > _ALONE):
        return factor
    return 1.0


def _inflation(case: Case, tally: _Tally) -> float:
    """The largest factor by which any sign of copies says that the variances are too small."""
    by_class = tally.factor(tally.squares @ (_class_multiples(tally) - 1))
    return max(by_class, _factor_of_rare_records(case, tally), _factor_of_patterns(tally))


def _of_weights(case: Case, counts: Array, factor: float) -> tuple[str, Remedy]:
    """The problem and its remedy."""
    problem = (
        f"The weights make {(counts > 0).sum():,} rows count as {counts.sum():,.0f} observations, but do not look like "
        f"counts of separate cases. If they are not, the variances are about {factor:.3g} times too small."
    )
    outcome = case.y if case.event is None else case.event
    classes = pd.Series(counts).groupby(outcome)
    if classes.ngroups <= _MOST_CLASSES and (classes.nunique() == 1).all():
        return problem, Remedy({"weights": None}, by_hand="Classes need no balancing.")
    return problem, case.as_survey()


def _of_rows(case: Case, tally: _Tally, factor: float) -> tuple[str, Remedy]:
    """The problem and its remedy."""
    most = tally.count.argmax()
    problem = (
        f"Only {len(tally.row):,} of {case.design.rows:,} rows differ, and the repeats look like copies: "
        f"{case.row_name(tally.row[most])} counts {tally.count[most]:,.0f} times. If they are, the variances are about "
        f"{factor:.3g} times too small."
    )
    advice = "Fit the table as it was before any oversampling or join, with each case once: classes need no balancing."
    return problem, by_hand(advice)


def repeats(case: Case) -> Finding | None:
    """It applies where some record counts more than once. The statistic is how much too small the variances are."""
    if case.specification.frequencies or case.copies_allowed_for:
        return None
    counts = np.ones(case.design.rows)
    if case.weights is not None and (case.weights == case.weights.round()).all():
        counts = case.weights
    if counts.max() == 1 and len(pd.unique(case.y)) == len(counts):
        return None
    tally = _Tally.of(case, counts)
    if tally.count.max() == 1:
        return None
    factor = _inflation(case, tally)
    if factor < _HARMFUL:
        return Finding(factor)
    added_by_weights = counts.sum() - (counts > 0).sum()
    added_by_rows = (counts > 0).sum() - len(tally.row)
    by_weights = counts.max() > 1 and (added_by_weights >= added_by_rows or tally.mixed_share > _SELDOM_MIXED)
    problem, remedy = _of_weights(case, counts, factor) if by_weights else _of_rows(case, tally, factor)
    return Finding(factor, problem, case.working.variables, (remedy, _IF_REAL))
