"""Sparse principal components."""

from typing import Any

from ...core.priors import Prior
from ...frames.covariance import data_or_covariance
from ...results.components import Components
from ...runtime.errors import InputError, check_choice, check_count
from ...runtime.settings import Settings
from ...runtime.threads import single_threaded_blas
from ...specification.compatibility import VARIATIONAL
from ...specification.record import checked_prior
from .assembly import assemble
from .by_likelihood import by_likelihood
from .by_regression import by_regression
from .checking import check_components
from .sample import prepare_sample


def sparse_pca(
    X: Any = None,
    n_components: int = 1,
    method: str = "spiked",
    *,
    cov: Any = None,
    n: float | None = None,
    prior: Prior | None = None,
    engine: str = "gibbs",
    center: bool = True,
    scale: bool = False,
    missing: str = "raise",
    chains: int = 4,
    draws: int | None = None,
    tolerance: float = 0.02,
    max_steps: int | None = None,
    seed: Any = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
    noise: str = "common",
    checks: bool = True,
) -> Components:
    """Find principal components that involve few variables, and how sure each variable's part in them is.

    Parameters
    ----------
    X : DataFrame, array or sparse matrix of shape (n, p)
    n_components : int
    method : {"spiked", "regression"}
        The spiked covariance likelihood, or the paper's regression of each ordinary component's scores on ``X``.
    cov, n : optional
        In place of ``X``: a covariance (with divisor n − 1) or correlation matrix, and the number of observations.
    prior : Prior, optional
        For each component's loadings. The inclusion defaults to Beta(1, p), which gives even odds that the component is
        absent. For ``"regression"``, open fields take the paper's values or estimates.
    engine : str
        For ``"regression"``: ``"gibbs"``, ``"paper"`` or a variational method.
    center, scale : bool
        Subtract each column's mean; divide by its standard deviation. Scale columns that are in different units.
    noise : {"common", "separate"}
        For ``"spiked"``: one noise variance for all the columns, or one for each, as in factor analysis.

    The other parameters are those of ``regress``.
    """
    prior = checked_prior(prior)
    _check_options(method, engine, noise, prior)
    settings = Settings.checked(chains, draws, tolerance, max_steps, seed, n_jobs, progress)
    table, n = data_or_covariance(X, cov, n, missing, "X")
    components = check_count("n_components", n_components)
    with single_threaded_blas():
        sample = prepare_sample(table, n, components, bool(center), scale, noise == "separate", settings.threads)
        if method == "spiked":
            posterior, column_noise = by_likelihood(sample, prior, settings)
        else:
            posterior = by_regression(sample, prior, engine, settings)
            column_noise = None
        result = assemble(posterior, column_noise, sample, method, settings.seed)
        if checks and posterior.finished:
            result._verdict.findings = check_components(result, sample)
    result._verdict.announce()
    return result


def _check_options(method: str, engine: str, noise: str, prior: Prior) -> None:
    """Refuse an option that is wrong, or does not go with another."""
    check_choice("method", method, ("spiked", "regression"))
    engines = ["gibbs"] if method == "spiked" else ["gibbs", "paper", *VARIATIONAL]
    check_choice(f"For method={method!r}, engine", engine, engines)
    if prior.slab == "g":
        raise InputError("slab='g' is for regression, not for sparse_pca.")
    check_choice("noise", noise, ("common", "separate"))
    if noise == "separate" and (method != "spiked" or prior.noise_variance):
        raise InputError("noise='separate' goes with neither method='regression' nor a prior's noise_variance.")
