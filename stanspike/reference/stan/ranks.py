"""The data for stan/cox.stan and stan/ordinal.stan, whose responses count only by their order."""

from typing import Any

import numpy as np
import scipy

from ...core.priors import Selection, Slab
from ...likelihoods.cox import Cox
from ...likelihoods.ordinal import GAP_RATE, Ordinal
from ...mcmc.general.rows import RowTarget
from ...mcmc.general.target import Point
from ...runtime.compiled import Array
from .run import StanJob, list_models


def _mode(target: RowTarget, columns: Array, variance: float) -> tuple[Point, Array]:
    """The full model's mode, with any intercept last, and the standard deviations there."""
    observed, k = target.observed, len(columns)
    variables = np.append(columns, target.p)[: k + target.has_intercept]

    def point(values: Array) -> Point:
        return Point(variables, values[: len(variables)], np.exp(np.append(values[len(variables) :], [0, 0])))

    def loss(values: Array) -> float:
        at = point(values)
        value = target.family.evaluate(target.predictor(at), observed.data, target.weights, at.parameters)[0]
        return (values[:k] @ values[:k] / 2 / variance - value) / target.design.n

    start = np.concatenate([np.zeros(k), [observed.start] * target.has_intercept, np.log(observed.parameters)])
    mode = point(scipy.optimize.minimize(loss, start, method="BFGS").x)
    curvature = target.curvature([mode], columns, 1.0)[0][: len(variables), : len(variables)]
    return mode, np.sqrt(np.linalg.inv(curvature + np.diag((variables < target.p) / variance)).diagonal())


def _cox(family: Cox) -> dict[str, Any]:
    sets = family.sets
    reached = sets.passed - 1 - sets.tie[:, None]
    at_risk = sets.weights * ((reached >= 0) - sets.gone[:, None] * (sets.event & (reached == 0)))
    return {"events": sets.weights * sets.event, "steps": len(sets.tie), "at_risk": at_risk, "shares": sets.shares}


def _ordinal(family: Ordinal, target: RowTarget, mode: Point, spread: Array) -> dict[str, Any]:
    count = len(family.values)
    marks, sums = np.eye(count)[target.observed.data[: target.rows].astype(int)], np.tri(count - 1)
    return {
        "weights": target.weights,
        "K": count,
        "upper_cut": marks[:, :-1].copy(),
        "lower_cut": marks[:, 1:].copy(),
        "is_last": marks[:, -1].copy(),
        "placing": sums - family.shares @ sums,
        "typical_gap": mode.parameters[: count - 2],
        "gap_rate": GAP_RATE,
        "intercept_centre": float(mode.values[-1]),
        "intercept_spread": float(spread[-1]),
    }


def ranks_job(target: RowTarget, selection: Selection, slab: Slab) -> StanJob:
    family, n = target.family, target.rows
    columns, delta, log_omega = list_models(
        selection, n * max(len(family.sets.tie) // 4 if isinstance(family, Cox) else 0, 8)
    )
    mode, spread = _mode(target, columns, slab.variance)
    data = {
        "n": n,
        "p": len(columns),
        "M": len(delta),
        "delta": delta,
        "log_omega": log_omega,
        "x": target.design.take(columns, weighted=False).T,
        "known_offset": target.offset,
        "learn_slab": int(slab.learned),
        "typical_slab": slab.variance,
        "slab_shape": slab.shape,
        "slab_scale": slab.scale,
        "centre": mode.values[: len(columns)],
        "spread": spread[: len(columns)],
    }
    if isinstance(family, Cox):
        return StanJob("cox", data | _cox(family), columns, ("slab_variance",), {})
    assert isinstance(family, Ordinal)
    data |= _ordinal(family, target, mode, spread)
    return StanJob("ordinal", data, columns, ("intercept", "slab_variance"), {}, ("gap",) * (len(family.values) > 2))
