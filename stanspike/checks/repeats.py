"""Are rows that repeat, or that whole-number weights multiply, separate cases or copies of one?

A *pattern* is a row of X, and a *record* is a pattern with a response. Separate cases with one pattern each have their
own noise, so their responses differ. Copies share it, and make chance look like evidence: k of each leave every
variance k times too small.

The nearest published test is Pearson's for lack of fit over covariate patterns. But a true frequency table can also
lack fit, so shared noise alone does not show copies. It must come with rare values that recur, a common factor in a
class's counts, patterns that keep to one response, or exactly level classes. The limits for those signs have no outside
source. tests/checks/test_repeats.py holds them between oversampled tables and true ones that lack fit.

The statistic is how many times too small the variances are: 1 with no sign of copies. The cure is to fit each case
once, or for a true frequency table ``frequencies=True``.
"""

import numpy as np
import pandas as pd

from ..core.design import Design
from ..runtime.compiled import Array
from ..specification.remedies import Remedy, by_hand
from .case import Case
from .finding import Finding
from .limits import TINY
from .tally import Tally, spread_columns
from .weights import HARMFUL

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


def repeats(case: Case) -> Finding | None:
    """It applies where some record counts more than once, unless the user has accounted for that."""
    if case.specification.frequencies or case.copies_allowed_for:
        return None
    counts = np.ones(case.design.rows)
    if case.weights is not None and case.has_whole_weights:
        counts = case.weights
    if counts.max() == 1 and len(pd.unique(case.y)) == len(counts):
        return None  # no response repeats, so X need not be read
    tally = Tally.of(case, counts)
    if tally.count.max() == 1:
        return None
    factor = max(_factor_of_multiples(tally), _factor_of_rare_records(case, tally), _factor_of_patterns(tally))
    if factor < HARMFUL:
        return Finding(factor)
    if _weights_are_to_blame(counts, tally):
        problem, remedy = _describe_weights(case, counts, factor)
    else:
        problem, remedy = _describe_rows(case, tally, factor)
    return Finding(factor, problem, case.working.variables, (remedy, _IF_REAL))


def _factor_of_multiples(tally: Tally) -> float:
    """The factor in the variances, if a class whose counts are all multiples of m has m copies of each case."""
    multiples = np.ones(len(tally.count))
    classes = tally.label.max() + 1
    if classes <= _MOST_CLASSES:
        for label in range(classes):
            members = tally.label == label
            if members.sum() >= _FEWEST_MULTIPLES:
                multiples[members] = np.gcd.reduce(tally.count[members].astype(np.int64))
    return tally.factor(float(tally.squares @ (multiples - 1)))


def _factor_of_rare_records(case: Case, tally: Tally) -> float:
    """The factor in the variances, if records that are too rare to recur by chance are copies.

    It is taken from the counts as well as the scores: with many columns, a fit can pass through the copies and leave
    them no score.
    """
    if tally.mixed_share > _SELDOM_MIXED:
        return 1.0
    copies = tally.alone & _implausible(case.design, tally)
    class_shares = tally.class_sizes / tally.count.sum()
    squares = tally.count * (1 - class_shares[tally.label]) ** 2  # of the scores in a fit with no variables
    shared = (squares * (tally.count - 1))[copies].sum()
    by_counts = 1 + shared / max(squares.sum(), TINY)
    by_scores = tally.factor(tally.shared_by(copies))
    return max(by_counts / case.temperature, by_scores)


def _implausible(design: Design, tally: Tally) -> Array:
    """Which records have values too rare, taken together, to come twice if the columns were independent."""
    records = len(tally.row)
    log_expected = np.full(records, np.log(records))
    for j in spread_columns(design, _MOST_PROFILED):
        column = design.take(np.array([j]), weighted=False)[0]
        codes, _ = pd.factorize(column[tally.row])
        frequencies = np.bincount(codes) / records
        log_expected += np.log(frequencies)[codes]
    return log_expected < np.log(_IMPLAUSIBLE)


def _factor_of_patterns(tally: Tally) -> float:
    """The factor in the variances from the noise that patterns share, if lack of fit would not explain it; or 1.

    It would not if the patterns keep to one response, or if the classes are exactly level, as after oversampling.
    """
    if tally.pattern.max() + 1 < _FEWEST_PATTERNS:
        return 1.0
    factor = tally.factor(tally.shared)
    if tally.mixed_share == 0:
        return factor
    if tally.shared <= _BEYOND_CHANCE * tally.shared_error:
        return 1.0
    level = np.ptp(tally.class_sizes) == 0
    share_alone = tally.shared_by(tally.alone) / tally.shared
    one_sided = tally.mixed_share < _MOSTLY_PURE or factor > _GROSS
    if level or (one_sided and share_alone > _ALONE):
        return factor
    return 1.0


def _weights_are_to_blame(counts: Array, tally: Tally) -> bool:
    """Whether the weights made the copies: they add more repeats than equal rows do, or those rows recur by chance."""
    if counts.max() <= 1:
        return False
    rows = np.count_nonzero(counts)
    added_by_weights = counts.sum() - rows
    added_by_rows = rows - len(tally.row)
    return added_by_weights >= added_by_rows or tally.mixed_share > _SELDOM_MIXED


def _describe_weights(case: Case, counts: Array, factor: float) -> tuple[str, Remedy]:
    """The problem and its remedy. Weights that depend on the class alone are there to balance the classes."""
    problem = (
        f"The weights make {(counts > 0).sum():,} rows count as {counts.sum():,.0f} observations, but do not look like "
        f"counts of separate cases. If they are not, the variances are about {factor:.3g} times too small."
    )
    by_class = pd.Series(counts).groupby(case.outcome)
    if by_class.ngroups <= _MOST_CLASSES and (by_class.nunique() == 1).all():
        return problem, Remedy({"weights": None}, by_hand="Classes need no balancing.")
    return problem, case.as_survey()


def _describe_rows(case: Case, tally: Tally, factor: float) -> tuple[str, Remedy]:
    """The problem, with the most repeated row as an example, and its remedy."""
    most = tally.count.argmax()
    problem = (
        f"Only {len(tally.row):,} of {case.design.rows:,} rows differ, and the repeats look like copies: "
        f"{case.row_name(tally.row[most])} counts {tally.count[most]:,.0f} times. If they are, the variances are about "
        f"{factor:.3g} times too small."
    )
    advice = "Fit the table as it was before any oversampling or join, with each case once: classes need no balancing."
    return problem, by_hand(advice)
