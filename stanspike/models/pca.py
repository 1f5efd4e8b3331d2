"""Sparse principal components."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..core.design import FULL_GRAM, Design
from ..core.draws import Draws, Posterior
from ..core.linear_problem import LinearProblem
from ..core.priors import Beta, InvGamma, Prior, resolve_slab
from ..core.spikes import SpikedData
from ..frames.covariance import data_or_covariance, matrix_root
from ..frames.dataset import Dataset
from ..mcmc.driver import run_chains
from ..mcmc.spiked.sampler import SpikedSampler
from ..results.components import Components
from ..results.verdict import Verdict
from ..runtime.errors import InputError, check_choice, check_count, listing
from ..runtime.settings import Settings
from ..runtime.threads import single_threaded_blas
from .assembly import checked_prior, selection_for
from .methods import VARIATIONAL, solve_linear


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
        Subtract each column's mean; divide by its standard deviation. The spiked model has one noise variance for all
        columns, so scale those that are in different units.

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
    table, count = data_or_covariance(X, cov, n, missing, "X")
    with single_threaded_blas():
        data, original = _reduce(
            table, count, check_count("n_components", n_components), center, scale, settings.threads
        )
        if method == "spiked":
            prior = replace(prior, inclusion=Beta(1, data.design.p)) if prior.inclusion is None else prior
            selection = selection_for(prior, table.schema, data.design.usable, None)
            sampler = SpikedSampler(data, selection, resolve_slab(prior, InvGamma(1, 0.2)), prior.noise_variance)
            posterior = run_chains(sampler, settings)
            if posterior.doubts and posterior.finished:
                posterior.doubt(
                    "If the data have more components of similar strength, raise n_components. If the components are "
                    "not sparse, several rotations of them may fit, and only their span is reliable."
                )
        else:
            posterior = _by_regression(data, table, prior, engine, settings)
        return _assemble(posterior, data, table, original, method, settings)


def _reduce(
    table: Dataset, n: float | None, components: int, center: bool, scale: bool, threads: int
) -> tuple[SpikedData, Design]:
    """The fewest rows that carry the sample's X'X, and the design that knows the columns' centres and scales."""
    if n is None:
        original = table.design(None, center, scale, threads)
    else:
        table.notice_constant(original := Design.from_gram(table.values, n, scale))
    dof, usable = original.n - bool(center), int(original.usable.sum())
    if components > (most := int(min(usable - 1, dof - 1))):
        raise InputError(
            f"n_components is {components}, but {original.n:g} samples and {usable} varying columns "
            f"(features) allow at most {max(most, 0)}, as some variance must be left for the noise."
        )
    if n is None and (original.rows < 2 * original.p or original.p > FULL_GRAM):
        data = SpikedData(original, dof, bool(center), components)
    else:
        root = matrix_root(original.gram.rows)
        if len(root) > dof:
            raise InputError(f"cov has rank {len(root)}, which n = {original.n:g} observations cannot give.")
        data = SpikedData(Design(root, None, False, False, threads), dof, False, components)
    variances = original.diagonal[original.usable]
    if variances.max() > 1000 * variances.min():
        table.notice(
            f"The columns' variances differ by a factor of {variances.max() / variances.min():.2g}, so the "
            "largest will make the components. If their units differ, use scale=True."
        )
    return data, original


