"""Moves that change δ for any ℓ, each with an exact Metropolis-Hastings correction.

θ_j enters along a line that also adjusts the active coefficients, as the stand-in curvature says that they would. The
line is a shear, with Jacobian 1, and it is the same in both directions because that curvature does not depend on θ. The
position t on it comes from a normal fitted at the base point, the one without j. Write r for the density of the point
with j over that of the base point times the proposal's; every move here is built from r.

The inclusion probabilities are split as in ``linear.moves``, with c_j = r / (1 + r).
"""

import numpy as np

from ...runtime.compiled import Array, Rng, dot, expit, inline, inner, is_finite
from .. import factor
from ..factor import SOLVED
from ..proposals import Proposals, draw_below, draw_variable
from ..protocol import PROMISE, VISITED, VISITS, Tape
from .state import (
    BASE,
    DIRECTION,
    GRADIENT,
    MOMENTUM,
    THETA,
    TRIAL,
    TRIAL_GRADIENT,
    Chain,
    Model,
    admit,
    commit,
    copy,
    differentiate,
    dismiss,
    evaluate,
    examine,
    exit_direction,
    first_free,
    need_gradient,
    restore,
    row_slope,
    save,
    slope_ahead,
)

_SHARPEST = 1e6  # a fitted curvature stays within this factor of the stand-in's


@inner
def along(m: Model, c: Chain, count: int, t: float) -> float:
    """Evaluate BASE + t · DIRECTION."""
    for k in range(count):
        c.vectors[TRIAL, k] = c.vectors[BASE, k] + t * c.vectors[DIRECTION, k]
    return evaluate(m, c, count)


@inner
def _slope_at_base(m: Model, c: Chain, count: int, base: float, schur: float) -> float:
    """For a base point that has just been evaluated."""
    if c.callee.has_gradient:
        differentiate(m, c, count, base)
        return dot(c.vectors[TRIAL_GRADIENT], c.vectors[DIRECTION], count)
    step = 0.1 / np.sqrt(schur)
    slope = (along(m, c, count, step) - base) / step + 0.5 * schur * step
    return slope if is_finite(slope) else 0.0


@inner
def fit_normal(m: Model, c: Chain, count: int, base: float, slope: float, schur: float) -> tuple[float, float]:
    """The proposal's mean and precision: a Newton step, or a line search where a long step shows that ℓ is not
    quadratic.
    """
    t = slope / schur
    if slope * t < 6:
        return t, schur
    value = along(m, c, count, t)
    if abs(value - base - 0.5 * slope * t) < 0.7:
        return t, schur
    for ratio in (0.5, 2.0):
        for _ in range(30):
            other = along(m, c, count, t * ratio)
            if not (other > value or value < base):
                break
            t, value = t * ratio, other
    precision = schur
    for _ in range(3):
        step = 1 / np.sqrt(precision)
        up, down = along(m, c, count, t + step), along(m, c, count, t - step)
        if not is_finite(up + down + value):
            break
        precision = min(max((2 * value - up - down) / step**2, 1 / c.state[0].variance), _SHARPEST * schur)
        move = min(max((up - down) / (2 * step * precision), -abs(t) / 2), abs(t) / 2)
        t += move
        if move * move * precision < 1:
            break
        value = along(m, c, count, t)
    return t, precision


@inline
def entry_cost(m: Model, c: Chain, j: int, others: int) -> float:
    """The log prior odds of adding j to ``others`` free variables, with the slab's constant."""
    return m.selection.log_odds[j] + m.selection.growth[others] - 0.5 * np.log(c.state[0].variance)


@inner
def open_entry(m: Model, c: Chain, j: int, ahead: int) -> tuple[float, float, float]:
    """Prepare to add j. Returns the slope and curvature along its line, and a quadratic guess at log r."""
    s, state = factor.size(c.factor), c.state[0]
    cost = entry_cost(m, c, j, s - first_free(m))
    if factor.is_full(c.factor) or cost == -np.inf:
        return 0.0, 1.0, -np.inf
    schur = examine(m, c, j)
    copy(c, THETA, BASE, s + 1)
    if c.callee.columns.n:
        need_gradient(m, c)
        slope = slope_ahead(c, j, ahead) if ahead else row_slope(m, c, state.current, s)
        slope += dot(c.vectors[GRADIENT], c.vectors[DIRECTION], s)
    else:
        copy(c, THETA, TRIAL, s + 1)
        slope = _slope_at_base(m, c, s + 1, state.density, schur)
    return slope, schur, cost + 0.5 * (slope * slope / schur - np.log(schur))


