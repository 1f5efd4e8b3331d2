"""The weights of all the choices that an offer opens, computed side by side.

Once a candidate is examined and solved, its Schur complement and residual score without any one active variable follow
in O(1). Adding it is the same formula with no variable leaving, and a drop is the same with none entering.
"""

from typing import Any

from ...core.linear_problem import COLLINEAR, residual_squares
from ...runtime.compiled import inline, inner
from ...runtime.lanes import WIDTH, exp, first, load, log, sqrt, store, total, where_above, zeros
from .. import factor
from ..factor import MEAN, SOLVED, VARIANCE
from ..proposals import Proposals
from .state import Chain, Model, free_size

# Rows of Chain.prices. At position k: log w_k less k's prior log odds; w_k Π(δ + j − k)/Π(δ); and w_k Π(δ − k)/Π(δ).
# The position past the last stands for no variable.
LEAVING, SWAPS, DROPS = range(3)
NEVER = -1e300


@inline
def exchange(m: Model, entering: tuple[Any, ...], leaving: tuple[Any, Any]) -> tuple[Any, Any]:
    """For each lane's exchange: the change in the explained sum of squares, and the determinant's factor in the odds.

    ``entering`` is the candidate's Gram diagonal, Schur complement, residual score and coefficient on the variable that
    leaves; 0, 1, 0, 0 for none. ``leaving`` is that variable's precision and mean; 1, 0 for none.
    """
    (own, schur, residual, link), (precision, mean) = entering, leaving
    pivot, score = schur + link * link * precision, residual + link * mean * precision
    inverse = 1.0 / pivot
    change = score * score * inverse - mean * mean * precision
    if m.slab.zellner:
        return change, where_above(pivot, COLLINEAR * own, 1.0, 0.0)
    return change, sqrt(precision * inverse)


@inline
def log_gain(m: Model, c: Chain, change: Any) -> Any:
    """``state.fit_gain`` for lanes."""
    state = c.state[0]
    if m.response.noise > 0:
        return 0.5 * state.shrinkage / m.response.noise * change
    share = 1 / residual_squares(state.yty, state.shrinkage * c.factor.state[0].explained)
    after, least = 1.0 - share * state.shrinkage * change, 1e-13 * state.yty * share
    return -0.5 * m.response.dof * log(where_above(after, least, after, least))


@inline
def odds_of(log_odds: Any) -> Any:
    """Within e^±500, and 0 below."""
    bounded = where_above(log_odds, 500.0, 500.0, where_above(log_odds, -500.0, log_odds, -500.0))
    return where_above(log_odds, -500.0, exp(bounded), 0.0)


@inner
def _price(m: Model, c: Chain, row: int, own: float, schur: float, residual: float, shift: float) -> float:
    """Fill SWAPS or DROPS, and return its sum. ``shift`` is added to every log weight."""
    v, s, enters, sums = c.factor.vectors, factor.size(c.factor), row == SWAPS, zeros()
    for i in range(0, s + enters, WIDTH):
        entering = own, schur, residual, first((s - i) * enters, load(v, SOLVED, i), 0.0)
        leaving = 1.0 / first(s - i, load(v, VARIANCE, i), 1.0), first(s - i, load(v, MEAN, i), 0.0)
        log_prior = first(s + enters - i, load(c.prices, LEAVING, i) + shift, NEVER)
        change, determinant = exchange(m, entering, leaving)
        weights = determinant * odds_of(log_gain(m, c, change) + log_prior)
        store(c.prices, row, i, weights)
        sums += weights
    return total(sums)


@inner
def _reprice(m: Model, c: Chain, q: Proposals) -> None:
    f, state, fixed = c.factor, c.state[0], len(m.selection.always)
    s = factor.size(f)
    for k in range(s):
        c.prices[LEAVING, k] = q.log_weight[f.active[k]] - m.selection.log_odds[f.active[k]] if k >= fixed else NEVER
    c.prices[LEAVING, s] = NEVER if factor.is_full(f) else m.selection.growth[s - fixed] - state.log_width
    state.priced, state.all_drops = f.state[0].changes, -1.0


@inline
def price_swaps(m: Model, c: Chain, q: Proposals, j: int, schur: float, residual: float) -> float:
    """For the examined candidate j. Returns the sum of SWAPS."""
    if c.state[0].priced != c.factor.state[0].changes:
        _reprice(m, c, q)
    factor.solve(c.factor)
    return _price(m, c, SWAPS, m.gram.diagonal[j], schur, residual, m.selection.log_odds[j])


@inner
def price_drops(m: Model, c: Chain, q: Proposals) -> float:
    """Returns the sum of DROPS, which is kept until the model changes."""
    state = c.state[0]
    if state.priced != c.factor.state[0].changes:
        _reprice(m, c, q)
    if state.all_drops < 0:
        shift = state.log_width - m.selection.growth[free_size(m, c) - 1] if free_size(m, c) else 0.0
        state.all_drops = _price(m, c, DROPS, 0.0, 1.0, 0.0, shift)
    return state.all_drops


@inline
def chance_to_stay(m: Model, c: Chain, q: Proposals, k: int) -> float:
    """P(δ_j = 1 | the rest) for the active position k."""
    price_drops(m, c, q)
    weight = q.weight[c.factor.active[k]]
    return weight / (weight + c.prices[DROPS, k])
