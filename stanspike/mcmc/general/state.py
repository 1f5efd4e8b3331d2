"""One chain on (δ, θ_δ) for any ℓ: evaluating trial points, and committing them.

The factor holds the stand-in curvature plus I/v on the active coordinates: the intercept first, then ``always``, then
the free variables. A candidate sits in the position just past them. An entry of a trial point that is exactly zero is
absent.
"""

from typing import NamedTuple

import numpy as np

from ...core.gram import AHEAD, Held, hold
from ...core.priors import Selection, Slab
from ...runtime.columns import multiply
from ...runtime.compiled import Array, call, dot, inline, inner, is_finite
from ...runtime.references import by_reference
from .. import factor
from ..factor import CROSS, SOLVED, VARIANCE, Factor
from .target import Callee, Curvature

STATE = np.dtype(
    [(name, "f8") for name in ("variance", "density", "likelihood", "trial_likelihood", "step", "landed")]
    + [(name, "i8") for name in ("current", "has_gradient", "cursor", "evaluations", "failed", "leaps")],
    align=True,
)

# Rows of Chain.vectors, each by position.
THETA, GRADIENT, TRIAL, TRIAL_GRADIENT, BASE, DIRECTION, MOMENTUM, SAVED, PACKED, PACKED_GRADIENT = range(10)
# Rows of Chain.parameters, each for the logs of the family's parameters.
CURRENT, PROPOSED, STRIDE = range(3)


@by_reference
class Model(NamedTuple):
    curvature: Curvature
    selection: Selection
    slab: Slab
    intercept: int  # 1 if position 0 holds one
    parameters: int  # how many of the family's own are learned


@by_reference
class Chain(NamedTuple):
    state: Array  # one STATE record
    callee: Callee
    factor: Factor
    held: Held
    vectors: Array
    rows: Array  # (3, n): ∂ℓ/∂η at the current and the trial point, in turn, and η
    indices: Array  # (2, capacity) scratch
    tally: Array
    parameters: Array  # the rows named above


@inline
def first_free(m: Model) -> int:
    return m.intercept + len(m.selection.always)


@inline
def copy(c: Chain, source: int, target: int, count: int) -> None:
    for k in range(count):
        c.vectors[target, k] = c.vectors[source, k]


@inner
def _call_python(c: Chain, count: int, wanted: int) -> float:
    """ℓ or its gradient at the trial point."""
    v, packed, state = c.vectors, 0, c.state[0]
    if state.failed:
        return -np.inf
    for k in range(count):
        if v[TRIAL, k] != 0 or wanted:
            c.indices[0, packed], v[PACKED, packed] = c.factor.active[k], v[TRIAL, k]
            packed += 1
    value = call(c.callee.address, (packed, c.indices[0], v[PACKED], v[PACKED_GRADIENT], wanted))
    state.failed = np.isnan(value)
    return -np.inf if state.failed else value


@inline
def call_rows(c: Chain, log_parameters: Array, complete: int) -> float:
    """The family's ℓ at the η last computed."""
    f, score = c.callee, c.rows[1 - c.state[0].current]
    value = call(f.address, (f.columns.n, c.rows[2], f.data, f.weights, log_parameters, complete, score))
    return value if is_finite(value) else -np.inf


@inline
def _predict(m: Model, c: Chain, count: int) -> None:
    """η at the trial point, four columns at a pass."""
    x, trial, held, last = c.callee.columns, c.vectors[TRIAL], c.held.values, count - 1
    shift = trial[0] if m.intercept else 0.0
    for i in range(x.n):
        c.rows[2, i] = c.callee.offset[i] + shift
    for k in range(m.intercept, count):
        hold(x, c.held, k, c.factor.active[k])
    for k in range(m.intercept, count, 4):
        p, q, r = min(k + 1, last), min(k + 2, last), min(k + 3, last)
        a, b, d, e = trial[k], trial[p] * (p > k), trial[q] * (q > p), trial[r] * (r > q)
        for i in range(x.n):
            c.rows[2, i] += a * held[k, i] + b * held[p, i] + d * held[q, i] + e * held[r, i]


@inner
def evaluate(m: Model, c: Chain, count: int) -> float:
    """ℓ − ‖θ‖²/2v at the first ``count`` entries of the trial point."""
    state, x, trial = c.state[0], c.callee.columns, c.vectors[TRIAL]
    squares = 0.0
    for k in range(m.intercept, count):
        squares += trial[k] ** 2
    state.evaluations += 1
    if not squares < 1e200:
        state.trial_likelihood = -np.inf
    elif x.n == 0:
        state.trial_likelihood = _call_python(c, count, 0)
    else:
        _predict(m, c, count)
        state.trial_likelihood = call_rows(c, c.parameters[CURRENT], 0)
    return state.trial_likelihood - 0.5 * squares / state.variance if squares < 1e200 else -np.inf


@inline
def row_slope(m: Model, c: Chain, side: int, k: int) -> float:
    """∂ℓ/∂θ at position k, from the current (``side`` = state.current) or the trial point's scores."""
    x, total = c.callee.columns, 0.0
    if k < m.intercept:
        for i in range(x.n):
            total += c.rows[side, i]
        return total
    hold(x, c.held, k, c.factor.active[k])
    return dot(c.held.values[k], c.rows[side], x.n)


