"""Graphical models by neighbourhood selection."""

import hashlib
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from scipy import sparse, special

from ..core.design import Design
from ..core.priors import Beta, Prior
from ..frames.covariance import data_or_covariance
from ..frames.dataset import Dataset, dense_columns
from ..results.graph import RULES, Graph
from ..results.verdict import Verdict
from ..runtime.checkpoint import Checkpoint
from ..runtime.compiled import Array
from ..runtime.dispatch import run_parts
from ..runtime.errors import InputError, check_choice, check_count, listing
from ..runtime.files import PathLike
from ..runtime.settings import Settings
from ..runtime.threads import single_threaded_blas
from .assembly import checked_prior, named_prior
from .methods import VARIATIONAL, method_options
from .nodewise.nodes import CODEC, DRAWS_KEPT, Job, Node

MOST_NODES = 20_000


def graph(
    Z: Any = None,
    *,
    cov: Any = None,
    n: float | None = None,
    family: str = "gaussian",
    prior: Prior | None = None,
    method: str = "gibbs",
    rule: str = "mean",
    normal_scores: bool = False,
    intercept: bool = True,
    standardize: bool = True,
    missing: str = "raise",
    chains: int = 2,
    draws: int | None = None,
    tolerance: float = 0.03,
    max_steps: int | None = 10_000_000,
    seed: Any = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
    executor: Any = None,
    checkpoint: PathLike | None = None,
    template: int | None = None,
) -> Graph:
    """Find which variables depend on each other given all the rest, by regressing each on the others.

    Parameters
    ----------
    Z : DataFrame or array of shape (n, p)
    cov, n : optional
        In place of ``Z``: a covariance (with divisor n − 1) or correlation matrix, and the number of observations.
    family : {"gaussian", "binomial"}
        ``"binomial"`` fits an Ising model to columns of two values each.
    prior : Prior, optional
        For each node's regression. Its inclusion defaults to Beta(2, p), about two neighbours a node.
    method : str
        Any method of ``regress``.
    rule : {"mean", "and", "or"}
        An edge's probability is the mean, the smaller or the larger of its two nodes' probabilities for it.
    normal_scores : bool
        Replace each column by the normal quantiles of its ranks, for skewed data.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where nodes run; by default on ``n_jobs`` threads. The result is the same.
    checkpoint : folder, optional
        Finished nodes are kept here, and are not redone when the same call is made again.

    The other parameters are those of ``regress``, and apply to each node.
    """
    check_choice("family", family, ("gaussian", "binomial"))
    check_choice("rule", rule, RULES)
    options = method_options(method, template=None if template is None else check_count("template", template, 0))
    settings = Settings.checked(chains, draws, tolerance, max_steps, seed, n_jobs, progress)
    if cov is not None and (normal_scores or family != "gaussian"):
        raise InputError("normal_scores and family='binomial' need the data, not a covariance matrix.")
    if normal_scores and family != "gaussian":
        raise InputError("normal_scores is for the Gaussian family.")
    data, count = data_or_covariance(Z, cov, n, missing, "Z")
    p, prior = data.values.shape[1], checked_prior(prior)
    if p > MOST_NODES:
        raise InputError(f"A graph holds several p × p matrices, and takes at most {MOST_NODES:,} columns, not {p:,}.")
    prior = named_prior(replace(prior, inclusion=Beta(2, p)) if prior.inclusion is None else prior, data.schema, [])
    store = None
    if checkpoint is not None:
        run = {
            "data": _digest(data),
            "n": count,
            "family": family,
            "method": method,
            "prior": asdict(prior),
            "normal_scores": normal_scores,
            "intercept": intercept,
            "standardize": standardize,
            "chains": chains,
            "draws": draws,
            "tolerance": tolerance,
            "max_steps": max_steps,
            **options,
        }
        store = Checkpoint(checkpoint, CODEC, run, settings.seed, seed is not None)
        settings = replace(settings, seed=store.seed)
    with single_threaded_blas():
        matrix, scale, count = _shared(data, count, family, normal_scores, intercept, standardize, settings.threads)
        job = Job(
            matrix,
            scale,
            count,
            data.schema.names,
            family,
            method,
            prior,
            bool(intercept),
            bool(standardize),
            replace(settings, threads=1, progress=False),
            options,
        )
        result = _combine(run_parts(job, p, store, executor, settings, "Nodes"), job, data, rule)
    result._verdict.announce()
    return result


