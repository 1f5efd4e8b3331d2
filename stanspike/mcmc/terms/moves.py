"""Proposals on the terms' δ. Each comes with the ratio of its prior and proposal, and an engine adds the data's.

A move is fixed by its kind and target, which do not depend on the state, and is accepted by Barker's rule. So each is
reversible alone, and any schedule of them leaves the posterior invariant. After a move that flips its target, the
chance that the target is in has the mean P(δ_t = 1), which makes it the estimate of that.
"""

from typing import NamedTuple

import numpy as np

from ...core.terms import Terms
from ...runtime.compiled import Array, Rng, expit, inline, inner
from ...runtime.references import by_reference
from ..proposals import draw_below
from ..protocol import VISITED, VISITS, Tape

#: Flip a term; flip it with its ancestors; exchange two members of a set; flip a whole set.
SINGLE, FAMILY, SWAP, JUMP = range(4)
SIZE, CHANGED, WORK = range(3)  # entries of Walk.counts


@by_reference
class Schedule(NamedTuple):
    kinds: Array  # by move
    targets: Array  # a term, or a set
    periods: Array  # in iterations, each a power of 2
    picks: Array  # moves, repeated by how often they are wanted, to draw from at random
    set_starts: Array  # set k is set_members[set_starts[k]:set_starts[k + 1]]
    set_members: Array
    weight: Array  # by term: its chance of being offered in a swap
    toss: float  # the log probability of either side of a coin


@by_reference
class Walk(NamedTuple):
    """One chain's free terms."""

    inside: Array  # 0 or 1
    holds: Array  # how many descendants are inside
    change: Array  # the terms that the latest proposal flipped, in increasing order
    counts: Array  # the terms inside, the length of ``change``, and the columns flipped so far
    tally: Array  # accepted jumps, by set

    @classmethod
    def empty(cls, terms: int, tally: Array) -> "Walk":
        """With none of so many ``terms`` inside."""
        inside, holds, change = np.zeros((3, terms), dtype=np.int64)
        return cls(inside, holds, change, counts=np.zeros(WORK + 1, dtype=np.int64), tally=tally)


@inner
def _toggle(terms: Terms, w: Walk, t: int) -> None:
    step = 1 - 2 * w.inside[t]
    w.inside[t] += step
    w.counts[SIZE] += step
    for k in range(terms.ancestor_starts[t], terms.ancestor_starts[t + 1]):
        w.holds[terms.ancestors[k]] += step


@inner
def _flip(terms: Terms, w: Walk, t: int) -> None:
    _toggle(terms, w, t)
    place = w.counts[CHANGED]
    while place > 0 and w.change[place - 1] > t:
        w.change[place], place = w.change[place - 1], place - 1
    w.change[place] = t
    w.counts[CHANGED] += 1


@inner
def undo(terms: Terms, w: Walk) -> None:
    for i in range(w.counts[CHANGED]):
        _toggle(terms, w, w.change[i])


@inner
def follow(terms: Terms, w: Walk, position: Array) -> None:
    """Take the terms from the columns that a factor holds."""
    for t in range(len(w.inside)):
        if terms.selection.free[t] and w.inside[t] != (position[terms.starts[t]] >= 0):
            _toggle(terms, w, t)


@inline
def _family(terms: Terms, w: Walk, t: int, rng: Rng) -> int:
    """Add t with the ancestors that it lacks; or drop it, and toss a coin for each ancestor that is then not needed.

    Returns the number of tosses that the drop takes, negated for an addition.
    """
    first, last, tosses = terms.ancestor_starts[t], terms.ancestor_starts[t + 1], 0
    if w.inside[t]:
        _flip(terms, w, t)
        for k in range(last - 1, first - 1, -1):
            if w.holds[terms.ancestors[k]] == 0:
                tosses += 1
                if rng.random() < 0.5:
                    _flip(terms, w, terms.ancestors[k])
        return tosses
    for k in range(first, last):
        tosses += w.holds[terms.ancestors[k]] == 0
    for k in range(first, last):
        if not w.inside[terms.ancestors[k]]:
            _flip(terms, w, terms.ancestors[k])
    _flip(terms, w, t)
    return -tosses