def _by_regression(data: SpikedData, table: Dataset, prior: Prior, engine: str, settings: Settings) -> Posterior:
    """Regress each Λ_k U_k on X. The response is a function of X, so a learned σ² would fall to zero; it is plugged
    in.
    """
    design, count, start = data.design, data.components, data.sparse_start()
    support, parts, notes = np.flatnonzero(start.any(axis=0)), [], []
    paper = Prior.paper(max(round(data.dof), 2), design.p)
    for k, y in enumerate(data.scores):
        residual = np.linalg.norm(y - np.linalg.lstsq(design.take(support).T, y)[0] @ design.take(support)) ** 2
        # With no sign of a component, regression would still fit the noise's own leading direction; σ² = y'y prevents
        # it.
        noise = max(data.noise, residual / max(data.dof - len(support), 1), y @ y * (not start[k].any()))
        noise = prior.noise_variance or noise
        own = replace(
            prior,
            noise_variance=noise,
            max_size=prior.max_size or min(max(2 * len(support), 10), design.p),
            inclusion=paper.inclusion if prior.inclusion is None else prior.inclusion,
            slab_variance=prior.slab_variance or np.sqrt(data.dof / np.log(design.p)) / noise,
            spike_precision=prior.spike_precision or paper.spike_precision,
        )
        problem = LinearProblem.build(
            design,
            design.cross(y),
            max(float(y @ y), 1e-12 * data.total),
            data.dof,
            own,
            selection_for(own, table.schema, design.usable, None),
        )
        parts.append(
            solve_linear(problem, engine, replace(settings, seed=int(settings.rng("component", k).integers(2**53))))
        )
        notes.append(f"{noise:.3g}")
        if not parts[-1].finished and k + 1 < count:
            raise KeyboardInterrupt
    chains = parts[0].draws.chains
    length = min(len(part.draws) for part in parts) // chains
    matrices = [
        part.draws.coefficients[part.draws.by_chain(np.arange(len(part.draws)))[:, -length:].ravel()] for part in parts
    ]
    interleaved = np.arange(design.p * count).reshape(count, -1).T.ravel()
    pip, mcse, mean = (
        np.concatenate([getattr(part, name) for part in parts])[interleaved] for name in ("pip", "mcse", "mean")
    )
    draws = Draws(chains, sparse.hstack(matrices, format="csr")[:, interleaved], {})
    doubts = [(text, which * count + k) for k, part in enumerate(parts) for text, which in part.doubts]
    note = f"The regressions used σ² = {', '.join(notes)} and at most {own.max_size} variables each."
    return Posterior(
        pip,
        mcse,
        mean,
        draws,
        doubts,
        parts[-1].finished,
        parts[0].approximate,
        {"notes": [note, *parts[0].info.get("notes", [])], "engine": engine},
    )


def _assemble(
    posterior: Posterior, data: SpikedData, table: Dataset, original: Design, method: str, settings: Settings
) -> Components:
    """Give each draw unit length, average, and order the components by the variance that each adds."""
    count, p, draws = data.components, data.design.p, posterior.draws.coefficients.tocoo()
    (variable, component), total = np.divmod(draws.col, count), len(posterior.draws)
    group = draws.row.astype(np.int64) * count + component
    values = draws.data / np.sqrt(np.bincount(group, draws.data**2))[group]
    pip, mean = posterior.pip.reshape(p, count), np.bincount(draws.col, values, p * count).reshape(p, count)
    mean = np.where(mean.any(axis=0), mean, (pip == pip.max(axis=0)) & data.design.usable[:, None])
    mean = mean / np.linalg.norm(mean, axis=0)
    signs = np.sign(mean[np.abs(mean).argmax(axis=0), np.arange(count)])
    used = np.flatnonzero(mean.any(axis=1))
    scores = data.design.combine(used, mean[used])
    triangle, order = linalg.qr(np.pad(scores, ((0, count), (0, 0))), mode="r", pivoting=True)
    place, names = np.argsort(order), table.schema.names
    matrix = sparse.csr_array(
        (values * signs[component], (draws.row, place[component] * p + variable)), shape=(total, count * p)
    )
    if len(absent := np.flatnonzero(pip.max(axis=0)[order] < 0.5)):
        table.notice(
            f"The data show no clear component for {listing(f'PC{k + 1}' for k in absent)}: no variable has a "
            "probability over 0.5, and the loadings are noise."
        )
    members = (pip[:, order] > 0.5).astype(int)
    shared, sizes = np.triu(members.T @ members, 1), members.sum(axis=0)
    for a, b in np.argwhere(2 * shared > np.minimum.outer(sizes, sizes))[:1] if method == "spiked" else ():
        table.notice(
            f"PC{a + 1} and PC{b + 1} share {shared[a, b]} variables, so only the prior tells them from other "
            "rotations, which the chains may have missed. Trust their span, and compare seeds for the rest."
        )
    verdict = Verdict.of(
        posterior,
        method,
        lambda index: f"{names[index // count]} in PC{place[index % count] + 1}",
        table.notices,
        n=original.n,
        seed=settings.seed,
    )
    verdict.announce()
    return Components(
        verdict,
        table.schema,
        (mean * signs)[:, order],
        pip[:, order],
        posterior.mcse.reshape(p, count)[:, order],
        triangle.diagonal() ** 2 / data.total,
        replace(posterior.draws, coefficients=matrix),
        original.center,
        original.scale,
    )
