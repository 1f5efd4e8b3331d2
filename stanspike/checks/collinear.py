"""Is any of a graph's columns fixed by others, as a total is by its items, or one share by the rest?

Given the others, any two columns in such a relation fix each other, so all are linked and their real edges are lost.
Strong correlation is no such fault. A relation counts only if what it leaves is nothing, or no more than the rounding
of its columns, or so little that it alone ties several columns together.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ..core.design import Design
from ..runtime.compiled import Array
from ..runtime.errors import listing
from ..specification.remedies import Remedy, by_hand
from .finding import Finding

# What a regression on the other columns leaves, as a share of a column's variance:
_EXACT = 1e-6  # nothing, to the precision that cov= is held to
_TINY = 1e-3  # as when values are kept to two or three significant digits
_SMALL = 0.05  # the most that is ever put down to rounding; real measurements leave more

_RIDGE = 1e-9  # makes a singular matrix invertible
_ROUNDING_SLACK = 2.0  # times the variance that rounding should give, for chance and for truncated values
_TIED = 0.7  # a squared partial correlation that a column can have with several others only if they all form one sum
_MANY_TIED = 4  # other columns so tied, which show a sum even where its rounding is not known, as with cov=
_FEWEST_SPARE = 3  # rows beyond the columns, without which chance gives exact relations
_ENOUGH_SPARE = 10  # and without which it gives near ones
_ENOUGH_IF_CHOSEN = 30  # the same, among columns that were picked for fitting a node well
_FEWEST_VARYING = 5  # rows; among sparse counts, columns with fewer often coincide
_MEMBER = 16.0  # the t² of a column that takes part in a relation
_MOST_COLUMNS = 3000  # whose correlations are inverted whole, in a second or two
_MOST_RELATIONS = 100  # that are looked for; each costs a pass over the inverse
_NEIGHBOUR = 0.05  # low, as several copies of a column share their probability
_MOST_ROWS = 2000  # from which a column's rounding is read
_MOST_CODES = 7  # so few whole numbers are codes or ratings, not rounded measurements
_MOST_DECIMALS = 6  # finer rounding counts as exact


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
        shifted = values * 10.0**decimals
        if np.abs(shifted - shifted.round()).max() < 0.01 and np.ptp(shifted) > 1:
            are_codes = decimals == 0 and distinct <= _MOST_CODES
            return 0.0 if are_codes else 10.0**-decimals
    return 0.0


@dataclass
class Columns:
    """A graph's columns as they were given: normal scores and whitening blur a relation, but leave its harm."""

    design: Design  # centred; with no rows, for a covariance matrix
    names: list[Any]

    def values(self, j: int) -> Array:
        design = self.design
        return design.take(np.array([j]), count=min(design.rows, _MOST_ROWS))[0] * design.scale[j] + design.center[j]

    def rounding(self, chosen: Array) -> Array:
        """The share of each one's variance that is rounding error."""
        if not self.design.rows:
            return np.zeros(len(chosen))
        steps = np.array([_step(self.values(j)) for j in chosen])
        return (steps / self.design.spread[chosen]) ** 2 / 12

    def are_rare(self, chosen: Array) -> bool:
        """Whether they typically leave their commonest value in so few rows that they could agree by chance."""
        if not self.design.rows:
            return False
        commonest = [np.unique(self.design.take(np.array([j])), return_counts=True)[1].max() for j in chosen]
        return bool(self.design.rows - np.median(commonest) < _FEWEST_VARYING)

    def are_indicators(self, chosen: Array) -> bool:
        return self.design.rows > 0 and all(len(np.unique(self.values(j))) <= 2 for j in chosen)


def _inverse(correlation: Array) -> Array:
    """A matrix given as cov= may be indefinite by its rounding, and then needs a larger ridge."""
    identity = np.eye(len(correlation))
    try:
        factor = linalg.cho_factor(correlation + _RIDGE * identity)
    except linalg.LinAlgError:
        factor = linalg.cho_factor(correlation + (_RIDGE - 2 * min(linalg.eigvalsh(correlation)[0], 0)) * identity)
    return linalg.cho_solve(factor, identity)


def _most_fixed(columns: Columns, precision: Array, rounding: Callable[[], Array], enough: int) -> int | None:
    """The position of the column that the others fix most closely, if they fix any. Near relations count only
    with ``enough`` rows to spare.
    """
    diagonal = precision.diagonal()
    spare = columns.design.n - len(diagonal)
    left = (columns.design.n - 1) / spare / diagonal
    fixed = 1 / diagonal < _EXACT
    near = np.flatnonzero(left < _SMALL)
    if not fixed.any() and spare >= enough and len(near):
        squared_slopes = (precision[near] / diagonal[near, None]) ** 2
        tied = (squared_slopes * diagonal[near, None] / diagonal > _TIED).sum(axis=1) - 1
        fixed[near] = (left[near] < _TINY) & (tied >= 2)
        fixed[near] |= tied >= _MANY_TIED
        fixed[near] |= left[near] < _ROUNDING_SLACK * (squared_slopes @ rounding())
    if not fixed.any():
        return None
    closest = fixed & (diagonal > 0.99 * diagonal[fixed].max())
    return int(np.flatnonzero(closest)[-1])  # among equals the last, as a copy usually follows its original


