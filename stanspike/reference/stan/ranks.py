"""The data for stan/cox.stan and stan/ordinal.stan, whose responses count only by their order."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...core.design import Design
from ...core.priors import Selection, Slab
from ...likelihoods.base import Family
from ...likelihoods.cox import Cox
from ...likelihoods.ordinal import GAP_RATE, Ordinal
from ...runtime.compiled import Array
from .glm import Rows, row_data
from .run import StanJob


def _cox(family: Cox) -> dict[str, Any]:
    sets = family.sets
    reached = sets.passed - 1 - sets.tie[:, None]
    at_risk = sets.weights * ((reached >= 0) - sets.gone[:, None] * (sets.event & (reached == 0)))
    return {"events": sets.weights * sets.event, "steps": len(sets.tie), "at_risk": at_risk, "shares": sets.shares}


def _ordinal(family: Ordinal, rows: Rows, mode: Array, gaps: Array, spread: Array) -> dict[str, Any]:
    count = len(family.values)
    marks, sums = np.eye(count)[rows.y.astype(int)], np.tri(count - 1)
    return {
        "weights": rows.weights,
        "K": count,
        "upper_cut": marks[:, :-1].copy(),
        "lower_cut": marks[:, 1:].copy(),
        "is_last": marks[:, -1].copy(),
        "placing": sums - family.shares @ sums,
        "typical_gap": gaps[: count - 2],
        "gap_rate": GAP_RATE,
        "intercept_centre": float(mode[-1]),
        "intercept_spread": float(spread[-1]),
    }


def ranks_job(
    design: Design,
    family: Family,
    rows: Rows,
    find_mode: Callable[[Array, float], tuple[Array, Array, Array]],
    selection: Selection,
    slab: Slab,
) -> StanJob:
    program = str(family.stan_program)
    cost = design.rows * max(len(family.sets.tie) // 4 if isinstance(family, Cox) else 0, 8)
    columns, data = row_data(design, rows, selection, slab, cost)
    mode, parameters, spread = find_mode(columns, slab.variance)
    data |= {"centre": mode[: len(columns)], "spread": spread[: len(columns)]}
    if isinstance(family, Cox):
        return StanJob(program, data | _cox(family), columns, ("slab_variance",), {})
    assert isinstance(family, Ordinal)
    data |= _ordinal(family, rows, mode, parameters, spread)
    return StanJob(program, data, columns, ("intercept", "slab_variance"), {}, ("gap",) * (len(family.values) > 2))
