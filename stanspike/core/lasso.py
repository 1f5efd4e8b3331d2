"""The lasso solution that the paper's algorithms start from."""

from typing import NamedTuple

import numpy as np

from ..runtime.compiled import Array
from ..runtime.quiet import ignoring
from .linear_problem import LinearProblem


class Lasso(NamedTuple):
    support: Array  # the ``always`` columns, then the chosen ones from the largest down, within the cap
    coefficients: Array  # (p,)
    score: Array  # (p,) each column's product with the residual, per unit of its length
    noise: float


def lasso(problem: LinearProblem) -> Lasso:
    """The lasso at the universal penalty σ√(2 log p), with σ re-estimated from the residuals when it is unknown.

    scikit-learn solves it on a working set that grows until no other column would enter, so only a small block of X'X
    is ever needed.
    """
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lasso_path

    design, response, selection = problem.design, problem.response, problem.selection
    norms = np.sqrt(np.where(design.usable, design.diagonal, 1.0))
    noise = response.noise or response.yty / response.dof
    working, values, score = selection.always, np.zeros(len(selection.always)), response.xty / norms
    for attempt in range(8):
        penalty = np.sqrt(2 * noise * np.log(max(design.p, 2)))
        excess = np.where(selection.free, np.abs(score) - penalty, -np.inf)
        excess[working] = -np.inf
        entering = np.argsort(-excess)[: min(int((excess > 0).sum()), 50 << attempt // 2)]
        settled = attempt > 0 and (response.noise > 0 or attempt > 2)
        if len(entering) == 0 and (settled or len(working) == 0):
            break
        working, values = np.append(working, entering), np.append(values, np.zeros(len(entering)))
        correlation, target = design.correlation(working), response.xty[working] / norms[working]
        # Made-up rows with the same X'X and X'y.
        rows = np.linalg.cholesky(correlation + 1e-8 * np.eye(len(working))).T
        with ignoring(ConvergenceWarning):
            values = lasso_path(
                np.asfortranarray(rows),
                np.linalg.solve(rows.T, target),
                coef_init=values,
                alphas=[penalty / len(working)],
                precompute=False,
                check_input=False,
            )[1][:, 0]
        chosen = values != 0
        score = (response.xty - design.gram_times(working[chosen], (values / norms[working])[chosen])) / norms
        if response.noise == 0:
            residual = response.yty - 2 * values @ target + values @ correlation @ values
            noise = max(residual / max(response.dof - chosen.sum(), 1), 1e-6)
    coefficients = np.zeros(design.p)
    coefficients[working] = values / norms[working]
    order = working[np.argsort(-np.abs(values))]
    order = order[selection.free[order] & (coefficients[order] != 0)]
    return Lasso(np.append(selection.always, order)[: selection.largest], coefficients, score, noise)
