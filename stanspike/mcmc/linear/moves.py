"""The moves of the production engine for the Gaussian model, and the loop that runs them.

Write c_j for P(δ_j = 1 | the rest). The inclusion probability is E[min(c_j, τ)] + E[δ_j (1 − τ/c_j)₊] for any τ. The
first term is averaged over visits to j and the second over iterations, and τ grows with the rate of visits. So a
variable that is visited often gets the plain average of c_j, and one that is visited seldom cannot be thrown by a
single large c_j.
"""

import numpy as np

from ...runtime.compiled import Array, Rng, inline, inner, kernel
from .. import factor
from ..factor import MEAN, SOLVED, VARIANCE
from ..proposals import Proposals, draw_below, draw_variable
from ..protocol import OCCUPIED, PROMISE, SCANS, VISITED, VISITS, Plan, Tape, end_draw, write_entry
from .state import (
    Chain,
    Model,
    add,
    draw_parameters,
    draw_variance,
    examine,
    fit_gain,
    is_collinear,
    odds_to_add,
    odds_to_keep,
    set_variance,
)


@inline
def _ceiling(q: Proposals, j: int) -> float:
    return min(0.01 + 20 * q.weight[j], 1.0)


@inline
def _visit(q: Proposals, tape: Tape, j: int, odds: float) -> None:
    tape.totals[VISITS, j] += 1
    tape.totals[VISITED, j] += min(odds / (1 + odds), _ceiling(q, j))


@inline
def _swap_odds(m: Model, c: Chain, j: int, k: int, schur: float, residual: float) -> float:
    """Π(δ + j − position k) / Π(δ), in O(1) once j is examined and solved."""
    v = c.factor.vectors
    precision = 1 / v[VARIANCE, k]
    schur += v[SOLVED, k] ** 2 * precision
    if is_collinear(m, j, schur):
        return 0.0
    residual += v[SOLVED, k] * v[MEAN, k] * precision
    change = residual * residual / schur - v[MEAN, k] ** 2 * precision
    log_odds = fit_gain(m, c, change) + m.selection.log_odds[j] - m.selection.log_odds[c.factor.active[k]]
    if log_odds < -60:
        return 0.0
    odds = np.exp(min(log_odds, 500.0))
    return odds if m.slab.zellner else odds * np.sqrt(precision / schur)


@inline
def offer(m: Model, c: Chain, q: Proposals, tape: Tape, rng: Rng) -> None:
    """Add, drop or swap in one Gibbs step.

    Draw j with probability proportional to w_j, or "none" with weight 1, so that (δ, j) has density Π(δ) w_j. Given the
    set S = δ + j, redraw which of its members is the one left out: k has weight Π(S − k) w_k, and none has weight Π(S).
    That is an exact conditional of the joint density, so Π is invariant; and one O(s²) solve prices every choice.
    """
    f, j = c.factor, draw_variable(q, rng)
    first, s, nobody = len(m.selection.always), factor.size(f), j == len(f.position)
    stay, grow, schur, residual = q.weight[j], 0.0, 1.0, 0.0
    if nobody:
        for k in range(first, s):
            c.choices[k] = q.weight[f.active[k]] / odds_to_keep(m, c, k)
    elif f.position[j] >= 0:
        _visit(q, tape, j, odds_to_keep(m, c, f.position[j]))
        return
    else:
        schur, residual = examine(m, c, j, np.int64(0))
        grow = odds_to_add(m, c, j, schur, residual)
        _visit(q, tape, j, grow)
        factor.solve(f)
        for k in range(first, s):
            c.choices[k] = q.weight[f.active[k]] * _swap_odds(m, c, j, k, schur, residual)
    total = stay + grow
    for k in range(first, s):
        total += c.choices[k]
    point = rng.random() * total
    if point < stay:
        return
    if point < stay + grow:
        factor.append(f, j, m.gram.diagonal[j], m.response.xty[j], schur, residual)
        return
    point -= stay + grow
    for k in range(first, s):
        point -= c.choices[k]
        if point < 0:
            factor.remove(f, k)
            if not nobody:
                add(m, c, j)
            return


