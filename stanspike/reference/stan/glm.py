"""The data for stan/glm.stan."""

import numpy as np
from scipy.optimize import minimize

from ...core.design import Design
from ...core.priors import Selection, Slab
from ...likelihoods.base import Family
from ...runtime.compiled import Array
from .run import StanJob, list_models


def glm_job(
    design: Design,
    family: Family,
    y: Array,
    weights: Array,
    offset: Array,
    intercept: float | None,
    selection: Selection,
    slab: Slab,
) -> StanJob:
    """``intercept`` is a first value for it, or None if there is none."""
    columns, delta, log_omega = list_models(selection, 8 * design.rows)
    x, k = design.take(columns, weighted=False).T, len(columns)
    full = np.column_stack([x, np.full(len(x), float(intercept is not None))])
    ridge = np.diag(np.append(np.full(k, 1 / slab.variance), 1e-8))

    def loss(theta: Array) -> tuple[float, Array]:
        eta = full @ theta + offset
        cumulant = np.logaddexp(0, eta) if family.stan_code == 1 else family.mean(eta)
        gradient = weights * (family.mean(eta) - y) @ full + ridge @ theta
        return weights @ (cumulant - y * eta) + theta @ ridge @ theta / 2, gradient

    def hessian(theta: Array) -> Array:
        return full.T * (weights * family.information(full @ theta + offset, y, 1.0)) @ full + ridge

    mode = minimize(loss, np.append(np.zeros(k), intercept or 0.0), jac=True, hess=hessian, method="trust-exact").x
    spread = np.sqrt(np.linalg.inv(hessian(mode)).diagonal())
    data = {
        "family": family.stan_code,
        "n": len(x),
        "p": k,
        "M": len(delta),
        "delta": delta,
        "log_omega": log_omega,
        "x": x,
        "y": y,
        "weights": weights,
        "known_offset": offset,
        "has_intercept": int(intercept is not None),
        "learn_slab": int(slab.learned),
        "typical_slab": slab.variance,
        "slab_shape": slab.shape,
        "slab_scale": slab.scale,
        "centre": mode[:k],
        "spread": spread[:k],
        "intercept_centre": float(mode[k]),
        "intercept_spread": float(spread[k]),
    }
    return StanJob("glm", data, columns, ("intercept",) * (intercept is not None) + ("slab_variance",), {})