@inner
def try_entry(m: Model, c: Chain, slope: float, schur: float, rng: Rng) -> tuple[float, float]:
    """Draw the opened candidate's θ_j. Returns log r and the trial point's density."""
    s, base = factor.size(c.factor), c.state[0].density
    mean, precision = fit_normal(m, c, s + 1, base, slope, schur)
    z = rng.standard_normal()
    density = along(m, c, s + 1, mean + z / np.sqrt(precision))
    cost = entry_cost(m, c, c.factor.active[s], s - first_free(m))
    return density - base + cost + 0.5 * (z * z - np.log(precision)), density


@inner
def enter(m: Model, c: Chain, density: float) -> None:
    s = factor.size(c.factor)
    commit(c, s + 1, density)
    admit(m, c, c.factor.active[s], c.vectors[THETA, s])


@inner
def try_exit(m: Model, c: Chain, k: int, hopeless: float) -> tuple[float, float]:
    """log r for the active position k, and the guess at it that ``open_entry`` would make.

    Both are infinite if log r is sure to exceed ``hopeless``, which spares strong variables the line search.
    """
    v, s = c.vectors, factor.size(c.factor)
    schur, t = exit_direction(c, k, DIRECTION), v[THETA, k]
    for i in range(s):
        v[BASE, i] = v[THETA, i] - t * v[DIRECTION, i]
    base = along(m, c, s, 0.0)
    cost = entry_cost(m, c, c.factor.active[k], s - 1 - first_free(m))
    gain = c.state[0].density - base + cost
    if gain - 0.5 * np.log(_SHARPEST * schur) >= hopeless:
        return np.inf, np.inf
    slope = _slope_at_base(m, c, s, base, schur)
    mean, precision = fit_normal(m, c, s, base, slope, schur)
    log_r = gain + 0.5 * (precision * (t - mean) ** 2 - np.log(precision))
    return log_r, cost + 0.5 * (slope * slope / schur - np.log(schur))


@inner
def leave(m: Model, c: Chain, k: int) -> None:
    """Move to the base point of ``try_exit``."""
    s = factor.size(c.factor)
    commit(c, s, along(m, c, s, 0.0))
    dismiss(c, k)


@inline
def _effort(guess: float, floor: float) -> float:
    """The probability of evaluating an addition whose log acceptance ratio is guessed. Its reverse allows for this."""
    return min(max(5 * np.exp(min(guess, 0.0)), floor), 1.0)


@inline
def _balance(q: Proposals, j: int, free: int) -> float:
    """log of the chance of proposing to drop j, one of ``free`` active variables, over that of proposing to add it."""
    return q.log_weight[len(q.weight) - 1] + np.log(q.total / free) - q.log_weight[j]


@inner
def add_or_drop(m: Model, c: Chain, q: Proposals, rng: Rng) -> None:
    """On the toss of a coin, offer j with probability w_j / total, or try to drop an active variable chosen evenly."""
    f = c.factor
    free = factor.size(f) - first_free(m)
    if rng.random() < 0.5:
        j = draw_variable(q, rng)
        if j == len(q.weight) - 1 or f.position[j] >= 0:
            return
        slope, schur, guess = open_entry(m, c, j, 0)
        balance = _balance(q, j, free + 1)
        effort = _effort(guess + balance, 0.1)
        if guess > -np.inf and rng.random() < effort:
            log_r, density = try_entry(m, c, slope, schur, rng)
            if np.log(rng.random() * effort) < log_r + balance:
                enter(m, c, density)
    elif free > 0:
        k = first_free(m) + draw_below(free, rng)
        balance = _balance(q, f.active[k], free)
        threshold = -np.log(rng.random()) - balance
        log_r, guess = try_exit(m, c, k, threshold)
        if log_r - np.log(_effort(guess + balance, 0.1)) < threshold:
            leave(m, c, k)


