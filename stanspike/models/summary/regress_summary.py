"""Linear regression from sufficient statistics, or from z-scores and a correlation matrix."""

from typing import Any

import pandas as pd

from ...core.priors import Prior
from ...frames.covariance import checked_matrix, sample_size
from ...frames.dataset import Dataset, finite
from ...results.fit import Fit
from ...runtime.errors import InputError, check_fraction, check_positive
from ...runtime.settings import Settings
from ...runtime.threads import single_threaded_blas
from ...specification.compatibility import method_options
from ...specification.record import checked_prior
from ..finemapping.inputs import of_scores
from ..finemapping.scores import Statistics
from ..shared.vectors import by_variable
from .consistency import add_ridge, check_consistent
from .solving import Plan, solve


def regress_summary(
    xtx: Any = None,
    xty: Any = None,
    yty: float | None = None,
    n: Any = None,
    *,
    z: Any = None,
    correlation: Any = None,
    shrinkage: float = 0.0,
    x_mean: Any = None,
    y_mean: float | None = None,
    prior: Prior | None = None,
    method: str = "gibbs",
    always: Any = None,
    standardize: bool = True,
    chains: int = 4,
    draws: int | None = None,
    tolerance: float = 0.01,
    seed: Any = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
    max_steps: int | None = None,
    panel_size: int | None = None,
    background: bool = False,
    **options: Any,
) -> Fit:
    """The Gaussian fit of ``regress``, without the rows.

    Parameters
    ----------
    xtx, xty, yty : X'X of shape (p, p), X'y of shape (p,) and y'y
        Of the centred data. A Series, a frame of one column or a dict is matched to the matrix's columns by name.
    n : int
        The number of observations. With ``z`` it may be one for each variable.
    z, correlation : optional
        In place of the first three: each column's t statistic in its own simple regression, and the columns'
        correlation matrix. Coefficients are then in standard deviations of y for one of the column. If the two do
        not come from one sample, their mismatch is modelled.
    panel_size : int, optional
        The number of people behind ``correlation``, if they are a reference panel.
    background : bool
        With ``z``: allow for small effects of all the variables.
    shrinkage : float
        Multiply the correlations between columns by 1 − shrinkage. ``z`` does not need it.
    x_mean, y_mean : optional
        For the intercept and predictions. Without them, predictions take and give centred values.

    The other parameters are those of ``regress``.
    """
    _check_one_kind((xtx, xty, yty), (z, correlation))
    if z is None and (panel_size is not None or background):
        raise InputError("panel_size and background go with z= and correlation=.")
    plan = Plan(checked_prior(prior), method, method_options(method, **options), always, standardize)
    settings = Settings.checked(chains, draws, tolerance, max_steps, seed, n_jobs, progress)
    shrinkage = 0.0 if shrinkage == 0 else check_fraction("shrinkage", shrinkage)
    with single_threaded_blas():
        if z is None:
            n = sample_size(n)
            data = checked_matrix(xtx, "xtx", shrinkage)
            statistics = _of_sums(data, xty, yty, n, plan.prior)
        else:
            data = checked_matrix(correlation, "correlation", shrinkage, lenient=True)
            statistics = of_scores(data, by_variable(z, "z", data), n, panel_size, background, plan.prior)
        center = None if x_mean is None else by_variable(x_mean, "x_mean", data)
        origin = 0.0 if y_mean is None else float(finite(pd.Series([y_mean]), "y_mean")[0])
        return solve(statistics, data, plan, settings, center, origin)


def _check_one_kind(sums: tuple[Any, ...], scores: tuple[Any, ...]) -> None:
    """All of one kind of statistics must be given, and none of the other."""
    for given, other in ((sums, scores), (scores, sums)):
        if all(own is not None for own in given) and all(own is None for own in other):
            return
    raise InputError("Give either xtx, xty, yty and n, or z=, correlation= and n=.")


def _of_sums(data: Dataset, xty: Any, yty: Any, n: float, prior: Prior) -> Statistics:
    """The sufficient statistics, once they are known to be possible. ``data`` holds X'X."""
    statistics = Statistics(data.values, by_variable(xty, "xty", data), check_positive("yty", yty), n)
    singular = check_consistent(statistics, data.schema.names)
    if singular and prior.slab != "g":  # the g slab leaves collinear models out
        add_ridge(statistics.gram)
    return statistics
