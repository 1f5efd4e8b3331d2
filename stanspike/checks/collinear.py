"""Is any of a graph's columns fixed by others, as a total is by its items, or one share by the rest?

Given the others, any two columns in such a relation fix each other, so all are linked and their real edges are lost.
``relations.py`` finds them, and this puts them into words.
"""

from typing import Any

import numpy as np

from ..core.design import Design
from ..runtime.compiled import Array
from ..runtime.errors import listing
from ..specification.remedies import Remedy, by_hand
from .finding import Finding
from .relations import Columns, Relation, find_relations, has_constant_sum

_MOST_DESCRIBED = 3  # relations, to keep the warning short
_MOST_NAMED = 20  # columns to leave out: a long list, as the user has to act on each


def _describe(names: list[Any], relation: Relation) -> str:
    """One relation, as a clause."""
    if relation.closed:
        return f"{listing(names[j] for j in relation.members)} have a constant sum"
    return f"{str(names[relation.derived])!r} follows from {listing(names[j] for j in relation.others)}"


def _problem(names: list[Any], relations: list[Relation]) -> str:
    """The warning's sentences: the first few relations, and the harm that they do."""
    described = [_describe(names, relation) for relation in relations[:_MOST_DESCRIBED]]
    if len(relations) > _MOST_DESCRIBED:
        described.append(f"and {len(relations) - _MOST_DESCRIBED} more")
    return (
        f"Some columns fix each other, exactly or all but: {'; '.join(described)}. That links them whatever their real "
        "edges are, and hides those."
    )


def _remedies(columns: Columns, relations: list[Relation]) -> tuple[Remedy, ...]:
    """Dropping a column mends any relation but that of shares. The rest of those stay linked by their divisor."""
    to_drop = []
    any_shares = False
    for relation in relations:
        if relation.closed and not columns.are_indicators(relation.members):
            any_shares = True
        else:
            to_drop.append(columns.names[relation.derived])
    sentences = []
    if to_drop:
        sentences.append(f"Leave out what was computed from other columns, probably {listing(to_drop, _MOST_NAMED)}.")
    if any_shares:
        sentences.append(
            "In place of shares or centred values, give the amounts (or their logs) from before each row was divided "
            "by its total or centred. Without those, leave all such columns out: dropping one leaves the false edges."
        )
    if any_shares and not columns.design.rows:
        sentences.append("If they are the indicators of one category, dropping one is enough.")
    return tuple(by_hand(sentence) for sentence in sentences)


def constant_sum(design: Design, names: list[Any], members: Array) -> Finding | None:
    """For components, where only this relation misleads: when some columns rise, all the others have to fall.

    ``members`` marks the columns that take part in any component. There is a finding only if it fails.
    """
    if not members.any() or not has_constant_sum(design):
        return None
    problem = "The columns have a constant sum, so those outside a component move against it, and seem to take part."
    advice = "Give the amounts (or their logs) from before each row was divided by its total or centred."
    return Finding(1.0, problem, [names[j] for j in np.flatnonzero(members)], (by_hand(advice),))


def collinear(columns: Columns, directed: Array, likely: Array) -> Finding:
    """For a graph. The statistic is the number of relations, and every edge that touches one is at risk.

    ``directed`` has each node's probabilities for the others, and ``likely`` marks the edges.
    """
    relations = find_relations(columns, directed)
    if not relations:
        return Finding(0.0)
    names = columns.names
    involved = np.zeros(len(names), bool)
    for relation in relations:
        involved[relation.members] = True
    at_risk = likely & (involved | involved[:, None])
    return Finding(
        statistic=float(len(relations)),
        problem=_problem(names, relations),
        variables=[names[j] for j in np.flatnonzero(involved)],
        remedies=_remedies(columns, relations),
        edges=[(names[i], names[j]) for i, j in np.argwhere(np.triu(at_risk, 1))],
    )
