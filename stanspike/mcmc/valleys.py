"""Find sets of variables that matter together although no single step leads to them.

Two sources feed the samplers' jumps: groups of correlated columns that jointly explain the residual, and the
differences between chains that have settled in different modes. Dispersed starts are what make the second source work.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from ..core.neighbours import Groups
from ..core.priors import Selection
from ..runtime.compiled import Array, Rng

_SYNERGY = 8.0  # in χ² units: what a group must explain beyond its members one at a time
_NEEDED = 4.0  # and what each member must add to the others
_START_SIZE = 30


def hidden_groups(groups: Groups, z: Array, open_to_add: Array) -> list[tuple[int, ...]]:
    """Sets of neighbouring columns that would explain much of the residual, whose z-scores are given, only together."""
    members, inverse = groups
    if len(members) == 0:
        return []
    scores = np.where(members >= 0, z[members], 0.0)
    synergy = np.einsum("gi,gi->g", np.einsum("gij,gj->gi", inverse, scores) - scores, scores)
    strong = np.flatnonzero(synergy > _SYNERGY)
    found = []
    for group in strong[np.argsort(-synergy[strong])[:16]]:
        kept = members[group][_prune(inverse[group], scores[group])]
        kept = np.sort(kept[open_to_add[kept]])
        if len(kept) > 1:
            found.append(tuple(kept.tolist()))
    return list(dict.fromkeys(found))[:8]


def _prune(inverse: Array, scores: Array) -> Array:
    """Backward elimination within one group."""
    kept = np.ones(len(scores), dtype=bool)
    while kept.any():
        strength = np.where(kept, (inverse @ scores) ** 2 / np.where(kept, inverse.diagonal(), 1), np.inf)
        weakest = strength.argmin()
        if strength[weakest] > _NEEDED:
            break
        inverse = inverse - np.outer(inverse[weakest], inverse[weakest]) / inverse[weakest, weakest]
        kept[weakest] = False
    return kept


def disputed_sets(pip: Array, free: Array, curvature: Callable[[Array], Array]) -> list[tuple[int, ...]]:
    """What separates each pair of chains, whole and split into the parts that depend on each other."""
    contested = (free & (pip.max(axis=0) - pip.min(axis=0) > 0.5)).nonzero()[0]
    if not 1 < len(contested) <= 200:
        return []
    union = np.union1d(contested, np.flatnonzero(pip.max(axis=0) > 0.5))
    precision = curvature(union)
    covariance = np.linalg.inv(precision + np.diag(1e-6 * precision.diagonal() + 1e-12))
    spread = np.sqrt(covariance.diagonal())
    linked = np.abs(covariance) > 0.4 * np.outer(spread, spread)
    found = []
    for a, b in combinations(pip[:8, union], 2):
        differ = np.flatnonzero(free[union] & (np.abs(a - b) > 0.5))
        reach = linked[np.ix_(differ, differ)]
        for _ in range(4):
            reach = reach @ reach
        found += [tuple(union[differ[row]].tolist()) for row in reach] + [tuple(union[differ].tolist())]
    return [members for members in dict.fromkeys(found) if 1 < len(members) <= _START_SIZE]


def dispersed_start(index: int, selection: Selection, marginal: Array, joint: Array, rng: Rng) -> Array:
    """The free variables that chain ``index`` starts with, given two rankings of them.

    In turn: those strongest in a joint fit (a dense start, which keeps a group that is hard to enter), none, those
    strongest alone, and a random set.
    """
    candidates = np.flatnonzero(selection.free)
    room = selection.largest - len(selection.always)
    if index % 4 == 3 or index > 3:
        return rng.choice(candidates, min(room, 5), replace=False)
    ranking, count = ((joint, _START_SIZE), (marginal, 0), (marginal, 5))[index]
    return candidates[np.argsort(-ranking[candidates])[: min(count, room)]]