@inline
def scan(m: Model, c: Chain, q: Proposals, tape: Tape, warming: bool, ahead: int, rng: Rng) -> None:
    """A Gibbs update of the next δ_j in column order, which reaches every variable and reads memory in sequence."""
    f, state = c.factor, c.state[0]
    j = state.cursor
    state.cursor = j + 1 if j + 1 < len(f.position) else 0
    if not m.selection.free[j]:
        return
    tape.totals[SCANS, j] += 1
    if f.position[j] >= 0:
        odds = odds_to_keep(m, c, f.position[j])
        _visit(q, tape, j, odds)
        if rng.random() * (1 + odds) < 1:
            factor.remove(f, f.position[j])
        return
    schur, residual = examine(m, c, j, ahead)
    odds = odds_to_add(m, c, j, schur, residual)
    _visit(q, tape, j, odds)
    if warming:  # a stand-in for an active variable has low odds beside it, but deserves offers
        factor.solve(f)
        best = odds
        for k in range(len(m.selection.always), factor.size(f)):
            if f.vectors[SOLVED, k] ** 2 > 0.05 * schur * f.vectors[VARIANCE, k]:
                best = max(best, 0.3 * _swap_odds(m, c, j, k, schur, residual))
        tape.totals[PROMISE, j] += best / (1 + best)
    if rng.random() * (1 + odds) < odds:
        add(m, c, j)


@inner
def _flip(m: Model, c: Chain, members: Array, was_active: Array, forward: bool) -> float:
    """Take the members to the opposite of ``was_active``, or back to it; return the log odds of the change."""
    f, log_odds = c.factor, 0.0
    for i in range(len(members)):
        if f.position[members[i]] >= 0 and (was_active[i] > 0) == forward:
            log_odds -= np.log(odds_to_keep(m, c, f.position[members[i]]))
            factor.remove(f, f.position[members[i]])
    for i in range(len(members)):
        if f.position[members[i]] < 0 and (was_active[i] > 0) != forward:
            log_odds += np.log(add(m, c, members[i]))
    return log_odds


@inner
def jump(m: Model, c: Chain, q: Proposals, was_active: Array, rng: Rng) -> None:
    """Flip every δ_j of a learned set. The proposal is its own inverse, so it is accepted on the odds alone."""
    chosen = draw_below(len(q.set_starts) - 1, rng)
    members = q.set_members[q.set_starts[chosen] : q.set_starts[chosen + 1]]
    for i in range(len(members)):
        was_active[i] = c.factor.position[members[i]] >= 0
    forward = len(members) > 0
    if np.log(rng.random()) < _flip(m, c, members, was_active, forward):
        c.tally[chosen] += 1
    else:
        _flip(m, c, members, was_active, not forward)


@kernel
def inclusion(q: Proposals, tape: Tape, iterations: int, baseline: Array, out: Array) -> None:
    """A batch's inclusion probabilities.

    The number of offers of j is correlated with δ_j, so dividing by it would bias the mean over visits. This divides by
    the expected number, and removes the noise that adds with a control variate: ``baseline``, an earlier estimate.
    """
    for j in range(len(out)):
        expected = tape.totals[SCANS, j] + iterations * q.offers * q.weight[j] / q.total
        centre = min(baseline[j], _ceiling(q, j)) if expected >= 10 else 0.0
        visited = centre + (tape.totals[VISITED, j] - centre * tape.totals[VISITS, j]) / max(expected, 1.0)
        out[j] = visited + tape.totals[OCCUPIED, j] / iterations


@kernel
def enter(m: Model, c: Chain, variables: Array, variance: float) -> None:
    """Start a chain at the given variables, the ``always`` columns first."""
    set_variance(m, c, variance)
    for j in variables:
        add(m, c, j)


@kernel
def advance(m: Model, c: Chain, q: Proposals, plan: Plan, scans: int, tape: Tape, scratch: Array, rng: Rng) -> float:
    """Run one batch, and return its cost in steps."""
    f, state, steps = c.factor, c.state[0], 0.0
    jumps = min(len(q.set_starts) - 1, 1 + q.offers // 24)
    for iteration in range(plan.draws * plan.thin):
        if plan.stop[0]:
            break
        for _ in range(q.offers):
            offer(m, c, q, tape, rng)
        for ahead in range(scans, 0, -1):
            scan(m, c, q, tape, plan.warming, ahead, rng)
        for _ in range(jumps):
            if rng.random() < 0.8:  # a fixed number of sure jumps would return to where it began
                jump(m, c, q, scratch, rng)
        s = factor.size(f)
        steps += (q.offers + scans + jumps) * (1 + (s / 25) ** 2)
        for k in range(len(m.selection.always), s):
            j = f.active[k]
            if _ceiling(q, j) < 1:
                tape.totals[OCCUPIED, j] += max(1 - _ceiling(q, j) * (1 + 1 / odds_to_keep(m, c, k)), 0.0)
        keep = (iteration + 1) % plan.thin == 0
        if keep or m.slab.learned:
            draw_parameters(m, c, rng)
        if keep:
            for k in range(s):
                write_entry(tape, f.active[k], c.theta[k], state.shrinkage * f.vectors[MEAN, k])
            end_draw(tape, (state.noise, state.variance))
        if m.slab.learned or iteration % 8 == 0:
            set_variance(m, c, draw_variance(m, c, rng))
    return steps
