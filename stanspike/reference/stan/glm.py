"""The data for stan/glm.stan.

A program samples each coefficient about a centre and in units of a spread, both from the full model's mode. They
change how well NUTS mixes and not the posterior, so rough ones serve.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy

from ...core.design import Design
from ...core.priors import Selection, Slab
from ...likelihoods.base import SMALLEST_SCALE, Family
from ...likelihoods.student import row_weights
from ...runtime.compiled import Array
from .run import StanJob, list_models

ROW_COST = 8  # the entries of work, roughly, for one row in one model's density
_BINOMIAL = 1  # its ``stan_code``
_INTERCEPT_RIDGE = 1e-8  # stands for a flat prior, and keeps the curvature invertible where there is no intercept
_STUDENT_DF = 4  # assumed in finding the mode
_STUDENT_ROUNDS = 50  # of reweighting


class Rows(NamedTuple):
    y: Array
    weights: Array
    offset: Array


class _Mode(NamedTuple):
    """Of the full model, with the intercept last."""

    theta: Array
    curvature: Array
    scale: float = 1.0  # of the errors, if the family has one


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


def _glm_mode(full: Array, ridge: Array, start: Array, rows: Rows, family: Family) -> _Mode:
    """For the binomial and Poisson families, whose links are canonical: Newton's method in a trust region."""
    y, weights, offset = rows

    def loss(theta: Array) -> tuple[float, Array]:
        eta = full @ theta + offset
        mean = family.mean(eta)
        cumulant = np.logaddexp(0, eta) if family.stan_code == _BINOMIAL else mean
        value = weights @ (cumulant - y * eta) + theta @ ridge @ theta / 2
        gradient = weights * (mean - y) @ full + ridge @ theta
        return value, gradient

    def hessian(theta: Array) -> Array:
        information = family.information(full @ theta + offset, y, np.ones(1))
        return full.T * (weights * information) @ full + ridge

    mode = scipy.optimize.minimize(loss, start, jac=True, hess=hessian, method="trust-exact").x
    return _Mode(mode, hessian(mode))


def _student_mode(full: Array, ridge: Array, start: Array, rows: Rows) -> _Mode:
    """For Student errors, by reweighted least squares."""
    y = rows.y - rows.offset
    mode = start
    scale = 1.0
    for _ in range(_STUDENT_ROUNDS):
        squares = (y - full @ mode) ** 2
        weights = rows.weights * row_weights(squares / scale**2, _STUDENT_DF)
        scale = max(np.sqrt(weights @ squares / weights.sum()), SMALLEST_SCALE)
        curvature = full.T * weights @ full / scale**2 + ridge
        mode = np.linalg.solve(curvature, weights * y @ full / scale**2)
    information = curvature * (_STUDENT_DF + 1) / (_STUDENT_DF + 3)  # a t's, over that of least squares
    return _Mode(mode, information, scale)


def glm_job(
    design: Design, family: Family, rows: Rows, intercept: float | None, selection: Selection, slab: Slab
) -> StanJob:
    """``intercept`` is a first value for it, or None if there is none."""
    has_intercept = intercept is not None
    columns, data = row_data(design, rows, selection, slab, ROW_COST * design.rows)
    full = np.column_stack([data["x"], np.full(design.rows, float(has_intercept))])
    ridge = np.diag(np.append(np.full(len(columns), 1 / slab.variance), _INTERCEPT_RIDGE))
    start = np.append(np.zeros(len(columns)), intercept or 0.0)
    mode = _student_mode(full, ridge, start, rows) if family.linear else _glm_mode(full, ridge, start, rows, family)
    spread = np.sqrt(np.linalg.inv(mode.curvature).diagonal())
    data |= {
        "family": family.stan_code,
        "y": rows.y,
        "weights": rows.weights,
        "has_intercept": int(has_intercept),
        "centre": mode.theta[:-1],
        "spread": spread[:-1],
        "intercept_centre": float(mode.theta[-1]),
        "intercept_spread": float(spread[-1]),
        "typical_scale": float(mode.scale),
    }
    scalars = ("slab_variance", *family.parameters)
    if has_intercept:
        scalars = ("intercept", *scalars)
    return StanJob("glm", data, columns, scalars, {})
