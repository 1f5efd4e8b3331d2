"""The data for stan/glm.stan."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from ...core.design import Design
from ...core.priors import Selection, Slab
from ...likelihoods.base import Family
from ...likelihoods.student import row_weights
from ...runtime.compiled import Array
from .run import StanJob, list_models


class Rows(NamedTuple):
    y: Array
    weights: Array
    offset: Array


def row_data(design: Design, rows: Rows, selection: Selection, slab: Slab, cost: int) -> tuple[Array, dict[str, Any]]:
    """The columns that can enter, and the data that every program on rows takes. ``cost`` is that of one model."""
    columns, delta, log_omega = list_models(selection, cost)
    return columns, {
        "n": design.rows,
        "p": len(columns),
        "M": len(delta),
        "delta": delta,
        "log_omega": log_omega,
        "x": design.take(columns, weighted=False).T,
        "known_offset": rows.offset,
        "learn_slab": int(slab.learned),
        "typical_slab": slab.variance,
        "slab_shape": slab.shape,
        "slab_scale": slab.scale,
    }


def _glm_mode(full: Array, ridge: Array, start: Array, rows: Rows, family: Family) -> tuple[Array, Array, float]:
    """The full model's mode, and the curvature there."""
    y, weights, offset = rows

    def loss(theta: Array) -> tuple[float, Array]:
        eta = full @ theta + offset
        cumulant = np.logaddexp(0, eta) if family.stan_code == 1 else family.mean(eta)
        gradient = weights * (family.mean(eta) - y) @ full + ridge @ theta
        return weights @ (cumulant - y * eta) + theta @ ridge @ theta / 2, gradient

    def hessian(theta: Array) -> Array:
        return full.T * (weights * family.information(full @ theta + offset, y, np.ones(1))) @ full + ridge

    mode = scipy.optimize.minimize(loss, start, jac=True, hess=hessian, method="trust-exact").x
    return mode, hessian(mode), 1.0


def _student_mode(full: Array, ridge: Array, mode: Array, rows: Rows, family: Family) -> tuple[Array, Array, float]:
    """The same, and the errors' scale, by reweighting with four degrees of freedom."""
    y, scale = rows.y - rows.offset, 1.0
    for _ in range(50):
        squares = (y - full @ mode) ** 2
        weights = rows.weights * row_weights(squares / scale**2, 4)
        scale = max(np.sqrt(weights @ squares / weights.sum()), 1e-6)
        curvature = full.T * weights @ full / scale**2 + ridge
        mode = np.linalg.solve(curvature, weights * y @ full / scale**2)
    return mode, curvature * 5 / 7, scale


def glm_job(
    design: Design, family: Family, rows: Rows, intercept: float | None, selection: Selection, slab: Slab
) -> StanJob:
    """``intercept`` is a first value for it, or None if there is none."""
    columns, data = row_data(design, rows, selection, slab, 8 * design.rows)
    x, k = data["x"], len(columns)
    full = np.column_stack([x, np.full(len(x), float(intercept is not None))])
    ridge = np.diag(np.append(np.full(k, 1 / slab.variance), 1e-8))
    find = _student_mode if family.linear else _glm_mode
    mode, curvature, scale = find(full, ridge, np.append(np.zeros(k), intercept or 0.0), rows, family)
    spread = np.sqrt(np.linalg.inv(curvature).diagonal())
    data |= {
        "family": family.stan_code,
        "y": rows.y,
        "weights": rows.weights,
        "has_intercept": int(intercept is not None),
        "centre": mode[:k],
        "spread": spread[:k],
        "intercept_centre": float(mode[k]),
        "intercept_spread": float(spread[k]),
        "typical_scale": float(scale),
    }
    return StanJob(
        "glm", data, columns, ("intercept",) * (intercept is not None) + ("slab_variance", *family.parameters), {}
    )
