"""The data for stan/gaussian.stan and stan/paper.stan."""

import numpy as np

from ...core.linear_problem import COLLINEAR, LinearProblem
from ...runtime.errors import InputError, check_choice, listing
from .run import StanJob, list_models


def linear_job(problem: LinearProblem, program: str = "matched") -> StanJob:
    check_choice("program", program, ("matched", "paper"))
    selection, response, slab = problem.selection, problem.response, problem.slab
    columns, delta, log_omega = list_models(selection, max(int(selection.free.sum()) + len(selection.always), 1) ** 2)
    gram = problem.design.block(columns)
    data = {"p": len(columns), "M": len(delta), "delta": delta, "xtx": gram, "xty": response.xty[columns]}
    if program == "paper":
        open_fields = {"noise_variance": not response.noise, "slab_variance": slab.learned, "slab": slab.zellner}
        if unfit := [name for name, is_open in open_fields.items() if is_open]:
            raise InputError(
                f"program='paper' needs fixed variances and the independent slab; set {listing(unfit)} "
                "in the prior, or use Prior.paper."
            )
        data |= {
            "log_omega": log_omega,
            "noise_variance": response.noise,
            "rho0": problem.spike_precision,
            "rho1": 1 / (response.noise * slab.variance),
        }
        return StanJob("paper", data, columns, (), {"noise_variance": response.noise, "slab_variance": slab.variance})

    if slab.zellner:  # models with collinear columns have no g slab
        root = np.sqrt(gram.diagonal())
        blocks = delta[:, :, None] * delta[:, None, :] * gram / np.outer(root, root)
        values = np.linalg.eigvalsh(blocks + (1 - delta)[:, :, None] * np.eye(len(columns)))
        regular = values[:, 0] > COLLINEAR
        delta = delta[regular]
        log_omega = log_omega[regular] + 0.5 * np.log(values[regular]).sum(axis=1) + delta @ np.log(root)
        gram = gram + 1e-4 * np.diag(gram.diagonal())  # for the matched density only
    variance = slab.variance
    for _ in range(10):  # the full model's posterior, at a plausible v
        mean, precision, residual = problem.conditional(columns, variance, gram)
        noise, covariance = response.noise or residual / response.dof, np.linalg.inv(precision)
        if slab.learned:
            metric = gram if slab.zellner else np.eye(len(columns))
            squares = mean @ metric @ mean / noise + (metric * covariance).sum()
            variance = min((slab.scale + squares / 2) / (slab.shape + len(columns) / 2), slab.ceiling)
    data |= {
        "M": len(delta),
        "delta": delta,
        "log_weight": log_omega,
        "yty": response.yty,
        "dof": response.dof,
        "zellner": int(slab.zellner),
        "learn_noise": int(not response.noise),
        "learn_slab": int(slab.learned),
        "typical_noise": float(noise),
        "typical_slab": float(variance),
        "slab_shape": slab.shape,
        "slab_scale": slab.scale,
        "centre": mean,
        "spread": np.sqrt(noise * covariance.diagonal()),
    }
    return StanJob("gaussian", data, columns, ("noise_variance", "slab_variance"), {})
