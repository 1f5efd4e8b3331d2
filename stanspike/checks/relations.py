"""Find the columns that others fix, as a total is fixed by its items, or one share by the rest.

Strong correlation is no such relation. One counts only if what it leaves is nothing, or no more than the rounding of
its columns, or so little that it alone ties several columns together. This stands in for a limit on the variance
inflation factor, which cannot tell a rounded total from two closely related measurements. The thresholds have no
published source: tests/checks/test_collinear.py has the tables that must fail, and those that must pass.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ..core.design import Design
from ..runtime.compiled import Array

# What a regression on the other columns leaves, as a share of a column's variance:
_EXACT = 1e-6  # nothing, to the precision that cov= is held to
_TINY = 1e-3  # as when values are kept to two or three significant digits
_SMALL = 0.05  # the most that is ever put down to rounding; real measurements leave more

_RIDGE = 1e-9  # makes a singular matrix invertible
_ROUNDING_SLACK = 2.0  # times the variance that rounding should give, for chance and for truncated values
_TIED = 0.7  # a squared partial correlation that a column can have with several others only if they all form one sum
_MANY_TIED = 4  # other columns so tied, which show a sum even where its rounding is not known, as with cov=
_FEW_TIED = 2  # which are enough if what they leave is tiny. One alone may be a second good measurement
_AS_CLOSE = 0.99  # of the largest precision: columns above it are fixed equally well, but for rounding
_FEWEST_SPARE = 3  # rows beyond the columns, without which chance gives exact relations
_ENOUGH_SPARE = 10  # and without which it gives near ones
_ENOUGH_IF_CHOSEN = 30  # the same, among columns that were picked for fitting a node well
_ROWS_PER_NEIGHBOUR = 3  # which leaves most of the rows spare
_FEWEST_VARYING = 5  # rows; among sparse counts, columns with fewer often coincide
_MEMBER = 16.0  # the t² of a column that takes part in a relation
_MOST_COLUMNS = 3000  # whose correlations are inverted whole, in a second or two
_MOST_RELATIONS = 100  # that are looked for; each costs a pass over the inverse
_NEIGHBOUR = 0.05  # low, as several copies of a column share their probability
_MOST_ROWS = 2000  # from which a column's rounding is read
_MOST_CODES = 7  # so few whole numbers are codes or ratings, not rounded measurements
_MOST_DECIMALS = 6  # finer rounding counts as exact
_OFF_STEP = 0.01  # of a step, by which a rounded value may miss it after storage and centring


class Relation(NamedTuple):
    derived: int  # the column that the others fix most closely
    others: Array
    closed: bool  # whether it is a sum that is constant, as of shares

    @property
    def members(self) -> Array:
        return np.sort(np.append(self.others, self.derived))


def _step(values: Array) -> float:
    """The last decimal place that the values use. It is 0 if they are not rounded, or are a few codes."""
    distinct = len(np.unique(values))
    if distinct <= 2:
        return 0.0
    for decimals in range(_MOST_DECIMALS + 1):
        in_steps = values * 10.0**decimals
        on_steps = np.abs(in_steps - in_steps.round()).max() < _OFF_STEP
        if on_steps and np.ptp(in_steps) > 1:  # tiny values would all seem to lie on the step at zero
            are_codes = decimals == 0 and distinct <= _MOST_CODES
            return 0.0 if are_codes else 10.0**-decimals
    return 0.0


@dataclass
class Columns:
    """A graph's columns as they were given: normal scores and whitening blur a relation, but leave its harm."""

    design: Design  # centred; with no rows, for a covariance matrix
    names: list[Any]

    def values(self, column: int) -> Array:
        """Its first rows, in the user's units."""
        design = self.design
        scaled = design.take(np.array([column]), count=min(design.rows, _MOST_ROWS))[0]
        return scaled * design.scale[column] + design.center[column]

    def rounding(self, chosen: Array) -> Array:
        """The share of each one's variance that is rounding error, which for a step h is h²/12."""
        if not self.design.rows:
            return np.zeros(len(chosen))
        steps = np.array([_step(self.values(column)) for column in chosen])
        return (steps / self.design.spread[chosen]) ** 2 / 12

    def are_rare(self, chosen: Array) -> bool:
        """Whether they typically leave their commonest value in so few rows that they could agree by chance."""
        if not self.design.rows:
            return False
        commonest = []
        for column in chosen:
            _, counts = np.unique(self.design.take(np.array([column])), return_counts=True)
            commonest.append(counts.max())
        return bool(self.design.rows - np.median(commonest) < _FEWEST_VARYING)

    def are_indicators(self, chosen: Array) -> bool:
        """Whether each has two values at most. A covariance matrix does not show it."""
        if not self.design.rows:
            return False
        return all(len(np.unique(self.values(column))) <= 2 for column in chosen)


def _inverse(correlation: Array) -> Array:
    """With a ridge. A matrix given as cov= may be indefinite by its rounding, and then needs a larger one."""
    identity = np.eye(len(correlation))
    try:
        factor = linalg.cho_factor(correlation + _RIDGE * identity)
    except linalg.LinAlgError:
        shortfall = -min(linalg.eigvalsh(correlation)[0], 0)
        factor = linalg.cho_factor(correlation + (_RIDGE + 2 * shortfall) * identity)
    return linalg.cho_solve(factor, identity)


