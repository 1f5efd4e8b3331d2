"""Find sets of variables that matter together although no single step leads to them.

Two sources feed the samplers' jumps: groups of correlated columns that jointly explain the residual, and the
differences between chains that have settled in different modes. Dispersed starts are what make the second source work.

Every jump is accepted on its exact ratio. So the numbers here, which are rules of thumb, decide only what is tried.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from ..core.neighbours import Groups
from ..core.priors import Selection
from ..runtime.compiled import Array, Rng

_SYNERGY = 8.0  # in χ² units: what a group must explain beyond its members one at a time
_NEEDED = 4.0  # and what each member must add to the others: a z-score of 2
_MOST_PRUNED = 16  # groups, in one search
_MOST_HIDDEN = 8  # sets that it returns

_APART = 0.5  # chains dispute a variable if their probabilities differ by more
_MOST_DISPUTED = 200  # variables; their curvature is inverted
_MOST_COMPARED = 8  # chains; each pair is compared
_LINKED = 0.4  # coefficients this correlated belong to one part of a dispute
_SQUARINGS = 4  # of the matrix of links, which joins variables up to 2⁴ links apart

_DENSE_START = 30  # variables. Also the largest set to flip, as that can undo such a start.
_SPARSE_START = 5


def hidden_groups(groups: Groups, z: Array, open_to_add: Array) -> list[tuple[int, ...]]:
    """Sets of neighbouring columns that would explain much of the residual, whose z-scores are given, only together."""
    members, inverse = groups
    if len(members) == 0:
        return []
    scores = np.where(members >= 0, z[members], 0.0)
    # With R a group's correlations, it explains z'R⁻¹z, and its members one at a time z'z.
    synergy = np.einsum("gi,gi->g", np.einsum("gij,gj->gi", inverse, scores) - scores, scores)
    strong = np.flatnonzero(synergy > _SYNERGY)
    strongest = strong[np.argsort(-synergy[strong])[:_MOST_PRUNED]]
    found = []
    for group in strongest:
        kept = members[group][_prune(inverse[group], scores[group])]
        kept = np.sort(kept[open_to_add[kept]])
        if len(kept) > 1:
            found.append(tuple(kept.tolist()))
    return list(dict.fromkeys(found))[:_MOST_HIDDEN]


def _prune(inverse: Array, scores: Array) -> Array:
    """Which members of a group survive backward elimination, given its inverse correlations and its z-scores."""
    kept = np.ones(len(scores), dtype=bool)
    while kept.any():
        variances = np.where(kept, inverse.diagonal(), 1)
        strength = np.where(kept, (inverse @ scores) ** 2 / variances, np.inf)
        weakest = strength.argmin()
        if strength[weakest] > _NEEDED:
            break
        inverse = inverse - np.outer(inverse[weakest], inverse[weakest]) / inverse[weakest, weakest]
        kept[weakest] = False
    return kept


def disputed_sets(pip: Array, free: Array, curvature: Callable[[Array], Array]) -> list[tuple[int, ...]]:
    """What separates each pair of chains, whole and split into the parts that depend on each other.

    ``pip`` is (chains, p), and ``curvature`` gives the block of −∇²ℓ for some variables.
    """
    highest = pip.max(axis=0)
    disputed = np.flatnonzero(free & (highest - pip.min(axis=0) > _APART))
    if not 1 < len(disputed) <= _MOST_DISPUTED:
        return []
    in_play = np.union1d(disputed, np.flatnonzero(highest > 0.5))
    linked = _links(curvature(in_play))
    found = []
    for one, other in combinations(pip[:_MOST_COMPARED, in_play], 2):
        differing = np.flatnonzero(free[in_play] & (np.abs(one - other) > _APART))
        reach = linked[np.ix_(differing, differing)]
        for _ in range(_SQUARINGS):
            reach = reach @ reach
        variables = in_play[differing]
        found += [tuple(variables[part].tolist()) for part in reach]
        found.append(tuple(variables.tolist()))
    return [members for members in dict.fromkeys(found) if 1 < len(members) <= _DENSE_START]


def _links(precision: Array) -> Array:
    """Which pairs of coefficients are correlated under this precision."""
    ridge = 1e-6 * precision.diagonal() + 1e-12  # rivals may be copies of each other
    covariance = np.linalg.inv(precision + np.diag(ridge))
    spread = np.sqrt(covariance.diagonal())
    return np.abs(covariance) > _LINKED * np.outer(spread, spread)


def dispersed_start(index: int, selection: Selection, marginal: Array, joint: Array, rng: Rng) -> Array:
    """The free variables that chain ``index`` starts with, given two rankings of them.

    In turn: those strongest in a joint fit (a dense start, which keeps a group that is hard to enter), none, those
    strongest alone, and from then on a random set.
    """
    candidates = np.flatnonzero(selection.free)
    room = selection.largest - len(selection.always)
    if index == 0:
        return candidates[np.argsort(-joint[candidates])[: min(_DENSE_START, room)]]
    if index == 1:
        return candidates[:0]
    if index == 2:
        return candidates[np.argsort(-marginal[candidates])[: min(_SPARSE_START, room)]]
    return rng.choice(candidates, min(_SPARSE_START, room), replace=False)
