"""The moves of the production engine for the Gaussian model.

Write c_j for P(δ_j = 1 | the rest). For a variable that ``survey`` leaves out, the inclusion probability is
E[min(c_j, τ)] + E[δ_j (1 − τ/c_j)₊] for any ceiling τ. The first term is averaged over visits to j and the second over
iterations, and τ grows with the rate of visits. So a variable that is visited often gets the plain average of c_j, and
one that is visited seldom cannot be thrown by a single large c_j.
"""

import numpy as np

from ...runtime.compiled import Array, Rng, inline, inner
from .. import factor
from ..factor import SOLVED, VARIANCE
from ..proposals import Proposals, draw_below, draw_variable
from ..protocol import OCCUPIED, PROMISE, VISITED, VISITS, Tape
from .prices import DROPS, SWAPS, chance_to_stay, price_drops, price_swaps
from .state import Chain, Model, add, examine, odds_to_add, odds_to_keep


@inline
def _visit(ceilings: Array, tape: Tape, j: int, chance: float) -> None:
    tape.totals[VISITS, j] += 1
    tape.totals[VISITED, j] += min(chance, ceilings[j])


@inline
def occupy(m: Model, c: Chain, q: Proposals, ceilings: Array, tape: Tape) -> None:
    for k in range(len(m.selection.always), factor.size(c.factor)):
        j = c.factor.active[k]
        if 0 < ceilings[j] < 1:
            tape.totals[OCCUPIED, j] += max(1 - ceilings[j] / chance_to_stay(m, c, q, k), 0.0)


@inner
def offer(m: Model, c: Chain, q: Proposals, ceilings: Array, tape: Tape, rng: Rng) -> None:
    """Add, drop or swap in one Metropolized Gibbs step.

    Draw j with probability proportional to w_j, or "none" with weight 1, so that (δ, j) has density Π(δ) w_j. Given the
    set S = δ + j, which of its members is the one left out has a known distribution: k has weight Π(S − k) w_k, and
    none has weight Π(S). One O(s²) solve prices every choice. Propose one other than the present, by weight, and accept
    it as Liu (1996) does. That is reversible for the joint density, so for Π; and it moves more often than a draw.
    """
    f, j = c.factor, draw_variable(q, rng)
    s, nobody, schur, residual = factor.size(f), j == len(f.position), 1.0, 0.0
    if nobody:
        row, others = DROPS, price_drops(m, c, q)
    elif f.position[j] >= 0:
        if ceilings[j] > 0:
            _visit(ceilings, tape, j, chance_to_stay(m, c, q, np.int64(f.position[j])))
        return
    else:
        schur, residual = examine(m, c, j, 0)
        row, others = SWAPS, price_swaps(m, c, q, j, schur, residual)
        if ceilings[j] > 0:
            _visit(ceilings, tape, j, c.prices[SWAPS, s] / (1 + c.prices[SWAPS, s]))
    stay, chance = q.weight[j], rng.random()
    if not chance * stay < others:
        return
    point, k = rng.random() * others, s - nobody
    while k > 0 and point >= c.prices[row, k]:
        point, k = point - c.prices[row, k], k - 1
    chosen = c.prices[row, k]
    if chosen == 0 or (chosen < stay and chance * (others - chosen + stay) > others):
        return
    # Adding first reuses the solve, but needs room, and would lose digits for a candidate that the model nearly spans.
    adding = not nobody and (k == s or (schur > 1e-3 * m.gram.diagonal[j] and not factor.is_full(f)))
    if adding:
        peak = f.state[0].peak
        factor.append(f, j, m.gram.diagonal[j], m.response.xty[j], schur, residual)
        f.state[0].peak = f.state[0].peak if k == s else peak
    if k < s:
        factor.remove(f, k)
        if not (adding or nobody):
            add(m, c, j)


@inner
def scan(m: Model, c: Chain, q: Proposals, ceilings: Array, tape: Tape, warming: bool, ahead: int, rng: Rng) -> None:
    """A Gibbs update of the next δ_j in column order, which reaches every variable and reads memory in sequence."""
    f, state = c.factor, c.state[0]
    j = state.cursor
    state.cursor = j + 1 if j + 1 < len(f.position) else 0
    if not m.selection.free[j]:
        return
    if f.position[j] >= 0:
        chance = chance_to_stay(m, c, q, np.int64(f.position[j]))
        _visit(ceilings, tape, j, chance)
        if rng.random() > chance:
            factor.remove(f, np.int64(f.position[j]))
        return
    schur, residual = examine(m, c, j, ahead)
    odds = odds_to_add(m, c, j, schur, residual)
    _visit(ceilings, tape, j, odds / (1 + odds))
    if warming and ceilings[j] > 0:  # a stand-in for an active variable has low odds beside it, but deserves offers
        best = odds
        if schur < 0.95 * m.gram.diagonal[j]:
            price_swaps(m, c, q, j, schur, residual)
            for k in range(len(m.selection.always), factor.size(f)):
                if f.vectors[SOLVED, k] ** 2 > 0.05 * schur * f.vectors[VARIANCE, k]:
                    best = max(best, 0.3 * c.prices[SWAPS, k] / q.weight[f.active[k]])
        tape.totals[PROMISE, j] += best / (1 + best)
    if rng.random() * (1 + odds) < odds:
        add(m, c, j)


@inner
def _flip(m: Model, c: Chain, members: Array, was_active: int, forward: bool) -> float:
    """Take the members to the opposite of ``was_active``, or back to it; return the log odds of the change."""
    f, log_odds = c.factor, 0.0
    for i in range(len(members)):
        if f.position[members[i]] >= 0 and (was_active >> i & 1) == forward:
            log_odds -= np.log(odds_to_keep(m, c, np.int64(f.position[members[i]])))
            factor.remove(f, np.int64(f.position[members[i]]))
    for i in range(len(members)):
        if f.position[members[i]] < 0 and (was_active >> i & 1) != forward:
            log_odds += np.log(add(m, c, members[i]))
    return log_odds


@inner
def jump(m: Model, c: Chain, q: Proposals, rng: Rng) -> None:
    """Flip every δ_j of a learned set. The proposal is its own inverse, so it is accepted on the odds alone."""
    chosen = draw_below(len(q.set_starts) - 1, rng)
    members = q.set_members[q.set_starts[chosen] : q.set_starts[chosen + 1]]
    was_active = 0  # as bits
    for i in range(len(members)):
        was_active |= (c.factor.position[members[i]] >= 0) << i
    forward = len(members) > 0
    if np.log(rng.random()) < _flip(m, c, members, was_active, forward):
        c.tally[chosen] += 1
    else:
        _flip(m, c, members, was_active, not forward)
