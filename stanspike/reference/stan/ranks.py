"""The data for stan/cox.stan and stan/ordinal.stan, whose responses count only by their order."""

from collections.abc import Callable

import numpy as np

from ...core.design import Design
from ...core.priors import Selection, Slab
from ...likelihoods.base import Family
from ...likelihoods.cox import Cox
from ...likelihoods.ordinal import GAP_RATE, Ordinal
from ...runtime.compiled import Array
from .glm import ROW_COST, Rows, row_data
from .run import StanJob

#: ``RowTarget.mode``: from some columns and v, their mode, the family's parameters and the standard deviations.
FindMode = Callable[[Array, float], tuple[Array, Array, Array]]


def _cox_job(design: Design, family: Cox, rows: Rows, find_mode: FindMode, selection: Selection, slab: Slab) -> StanJob:
    """The risk sets are a dense matrix: each row's weight at each step of Efron's rule."""
    sets = family.sets
    steps = len(sets.tie)
    columns, data = row_data(design, rows, selection, slab, cost=design.rows * max(steps // 4, ROW_COST))
    mode, _, spread = find_mode(columns, slab.variance)
    times_beyond = sets.passed - 1 - sets.tie[:, None]  # (steps, rows): the later times that the row reached
    is_tied = sets.event & (times_beyond == 0)
    share_at_risk = np.where(is_tied, 1 - sets.gone[:, None], times_beyond >= 0)
    data |= {
        "centre": mode[: len(columns)],
        "spread": spread[: len(columns)],
        "events": sets.weights * sets.event,
        "steps": steps,
        "at_risk": sets.weights * share_at_risk,
        "shares": sets.shares,
    }
    return StanJob("cox", data, columns, ("slab_variance",), {})


def _ordinal_job(
    design: Design, family: Ordinal, rows: Rows, find_mode: FindMode, selection: Selection, slab: Slab
) -> StanJob:
    """Each row's category is given as indicators of the cutpoints above and below it."""
    columns, data = row_data(design, rows, selection, slab, cost=design.rows * ROW_COST)
    mode, gaps, spread = find_mode(columns, slab.variance)
    categories = len(family.values)
    indicators = np.eye(categories)[rows.y.astype(int)]
    running_sums = np.tri(categories - 1)
    data |= {
        "centre": mode[: len(columns)],
        "spread": spread[: len(columns)],
        "weights": rows.weights,
        "K": categories,
        "upper_cut": indicators[:, :-1].copy(),
        "lower_cut": indicators[:, 1:].copy(),
        "is_last": indicators[:, -1].copy(),
        "placing": running_sums - family.shares @ running_sums,  # from gaps to cutpoints with a weighted mean of 0
        "typical_gap": gaps[: categories - 2],
        "gap_rate": GAP_RATE,
        "intercept_centre": float(mode[-1]),
        "intercept_spread": float(spread[-1]),
    }
    vectors = ("gap",) if categories > 2 else ()
    return StanJob("ordinal", data, columns, ("intercept", "slab_variance"), {}, vectors)


_JOBS: dict[str | None, Callable[..., StanJob]] = {"cox": _cox_job, "ordinal": _ordinal_job}


def ranks_job(
    design: Design, family: Family, rows: Rows, find_mode: FindMode, selection: Selection, slab: Slab
) -> StanJob:
    """The job for the family's own ``stan_program``."""
    return _JOBS[family.stan_program](design, family, rows, find_mode, selection, slab)
