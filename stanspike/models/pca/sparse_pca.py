"""Sparse principal components."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...core.design import FULL_GRAM, Design
from ...core.draws import Posterior
from ...core.priors import Beta, InvGamma, Prior, resolve_slab
from ...core.spikes import SpikedData
from ...frames.covariance import data_or_covariance, matrix_root
from ...frames.dataset import Dataset
from ...mcmc.driver import run_chains
from ...mcmc.spiked.sampler import SpikedSampler
from ...results.components import Components
from ...runtime.errors import InputError, check_choice, check_count
from ...runtime.settings import Settings
from ...runtime.threads import single_threaded_blas
from ...specification.compatibility import VARIATIONAL
from ...specification.record import checked_prior
from ..shared.assembly import selection_for
from .assembly import assemble
from .by_regression import by_regression
from .checking import check_components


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
    check_choice("method", method, ("spiked", "regression"))
    check_choice(
        f"For method={method!r}, engine", engine, ["gibbs"] if method == "spiked" else ["gibbs", "paper", *VARIATIONAL]
    )
    settings, prior = (
        Settings.checked(chains, draws, tolerance, max_steps, seed, n_jobs, progress),
        checked_prior(prior),
    )
    if prior.slab == "g":
        raise InputError("slab='g' is for regression, not for sparse_pca.")
    separate = check_choice("noise", noise, ("common", "separate")) == "separate"
    if separate and (method != "spiked" or prior.noise_variance):
        raise InputError("noise='separate' goes with neither method='regression' nor a prior's noise_variance.")
    table, count = data_or_covariance(X, cov, n, missing, "X")
    components = check_count("n_components", n_components)
    with single_threaded_blas():
        original = _design(table, count, components, bool(center), scale, settings.threads)
        data, standardized = _reduce(table, original, components, bool(center), separate)
        if method == "spiked":
            posterior = _spiked(standardized or data, table, prior, settings)
        else:
            posterior = by_regression(data, table, prior, engine, settings)
        result = assemble(posterior, data, table, original, method, settings)
        if checks and posterior.finished:
            result._verdict.findings = check_components(result, data, table, original, separate)
    result._verdict.announce()
    return result


def _design(table: Dataset, n: float | None, components: int, center: bool, scale: bool, threads: int) -> Design:
    """It knows the columns' centres and scales."""
    if n is None:
        original = table.design(None, center, scale, threads)
    else:
        table.notice_constant(original := Design.from_gram(table.values, n, scale))
    dof, usable = original.n - center, int(original.usable.sum())
    if components > (most := int(min(usable - 1, dof - 1))):
        raise InputError(
            f"n_components is {components}, but {original.n:g} samples and {usable} varying columns "
            f"(features) allow at most {max(most, 0)}, as some variance must be left for the noise."
        )
    variances = original.diagonal[original.usable]
    if variances.max() > 1000 * variances.min():
        table.notice(
            f"The columns' variances differ by a factor of {variances.max() / variances.min():.2g}, so the "
            "largest will make the components. If their units differ, use scale=True."
        )
    return original


def _reduce(
    table: Dataset, original: Design, components: int, center: bool, separate: bool
) -> tuple[SpikedData, SpikedData | None]:
    """The fewest rows that carry the sample's X'X; and for separate noise, the same with standardized columns."""
    dof, design, matrix = original.n - center, original, table.values
    if not original.rows or (original.rows >= 2 * original.p and original.p <= FULL_GRAM):
        matrix, center = matrix_root(original.gram.rows), False
        if len(matrix) > dof:
            raise InputError(f"cov has rank {len(matrix)}, which n = {original.n:g} observations cannot give.")
        design = Design(matrix, None, False, False, original.threads)
    data = SpikedData(design, dof, center, components)
    if not separate:
        return data, None
    even = Design(matrix, None, center, True, original.threads)
    units = np.divide(design.diagonal, even.diagonal, out=np.ones(even.p), where=even.usable)
    return data, SpikedData(even, dof, center, components, units)


def _spiked(data: SpikedData, table: Dataset, prior: Prior, settings: Settings) -> Posterior:
    prior = replace(prior, inclusion=Beta(1, data.design.p)) if prior.inclusion is None else prior
    selection = selection_for(prior, table.schema, data.design.usable, None)
    sampler = SpikedSampler(data, selection, resolve_slab(prior, InvGamma(1, 0.2)), prior.noise_variance)
    posterior = run_chains(sampler, settings)
    if posterior.doubts and posterior.finished:
        posterior.doubt(
            "If the data have more components of similar strength, raise n_components. If the components are "
            "not sparse, several rotations of them may fit, and only their span is reliable."
        )
    if data.units is not None:
        draws = posterior.draws.coefficients
        draws.data *= np.sqrt(data.units)[draws.indices // data.components]
        posterior.info["column_noise"] = sampler.noise_variances()
    return posterior