@inner
def slope_ahead(c: Chain, j: int, ahead: int) -> float:
    """∂ℓ/∂θ_j at the current point, computed together with those of the columns ``ahead`` in a scan."""
    x, span = c.callee.columns, c.held.span[0]
    if not span[1] <= j < span[2]:
        span[1], span[2] = j, min(j + min(ahead, AHEAD), len(x.gain))
        multiply(x, j, span[2] - j, c.rows[c.state[0].current :], 1, c.held.products)
    return c.held.products[0, j - span[1]]


@inner
def differentiate(m: Model, c: Chain, count: int, density: float) -> None:
    """The gradient at the trial point, which has just been evaluated to ``density``. Unknown slopes are put at 0."""
    v, state = c.vectors, c.state[0]
    likelihood = state.trial_likelihood
    if c.callee.columns.n == 0 and c.callee.has_gradient and count > 0:
        _call_python(c, count, 1)
    for k in range(count):
        if c.callee.has_gradient:
            slope = row_slope(m, c, 1 - state.current, k) if c.callee.columns.n else v[PACKED_GRADIENT, k]
            slope -= v[TRIAL, k] / state.variance if k >= m.intercept else 0.0
        else:
            value, step = v[TRIAL, k], 0.01 / np.sqrt(c.factor.block[k, k] + 1 / state.variance)
            v[TRIAL, k] += step
            slope = (evaluate(m, c, count) - density + 0.5e-4) / step  # less the bend over this step
            v[TRIAL, k] = value
        v[TRIAL_GRADIENT, k] = slope if is_finite(slope) else 0.0
    state.trial_likelihood = likelihood


@inline
def commit(c: Chain, count: int, density: float) -> None:
    """Move to the trial point, which was the last to be evaluated."""
    state = c.state[0]
    copy(c, TRIAL, THETA, count)
    state.density, state.likelihood = density, state.trial_likelihood
    state.current, state.has_gradient = 1 - state.current, 0
    c.held.span[0, 2] = 0  # the slopes that a scan computed ahead are stale


@inner
def need_gradient(m: Model, c: Chain) -> None:
    state, s = c.state[0], factor.size(c.factor)
    if not state.has_gradient:
        copy(c, THETA, TRIAL, s)
        state.current = 1 - state.current  # let the current scores pass for the trial's
        differentiate(m, c, s, state.density)
        state.current, state.has_gradient = 1 - state.current, 1
        copy(c, TRIAL_GRADIENT, GRADIENT, s)


@inline
def own_curvature(m: Model, j: int) -> float:
    slot = m.curvature.slot[j]
    return m.curvature.block[slot, slot] if slot >= 0 else m.curvature.diagonal[j]


@inner
def examine(m: Model, c: Chain, j: int) -> float:
    """Make j the candidate. DIRECTION then raises θ_j by 1 and adjusts the rest; the curvature along it is returned."""
    f, slot = c.factor, m.curvature.slot
    s = factor.size(f)
    for k in range(s):
        other = slot[f.active[k]]
        f.vectors[CROSS, k] = m.curvature.block[slot[j], other] if slot[j] >= 0 and other >= 0 else 0.0
    schur = factor.project(f, own_curvature(m, j), 0.0)[0]
    factor.solve(f)
    for k in range(s):
        c.vectors[DIRECTION, k] = -f.vectors[SOLVED, k]
    f.active[s], c.vectors[DIRECTION, s], c.vectors[THETA, s] = j, 1.0, 0.0
    return schur


@inline
def exit_direction(c: Chain, k: int, row: int) -> float:
    """What ``examine`` would give for the active position k if it were out, written into ``row``."""
    f = c.factor
    s, schur = factor.size(f), 1 / f.vectors[VARIANCE, k]
    for i in range(s):
        c.vectors[row, i] = dot(f.root[i], f.root[k], s) * schur
    c.vectors[row, k] = 1.0
    return schur


@inner
def admit(m: Model, c: Chain, j: int, value: float) -> None:
    """Put j into the factor, with θ_j = ``value``."""
    schur = examine(m, c, j)
    c.vectors[THETA, factor.size(c.factor)] = value
    factor.append(c.factor, j, own_curvature(m, j), 0.0, schur, 0.0)


@inline
def dismiss(c: Chain, k: int) -> None:
    factor.remove(c.factor, k)
    c.vectors[THETA, k] = c.vectors[THETA, factor.size(c.factor)]


@inner
def refresh(m: Model, c: Chain) -> None:
    """Evaluate the current point anew, after a change to v or the family's parameter."""
    s = factor.size(c.factor)
    copy(c, THETA, TRIAL, s)
    commit(c, s, evaluate(m, c, s))


@inline
def save(c: Chain) -> int:
    s = factor.size(c.factor)
    copy(c, THETA, SAVED, s)
    for k in range(s):
        c.indices[1, k] = c.factor.active[k]
    return s


@inner
def factor_saved(m: Model, c: Chain, count: int) -> None:
    """Put the saved point into the factor, under the present curvature."""
    factor.clear(c.factor, 1 / c.state[0].variance)
    for k in range(count):
        admit(m, c, c.indices[1, k], c.vectors[SAVED, k])


@inline
def restore(m: Model, c: Chain, count: int) -> None:
    factor_saved(m, c, count)
    refresh(m, c)
