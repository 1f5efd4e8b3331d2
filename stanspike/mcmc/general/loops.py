"""The iterations of the production engine and of the paper's Algorithm 1, for any ℓ."""

from typing import NamedTuple

import numpy as np

from ...runtime.compiled import Array, Rng, expit, inline, inner, kernel
from ...runtime.references import by_reference
from .. import factor
from ..linear import state as gaussian
from ..proposals import Proposals
from ..protocol import OCCUPIED, Plan, Tape, end_draw, write_entry
from .leaps import Quadratic, leap
from .selection import add_or_drop, along, enter, entry_cost, fit_normal, jump, open_entry, scan, swap, try_exit
from .state import (
    CURRENT,
    THETA,
    TRIAL,
    Chain,
    Model,
    commit,
    copy,
    dismiss,
    evaluate,
    first_free,
    refresh,
    restore,
    save,
)
from .updates import update_continuous, update_parameters


@inner
def _seek(m: Model, c: Chain, j: int) -> None:
    """Add j at the mode of its proposal, to start a chain."""
    slope, schur, guess = open_entry(m, c, j, 0)
    if guess > -np.inf:
        count = factor.size(c.factor) + 1
        density = along(m, c, count, fit_normal(m, c, count, c.state[0].density, slope, schur)[0])
        if density > -np.inf and c.vectors[TRIAL, count - 1] != 0:
            enter(m, c, density)


@inner
def _literal_sweep(m: Model, c: Chain, spike: float, rng: Rng) -> None:
    """Step 2 of Algorithm 1. An inactive θ_j is drawn from the spike when it is first needed, which is here."""
    f, v = c.factor, c.vectors
    for j in range(len(m.selection.free)):
        k, s = np.int64(f.position[j]), factor.size(f)
        if not m.selection.free[j] or (rng.random() < 0.5) == (k >= 0) or (k < 0 and factor.is_full(f)):
            continue
        copy(c, THETA, TRIAL, s)
        if k < 0:
            f.active[s] = j
            theta = v[TRIAL, s] = rng.standard_normal() / np.sqrt(spike)
        else:
            theta, v[TRIAL, k] = v[THETA, k], 0.0
        density = evaluate(m, c, s + (k < 0))
        odds = entry_cost(m, c, j, s - first_free(m) - (k >= 0)) + 0.5 * (spike * theta * theta - np.log(spike))
        if rng.random() < 0.5 * np.exp(min(density - c.state[0].density + (odds if k < 0 else -odds), 0.0)):
            if k < 0:
                enter(m, c, density)
            else:
                commit(c, s, density)
                dismiss(c, k)


@inner
def _occupy(m: Model, c: Chain, tape: Tape, ceilings: Array, weight: float, exact: bool) -> None:
    for k in range(first_free(m), factor.size(c.factor)):
        j = c.factor.active[k]
        if exact and ceilings[j] > 0:
            tape.totals[OCCUPIED, j] += weight * max(1 - ceilings[j] / expit(try_exit(m, c, k, 30.0)[0]), 0.0)
        elif not exact and ceilings[j] == 0:
            tape.totals[OCCUPIED, j] += weight


@by_reference
class Sweep(NamedTuple):
    """What an iteration does."""

    proposals: Proposals
    scans: int  # on average
    ceilings: Array  # τ of each variable's inclusion estimate; 0 keeps it out of the scan
    signs: Array  # of the variables' first slopes
    spike: float  # if positive, run Algorithm 1 as written in place of the production moves
    quadratic: Quadratic
    exact_share: float  # of the iterations, those that make the moves on ℓ itself


class Start(NamedTuple):
    """A new chain begins at its ``saved`` point plus the variables in ``seek``. One that goes on has −1."""

    saved: int
    seek: Array


@inline
def _exact_moves(m: Model, c: Chain, sweep: Sweep, warming: bool, tape: Tape, rng: Rng) -> None:
    q = sweep.proposals
    update_continuous(m, c, warming, rng)
    if sweep.spike > 0:
        _literal_sweep(m, c, sweep.spike, rng)
        _occupy(m, c, tape, sweep.ceilings, 1.0, False)
        return
    for step in range(q.offers):
        if step % 3 == 2:
            swap(m, c, q, sweep.signs, rng)
        else:
            add_or_drop(m, c, q, rng)
        _occupy(m, c, tape, sweep.ceilings, 1 / q.offers, False)
    if len(q.set_members) and rng.random() < 0.8:
        jump(m, c, q, rng)


@inline
def update_after_leap(m: Model, c: Chain, moved: bool, warming: bool, rng: Rng) -> None:
    """Now and then, the family's parameters, which leaps leave alone."""
    if m.parameters and rng.random() < 1 / 3:
        if not moved:
            refresh(m, c)
        update_parameters(m, c, warming, rng)
        refresh(m, c)


@inline
def write_draw(m: Model, c: Chain, tape: Tape) -> None:
    theta = c.vectors[THETA]
    for k in range(m.intercept, factor.size(c.factor)):
        write_entry(tape, c.factor.active[k], theta[k], theta[k])
    for k in range(c.parameters.shape[1]):
        tape.scalars[tape.counts[0], 2 + k] = np.exp(c.parameters[CURRENT, k])
    end_draw(tape, (theta[0] if m.intercept else 0.0, c.state[0].variance))


@kernel
def advance(
    m: Model, c: Chain, own: gaussian.Chain, sweep: Sweep, start: Start, plan: Plan, tape: Tape, rng: Rng
) -> None:
    """Run one batch. ``own`` is the chain's room for leaps."""
    state = c.state[0]
    between = 1 if sweep.exact_share == 1 else min(8, plan.draws)  # scans share the gradient that they need
    restore(m, c, start.saved if start.saved >= 0 else save(c))
    if sweep.exact_share < 1 and len(start.seek):
        leap(m, c, sweep.quadratic, own, sweep.proposals, start.seek, tape, rng)
    else:
        for j in start.seek:
            _seek(m, c, j)
    for iteration in range(plan.draws * plan.thin):
        if plan.stop[0] or state.failed:
            break
        moved = sweep.quadratic.steps > 0 and leap(
            m, c, sweep.quadratic, own, sweep.proposals, start.seek[:0], tape, rng
        )
        if rng.random() < sweep.exact_share or (iteration == 1 and start.saved >= 0):
            _exact_moves(m, c, sweep, plan.warming, tape, rng)
        else:
            _occupy(m, c, tape, sweep.ceilings, 1.0, False)
            update_after_leap(m, c, moved, plan.warming, rng)
        if sweep.spike == 0:
            for ahead in range(sweep.scans * between * (iteration % between == 0), 0, -1):
                scan(m, c, sweep.ceilings, tape, ahead, rng)
            if sweep.exact_share == 1 or rng.random() < 0.2:  # it costs several evaluations, where a leap costs one
                _occupy(m, c, tape, sweep.ceilings, 1.0 if sweep.exact_share == 1 else 5.0, True)
        if (iteration + 1) % plan.thin == 0:
            write_draw(m, c, tape)