def _digest(data: Dataset) -> str:
    digest = hashlib.sha256(repr(data.schema.names).encode())
    for columns in np.array_split(np.arange(data.values.shape[1]), 1 + data.values.shape[1] // 256):
        digest.update(dense_columns(data.values, columns).tobytes())
    return digest.hexdigest()


def _shared(
    data: Dataset, n: float | None, family: str, normal_scores: bool, intercept: bool, standardize: bool, threads: int
) -> tuple[Array, Array, float]:
    """The matrix that every node reads, its columns' scales, and n."""
    p = data.values.shape[1]
    if n is not None:
        design = Design.from_gram(data.values, n, standardize)
        data.notice_constant(design)
        return data.values, design.scale, n
    if family == "binomial":
        values = dense_columns(data.values, np.arange(p))
        low, high = values.min(axis=0), values.max(axis=0)
        for i, j in np.argwhere((values != low) & (values != high))[:1]:
            raise InputError(
                f"Column {data.schema.names[j]!r} is {values[i, j]:g} in row {i}, besides {low[j]:g} and "
                f"{high[j]:g}; family='binomial' needs two values in each column."
            )
        data.values = np.ascontiguousarray(values > low, dtype=np.int8)
        return data.values, np.ones(p), data.design(None, intercept, standardize, threads).n
    if normal_scores:
        from scipy.stats import rankdata

        ranks = rankdata(dense_columns(data.values, np.arange(p)), axis=0)
        data.values = special.ndtri((ranks - 0.5) / len(ranks))
    design = data.design(None, intercept, standardize, threads)
    return design.products(np.arange(p)), design.scale, design.n


def _combine(nodes: list[Node], job: Job, data: Dataset, rule: str) -> Graph:
    """Node i's coefficient for j, times σ_j / σ_i, is its estimate of their partial correlation."""
    p, noise = len(nodes), np.array([node.noise for node in nodes])

    def correlations(columns: list[Array], values: list[Array]) -> tuple[Array, Array, Array]:
        i, j = np.repeat(np.arange(p), [len(own) for own in columns]), np.concatenate(columns).astype(np.int64)
        return i, j, np.clip(np.concatenate(values) * np.sqrt(noise[j] / noise[i]), -1, 1)

    i, j, values = correlations([node.mean_columns for node in nodes], [node.mean_values for node in nodes])
    mean = sparse.csr_array((values / 2, (i, j)), shape=(p, p))
    i, j, values = correlations([node.draw_columns for node in nodes], [node.draw_values for node in nodes])
    pairs, which = np.unique(np.minimum(i, j) * p + np.maximum(i, j), return_inverse=True)
    rows = np.concatenate([node.draw_rows for node in nodes]) + DRAWS_KEPT * (i > j)
    draws = sparse.csr_array((values.astype(np.float32), (rows, which)), shape=(2 * DRAWS_KEPT, len(pairs)))
    reasons = [str(node.doubt) for node in nodes]
    failed = [k for k in range(p) if reasons[k]]
    doubts = [
        f"{len(failed)} of {p} nodes did not converge: {listing(job.names[k] for k in failed)}. "
        f"For {job.names[k]!r}: {reasons[k]}"
        for k in failed[:1]
    ]
    approximate = job.method in VARIATIONAL
    verdict = Verdict(
        job.method,
        doubts,
        data.notices,
        True,
        approximate,
        {"n": job.n, "seed": job.settings.seed, "family": job.family},
    )
    return Graph.build(
        verdict,
        job.names,
        rule,
        np.array([node.pip for node in nodes]),
        sparse.csr_array(mean + mean.T),
        noise,
        np.array([node.mcse for node in nodes]),
        reasons,
        pairs,
        draws,
    )
