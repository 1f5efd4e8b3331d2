"""Graphical models by neighbourhood selection."""

from dataclasses import replace
from typing import Any

from ...core.priors import Prior
from ...results.graph import Graph
from ...runtime.checkpoint import Checkpoint
from ...runtime.dispatch import run_parts
from ...runtime.files import PathLike
from ...runtime.settings import Settings
from ...runtime.threads import single_threaded_blas
from .checking import check_graph
from .combining import combine
from .manifest import describe_run
from .nodes import CODEC, Job
from .request import Request, node_prior, notes_on_categories, read_nodes
from .rows import shared_rows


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
    clusters: Any = None,
    time: Any = None,
    temperature: float | str | None = None,
    ordered: str = "indicators",
    checks: bool = True,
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
    clusters, time : array of shape (n,) or the name of a column, optional
        Each column is first freed of its own level in each cluster, or of its own past. An Ising model gets a
        temperature instead.
    temperature : float or "auto", optional
        Sample each node's ℓ/T. ``"auto"`` allows for rows that vary more than others in many columns at once.
    ordered : {"indicators", "scores"}
        An ordered categorical becomes a node for each level but the first, or one node of its levels' positions.

    The other parameters are those of ``regress``, and apply to each node.

    Returns
    -------
    Graph
        If ``trusted`` is false, a warning has said why. After Ctrl-C it holds the nodes that had finished.
    """
    arguments = dict(locals())
    asked = Request.checked(arguments)
    settings = Settings.checked(chains, draws, tolerance, max_steps, seed, n_jobs, progress)
    data, n = read_nodes(Z, cov, n, missing, {"clusters": clusters, "time": time}, asked)
    prior = node_prior(asked, data)
    store = None
    if checkpoint is not None:
        run = describe_run(data, n, prior, asked, arguments)
        store = Checkpoint(checkpoint, CODEC, run, settings.seed, seed_given=seed is not None)
        settings = replace(settings, seed=store.seed)
    with single_threaded_blas():
        rows = shared_rows(data, n, asked, settings.threads)
        job = Job.of(data, rows, prior, asked, settings)
        nodes = run_parts(job, rows.design.p, store, executor, settings, "Nodes", partial=True)
        notes = data.notices + notes_on_categories(data, asked) + rows.notes
        result = combine(nodes, job, rule, notes, rows.temperature)
        if checks and result.finished:
            result._verdict.findings = check_graph(result, data, rows, asked)
    result._verdict.announce()
    return result