@inner
def swap(m: Model, c: Chain, q: Proposals, signs: Array, rng: Rng) -> None:
    """Trade an active variable for an offered one, keeping its coefficient's size in standard errors.

    The map is its own inverse. Its sign follows their partial correlation, or if that is weak their first slopes.
    """
    f, v, j = c.factor, c.vectors, draw_variable(q, rng)
    s, first = factor.size(f), first_free(m)
    if s == first or j == len(q.weight) - 1 or f.position[j] >= 0:
        return
    k = first + draw_below(s - first, rng)
    i, schur = f.active[k], examine(m, c, j)
    link, leaving = f.vectors[SOLVED, k], exit_direction(c, k, MOMENTUM)
    entering = schur + link * link * leaving
    shared = 1 - schur / entering
    if rng.random() > 0.2 + 4 * shared:
        return
    scale = np.sqrt(leaving / entering)
    t = v[THETA, k] * scale * (np.sign(link) if shared > 0.1 else signs[i] * signs[j])
    for row in range(s):
        v[TRIAL, row] = v[THETA, row] + (t * link - v[THETA, k]) * v[MOMENTUM, row] + t * v[DIRECTION, row]
    v[TRIAL, k], v[TRIAL, s] = 0.0, t
    density = evaluate(m, c, s + 1)
    odds = m.selection.log_odds[j] - m.selection.log_odds[i] + q.log_weight[i] - q.log_weight[j]
    if np.log(rng.random()) < density - c.state[0].density + odds + np.log(scale):
        commit(c, s + 1, density)
        dismiss(c, k)
        admit(m, c, j, t)


@inner
def scan(m: Model, c: Chain, ceilings: Array, tape: Tape, ahead: int, rng: Rng) -> None:
    """Barker's update of the next δ_j in column order.

    A hopeless candidate is evaluated only now and then. The guess stands in for its c_j, corrected when it is evaluated
    so that the mean is exact.
    """
    f, state = c.factor, c.state[0]
    j = state.cursor
    state.cursor = j + 1 if j + 1 < len(ceilings) else 0
    if ceilings[j] == 0:
        return
    tape.totals[VISITS, j] += 1
    if f.position[j] >= 0:
        k = np.int64(f.position[j])
        log_r, guess = try_exit(m, c, k, 30.0)
        tape.totals[VISITED, j] += min(expit(log_r), ceilings[j])
        if rng.random() < _effort(guess + 2, 0.02) * expit(-log_r):
            leave(m, c, k)
        return
    slope, schur, guess = open_entry(m, c, j, ahead)
    effort, estimate = _effort(guess + 2, 0.02), min(expit(guess), ceilings[j])
    tape.totals[PROMISE, j] += expit(guess)
    if guess > -np.inf and rng.random() < effort:
        log_r, density = try_entry(m, c, slope, schur, rng)
        estimate += (min(expit(log_r), ceilings[j]) - estimate) / effort
        if rng.random() < expit(log_r):
            enter(m, c, density)
    tape.totals[VISITED, j] += estimate


@inner
def jump(m: Model, c: Chain, q: Proposals, rng: Rng) -> None:
    """Flip a learned set: drop its active members from last to first, then add the others from first to last.

    The reverse move retraces the same points, so the acceptance ratio is the product of the steps' r.
    """
    f, chosen = c.factor, draw_below(len(q.set_starts) - 1, rng)
    start, stop = q.set_starts[chosen], q.set_starts[chosen + 1]
    count, was_active, total = save(c), 0, 0.0
    for i in range(stop - 1, start - 1, -1):
        k = np.int64(f.position[q.set_members[i]])
        if k >= 0 and total > -np.inf:
            was_active |= 1 << (i - start)
            total -= try_exit(m, c, k, np.inf)[0]
            leave(m, c, k)
    for i in range(start, stop):
        if not was_active >> (i - start) & 1 and total > -np.inf:
            slope, schur, guess = open_entry(m, c, q.set_members[i], 0)
            if guess == -np.inf:
                total = -np.inf
            else:
                log_r, density = try_entry(m, c, slope, schur, rng)
                total += log_r
                enter(m, c, density)
    if np.log(rng.random()) < total:
        c.tally[chosen] += 1
    else:
        restore(m, c, count)