@inline
def _swap(terms: Terms, u: Schedule, w: Walk, chosen: int, rng: Rng) -> float:
    """An active member of the set, chosen evenly, leaves, and an inactive one, chosen by weight, enters."""
    start, stop, active, outside = u.set_starts[chosen], u.set_starts[chosen + 1], 0, 0.0
    for k in range(start, stop):
        active += w.inside[u.set_members[k]]
        outside += u.weight[u.set_members[k]] * (1 - w.inside[u.set_members[k]])
    if active == 0 or active == stop - start:
        return -np.inf
    rank, point, leaving, entering = draw_below(active, rng), rng.random() * outside, 0, 0
    for k in range(start, stop):
        t = u.set_members[k]
        if w.inside[t]:
            leaving, rank = t if rank == 0 else leaving, rank - 1
        elif point >= 0:
            entering, point = t, point - u.weight[t]
    _flip(terms, w, leaving)
    _flip(terms, w, entering)
    after = max(outside - u.weight[entering], 0.0) + u.weight[leaving]
    return np.log(u.weight[leaving] * outside / (u.weight[entering] * after))


@inline
def _log_prior(terms: Terms, w: Walk, before: int) -> float:
    """Of the change, from a model of ``before`` free terms."""
    total, after = 0.0, w.counts[SIZE]
    for i in range(w.counts[CHANGED]):
        t = w.change[i]
        if w.inside[t]:
            for k in range(terms.ancestor_starts[t], terms.ancestor_starts[t + 1]):
                if not w.inside[terms.ancestors[k]]:
                    return -np.inf
        elif w.holds[t]:
            return -np.inf
        total += terms.selection.log_odds[t] * (2 * w.inside[t] - 1)
    for size in range(min(before, after), max(before, after)):
        total += terms.selection.growth[size] * (1 if after > before else -1)
    return total


@inner
def propose(terms: Terms, u: Schedule, w: Walk, kind: int, target: int, rng: Rng) -> float:
    """Make the change in the walk, and return its log ratio. One that the prior forbids gives −inf, and is not made."""
    before, log_ratio = w.counts[SIZE], 0.0
    w.counts[CHANGED] = 0
    if kind == SINGLE:
        _flip(terms, w, target)
    elif kind == FAMILY:
        log_ratio = -u.toss * _family(terms, w, target, rng)
    elif kind == SWAP:
        log_ratio = _swap(terms, u, w, target, rng)
    else:
        for k in range(u.set_starts[target], u.set_starts[target + 1]):
            _flip(terms, w, u.set_members[k])
    log_ratio += _log_prior(terms, w, before)
    if log_ratio == -np.inf:
        undo(terms, w)
    return log_ratio


@inline
def is_due(u: Schedule, move: int, iteration: int, longest: int) -> bool:
    """No period is longer than the power of 2 ``longest``, so that a batch makes every move."""
    return (iteration + move) & (min(u.periods[move], longest) - 1) == 0


@inline
def judge(terms: Terms, w: Walk, kind: int, target: int, log_ratio: float, eager: bool, rng: Rng) -> tuple[bool, float]:
    """Keep the proposal or undo it in the walk. Returns whether it was kept, and the chance that it had.

    An ``eager`` one is kept if it is possible at all.
    """
    chance = 1.0 * (log_ratio > -np.inf) if eager else expit(log_ratio)
    kept = rng.random() < chance
    if not kept:
        undo(terms, w)
    elif kind == JUMP:
        w.tally[target] += 1
    return kept, chance


@inline
def is_in(u: Schedule, w: Walk, move: int) -> bool:
    """Whether the move flips a term that is now in."""
    return u.kinds[move] <= FAMILY and w.inside[u.targets[move]] > 0


@inline
def count_visit(u: Schedule, move: int, was_in: bool, chance: float, tape: Tape) -> None:
    if u.kinds[move] <= FAMILY:
        tape.totals[VISITS, u.targets[move]] += 1
        tape.totals[VISITED, u.targets[move]] += 1 - chance if was_in else chance