def _nearly_fixed(precision: Array, n: float, rounding: Callable[[], Array]) -> Array:
    """By column, whether the little that the others leave of it is rounding, or ties it to several of them.

    ``rounding`` reads the rows, so it is called only if some column comes near.
    """
    diagonal = precision.diagonal()
    spare = n - len(diagonal)
    left = (n - 1) / spare / diagonal  # 1 − R², adjusted
    fixed = np.zeros(len(diagonal), bool)
    near = np.flatnonzero(left < _SMALL)
    if len(near) == 0:
        return fixed
    squared_slopes = (precision[near] / diagonal[near, None]) ** 2  # with 1 for the column itself
    squared_partials = squared_slopes * diagonal[near, None] / diagonal
    tied = (squared_partials > _TIED).sum(axis=1) - 1
    is_sum = (tied >= _MANY_TIED) | ((tied >= _FEW_TIED) & (left[near] < _TINY))
    is_rounding = left[near] < _ROUNDING_SLACK * (squared_slopes @ rounding())
    fixed[near] = is_sum | is_rounding
    return fixed


def _most_fixed(precision: Array, n: float, rounding: Callable[[], Array], enough: int) -> int | None:
    """The position of the column that the others fix most closely, if they fix any.

    Exact relations come first. Near ones count only with ``enough`` rows to spare.
    """
    diagonal = precision.diagonal()
    fixed = 1 / diagonal < _EXACT
    if not fixed.any() and n - len(diagonal) >= enough:
        fixed = _nearly_fixed(precision, n, rounding)
    if not fixed.any():
        return None
    closest = fixed & (diagonal > _AS_CLOSE * diagonal[fixed].max())
    return int(np.flatnonzero(closest)[-1])  # among equals the last, as a copy usually follows its original


def _free_columns(columns: Columns, chosen: Array, correlation: Array, enough: int) -> Array:
    """A mask of the chosen columns that remain when the most fixed is taken out, again and again, until none is."""
    precision = _inverse(correlation)
    rounding = cache(lambda: columns.rounding(chosen))
    free = np.ones(len(chosen), bool)
    for _ in range(_MOST_RELATIONS):
        k = _most_fixed(precision, columns.design.n, lambda: rounding()[free], enough)
        if k is None:
            break
        free[np.flatnonzero(free)[k]] = False
        # The precision of the others is a Schur complement, so nothing is inverted again.
        precision -= np.outer(precision[k], precision[k] / precision[k, k])
        precision = np.delete(np.delete(precision, k, axis=0), k, axis=1)
    return free


def _relation(derived: int, free: Array, correlations: Array, precision: Array, n: float) -> Relation:
    """Regress a fixed column on the ``free`` ones, from its correlations with them, to see which of them fix it."""
    slopes = precision @ correlations
    left = max(1 - slopes @ correlations, _EXACT)
    squared_t = slopes**2 / precision.diagonal() / left * (n - len(free))
    takes_part = squared_t >= min(_MEMBER, squared_t.max())  # so that one at least does
    closed = takes_part.sum() >= 2 and (slopes[takes_part] < 0).all()
    return Relation(derived, free[takes_part], bool(closed))


def _relations_among(columns: Columns, chosen: Array, enough: int) -> list[Relation]:
    """One for each chosen column that has to go before the rest are free of each other."""
    correlation = columns.design.correlation(chosen)
    free = _free_columns(columns, chosen, correlation, enough)
    if free.all():
        return []
    precision = _inverse(correlation[np.ix_(free, free)])
    found = []
    for k in np.flatnonzero(~free):
        relation = _relation(int(chosen[k]), chosen[free], correlation[k, free], precision, columns.design.n)
        if not columns.are_rare(relation.members):
            found.append(relation)
    return found


def has_constant_sum(design: Design) -> bool:
    """Whether all the columns add up to a constant, as shares and centred log ratios do. It needs no inverse."""
    if design.n < _ENOUGH_SPARE:
        return False
    usable = np.flatnonzero(design.usable)
    units = design.scale[usable]
    if design.rows:
        squares_of_sum = (design.combine(usable, units) ** 2).sum()
    else:
        squares_of_sum = design.gram_times(usable, units)[usable] @ units
    return bool(squares_of_sum <= _SMALL * design.n * (design.spread[usable] ** 2).sum())


def _among_neighbours(columns: Columns, directed: Array) -> list[Relation]:
    """Relations within each node's neighbourhood.

    With more columns than rows, every column is a combination of the others. Only a short one means anything.
    """
    n = columns.design.n
    most = int(n // _ROWS_PER_NEIGHBOUR)
    remaining = columns.design.usable.copy()
    found = []
    for node in np.flatnonzero(remaining):
        if not remaining[node]:
            continue
        others = np.flatnonzero((directed[node] > _NEIGHBOUR) & remaining)
        likeliest_first = np.argsort(-directed[node, others], kind="stable")
        others = others[likeliest_first[:most]]
        if len(others) == 0 or n - len(others) <= _FEWEST_SPARE:
            continue
        for relation in _relations_among(columns, np.sort(np.append(others, node)), _ENOUGH_IF_CHOSEN):
            found.append(relation)
            remaining[relation.derived] = False
    return found


def find_relations(columns: Columns, directed: Array) -> list[Relation]:
    """All of them, if the correlations can be inverted. Otherwise a sum of all the columns, or else short relations.

    ``directed`` has each node's probabilities for the others.
    """
    design = columns.design
    usable = np.flatnonzero(design.usable)
    if len(usable) < 2:
        return []
    if len(usable) <= min(design.n - _FEWEST_SPARE, _MOST_COLUMNS):
        return _relations_among(columns, usable, _ENOUGH_SPARE)
    if has_constant_sum(design):
        return [Relation(int(usable[-1]), usable[:-1], closed=True)]
    return _among_neighbours(columns, directed)
