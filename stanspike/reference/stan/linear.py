"""The data for stan/gaussian.stan and stan/paper.stan."""

from typing import Any, NamedTuple

import numpy as np

from ...core.linear_problem import COLLINEAR, LinearProblem
from ...runtime.compiled import Array
from ...runtime.errors import InputError, check_choice, listing
from .run import Models, StanJob, list_models

# The full model's posterior only centres and scales the program's parameters, so a rough one serves.
_ROUNDS = 10  # of updating v
_RIDGE = 1e-4  # under the g slab, whose full model may be collinear


class _FullModel(NamedTuple):
    """Its posterior at a plausible v."""

    mean: Array
    spread: Array
    noise: float
    variance: float


def linear_job(problem: LinearProblem, program: str = "matched") -> StanJob:
    """For the ``"matched"`` program, which takes any prior, or for the ``"paper"``'s."""
    check_choice("program", program, ("matched", "paper"))
    selection = problem.selection
    in_play = max(int(selection.free.sum()) + len(selection.always), 1)
    models = list_models(selection, cost=in_play**2)
    gram = problem.design.block(models.columns)
    if program == "paper":
        return _paper_job(problem, models, gram)
    return _matched_job(problem, models, gram)


def _shared_data(problem: LinearProblem, models: Models, gram: Array) -> dict[str, Any]:
    return {
        "p": len(models.columns),
        "M": len(models.delta),
        "delta": models.delta,
        "xtx": gram,
        "xty": problem.response.xty[models.columns],
    }


def _paper_job(problem: LinearProblem, models: Models, gram: Array) -> StanJob:
    noise = problem.response.noise
    slab = problem.slab
    is_unfit = {"noise_variance": not noise, "slab_variance": slab.learned, "slab": slab.zellner}
    unfit = [field for field in is_unfit if is_unfit[field]]
    if unfit:
        raise InputError(
            f"program='paper' needs fixed variances and the independent slab; set {listing(unfit)} "
            "in the prior, or use Prior.paper."
        )
    data = _shared_data(problem, models, gram) | {
        "log_omega": models.log_omega,
        "noise_variance": noise,
        "rho0": problem.spike_precision,
        "rho1": 1 / (noise * slab.variance),
    }
    return StanJob("paper", data, models.columns, (), {"noise_variance": noise, "slab_variance": slab.variance})


def _matched_job(problem: LinearProblem, models: Models, gram: Array) -> StanJob:
    response = problem.response
    slab = problem.slab
    if slab.zellner:
        models = _under_g_slab(models, gram)
        full = _full_model(problem, models.columns, gram + _RIDGE * np.diag(gram.diagonal()))
    else:
        full = _full_model(problem, models.columns, gram)
    data = _shared_data(problem, models, gram) | {
        "log_weight": models.log_omega,
        "yty": response.yty,
        "dof": response.dof,
        "zellner": int(slab.zellner),
        "learn_noise": int(not response.noise),
        "learn_slab": int(slab.learned),
        "typical_noise": full.noise,
        "typical_slab": full.variance,
        "slab_shape": slab.shape,
        "slab_scale": slab.scale,
        "centre": full.mean,
        "spread": full.spread,
    }
    return StanJob("gaussian", data, models.columns, ("noise_variance", "slab_variance"), {})


def _under_g_slab(models: Models, gram: Array) -> Models:
    """Drop the models with collinear columns, which have no g slab. The others' weights gain its factor |X_δ'X_δ|^½."""
    delta = models.delta
    norms = np.sqrt(gram.diagonal())
    correlations = delta[:, :, None] * delta[:, None, :] * gram / np.outer(norms, norms)
    padding = (1 - delta)[:, :, None] * np.eye(len(gram))  # an absent column gets an eigenvalue of 1
    values = np.linalg.eigvalsh(correlations + padding)
    regular = values[:, 0] > COLLINEAR
    delta = delta[regular]
    log_omega = models.log_omega[regular] + 0.5 * np.log(values[regular]).sum(axis=1) + delta @ np.log(norms)
    return Models(models.columns, delta, log_omega)


def _full_model(problem: LinearProblem, columns: Array, gram: Array) -> _FullModel:
    """Alternate between θ given v, and a learned v given the expected squares of θ."""
    response = problem.response
    slab = problem.slab
    metric = gram if slab.zellner else np.eye(len(columns))
    variance = slab.variance
    for _ in range(_ROUNDS):
        mean, precision, residual = problem.conditional(columns, variance, gram)
        noise = response.noise or residual / response.dof
        covariance = np.linalg.inv(precision)
        if not slab.learned:
            break
        squares = mean @ metric @ mean / noise + (metric * covariance).sum()
        variance = min((slab.scale + squares / 2) / (slab.shape + len(columns) / 2), slab.ceiling)
    return _FullModel(mean, np.sqrt(noise * covariance.diagonal()), float(noise), float(variance))