def _relations(columns: Columns, chosen: Array, enough: int = _ENOUGH_SPARE) -> list[Relation]:
    """Columns are taken out until none is fixed, and each is then regressed on those that remain."""
    correlation = columns.design.correlation(chosen)
    precision = _inverse(correlation)
    rounding = cache(lambda: columns.rounding(chosen))
    kept = np.ones(len(chosen), bool)
    for _ in range(_MOST_RELATIONS):
        k = _most_fixed(columns, precision, lambda: rounding()[kept], enough)
        if k is None:
            break
        kept[np.flatnonzero(kept)[k]] = False
        precision -= np.outer(precision[k], precision[k] / precision[k, k])
        precision = np.delete(np.delete(precision, k, axis=0), k, axis=1)
    if kept.all():
        return []
    precision = _inverse(correlation[np.ix_(kept, kept)])
    found = []
    for k in np.flatnonzero(~kept).tolist():
        slopes = precision @ correlation[k, kept]
        left = max(1 - slopes @ correlation[k, kept], _EXACT)
        squared_t = slopes**2 / precision.diagonal() / left * (columns.design.n - kept.sum())
        inside = squared_t >= min(_MEMBER, squared_t.max())
        closed = inside.sum() >= 2 and bool((slopes[inside] < 0).all())
        found.append(Relation(int(chosen[k]), chosen[kept][inside], closed))
    return [own for own in found if not columns.are_rare(own.members)]


def _whole_sum(design: Design, usable: Array) -> list[Relation]:
    """The relation of shares or centred log ratios, if all the columns have a constant sum."""
    if design.rows:
        squares = (design.combine(usable, design.scale[usable]) ** 2).sum()
    else:
        squares = design.gram_times(usable, design.scale[usable])[usable] @ design.scale[usable]
    if design.n < _ENOUGH_SPARE or squares > _SMALL * design.n * (design.spread[usable] ** 2).sum():
        return []
    return [Relation(int(usable[-1]), usable[:-1], True)]


def _among_neighbours(columns: Columns, directed: Array) -> list[Relation]:
    """With more columns than rows, every column is a combination of the others. Only a short one means anything."""
    found: list[Relation] = []
    remaining = columns.design.usable.copy()
    most = int(columns.design.n // 3)
    for node in np.flatnonzero(remaining):
        others = np.flatnonzero((directed[node] > _NEIGHBOUR) & remaining)
        others = others[np.argsort(-directed[node, others], kind="stable")[:most]]
        if remaining[node] and len(others) and columns.design.n - len(others) > _FEWEST_SPARE:
            for relation in _relations(columns, np.sort(np.append(others, node)), _ENOUGH_IF_CHOSEN):
                found.append(relation)
                remaining[relation.derived] = False
    return found


def _describe(columns: Columns, relation: Relation) -> str:
    names = columns.names
    if relation.closed:
        return f"{listing(names[j] for j in relation.members)} have a constant sum"
    return f"{str(names[relation.derived])!r} follows from {listing(names[j] for j in relation.others)}"


def _remedies(columns: Columns, relations: list[Relation]) -> tuple[Remedy, ...]:
    """Shares less one are as densely linked as all of them, by what they were divided by."""
    shares = [own for own in relations if own.closed and not columns.are_indicators(own.members)]
    derived = [own.derived for own in relations if not any(own is other for other in shares)]
    sentences = []
    if derived:
        names = listing((columns.names[j] for j in derived), 20)
        sentences.append(f"Leave out what was computed from other columns, probably {names}.")
    if shares:
        sentences.append(
            "In place of shares or centred values, give the amounts (or their logs) from before each row was divided "
            "by its total or centred. Without those, leave all such columns out: dropping one leaves the false edges."
        )
    if shares and not columns.design.rows:
        sentences.append("If they are the indicators of one category, dropping one is enough.")
    return tuple(map(by_hand, sentences))


def constant_sum(design: Design, names: list[Any], members: Array) -> Finding | None:
    """For components, where only this relation misleads: when some columns rise, all the others have to fall.

    ``members`` marks the columns that take part in any component. There is a finding only if it fails.
    """
    if not members.any() or not _whole_sum(design, np.flatnonzero(design.usable)):
        return None
    problem = "The columns have a constant sum, so those outside a component move against it, and seem to take part."
    advice = "Give the amounts (or their logs) from before each row was divided by its total or centred."
    return Finding(1.0, problem, [names[j] for j in np.flatnonzero(members)], (by_hand(advice),))


def collinear(columns: Columns, directed: Array, likely: Array) -> Finding:
    """The statistic is the number of relations. ``directed`` has the nodes' probabilities, ``likely`` the edges."""
    design = columns.design
    usable = np.flatnonzero(design.usable)
    if len(usable) < 2:
        return Finding(0.0)
    if len(usable) <= min(design.n - _FEWEST_SPARE, _MOST_COLUMNS):
        relations = _relations(columns, usable)
    else:
        relations = _whole_sum(design, usable) or _among_neighbours(columns, directed)
    if not relations:
        return Finding(0.0)
    described = [_describe(columns, own) for own in relations[:3]]
    if len(relations) > len(described):
        described.append(f"and {len(relations) - len(described)} more")
    problem = (
        f"Some columns fix each other, exactly or all but: {'; '.join(described)}. That links them whatever their real "
        "edges are, and hides those."
    )
    inside = np.zeros(design.p, bool)
    inside[np.concatenate([own.members for own in relations])] = True
    names = columns.names
    edges = [(names[i], names[j]) for i, j in np.argwhere(np.triu(likely & (inside | inside[:, None]), 1))]
    variables = [names[j] for j in np.flatnonzero(inside)]
    return Finding(float(len(relations)), problem, variables, _remedies(columns, relations), edges=edges)
