"""Graphical models by neighbourhood selection."""

import hashlib
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ...core.priors import Beta, Prior
from ...frames.covariance import data_or_covariance
from ...frames.dataset import Dataset, dense_columns, take_named
from ...frames.ordered import split_ordered, with_scores
from ...results.graph import RULES, Graph
from ...runtime.checkpoint import Checkpoint
from ...runtime.dispatch import run_parts
from ...runtime.errors import InputError, check_choice, check_count, listing
from ...runtime.files import PathLike
from ...runtime.settings import Settings
from ...runtime.threads import single_threaded_blas
from ...specification.compatibility import check_general_prior, check_method, method_options
from ...specification.record import checked_prior
from ..shared.assembly import named_prior
from .checking import check_graph
from .combining import combine
from .nodes import CODEC, Job
from .rows import Treatment, shared_rows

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
    check_choice("family", family, ("gaussian", "binomial"))
    check_choice("rule", rule, RULES)
    options = method_options(method, template=None if template is None else check_count("template", template, 0))
    settings = Settings.checked(chains, draws, tolerance, max_steps, seed, n_jobs, progress)
    vectors, asked = (
        {"clusters": clusters, "time": time},
        Treatment(family, bool(normal_scores), bool(intercept), bool(standardize), temperature),
    )
    if isinstance(temperature, str):
        check_choice("temperature, if not a number,", temperature, ["auto"])
    if cov is not None and (normal_scores or family != "gaussian"):
        raise InputError("normal_scores and family='binomial' need the data, not a covariance matrix.")
    if cov is not None and (clusters is not None or time is not None or temperature == "auto"):
        raise InputError("clusters, time and temperature='auto' need the data, not a covariance matrix.")
    check_method(family, method)
    if family != "gaussian":
        check_general_prior(checked_prior(prior), f"family={family!r}")
    if normal_scores and family != "gaussian":
        raise InputError("normal_scores is for the Gaussian family.")
    if check_choice("ordered", ordered, ("indicators", "scores")) == "scores" and Z is not None:
        Z, vectors = take_named(Z, vectors)
        Z = with_scores(Z, "Z")
    data, count = data_or_covariance(Z, cov, n, missing, "Z", vectors)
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
            "temperature": temperature,
            **_vector_digests(data),
            **options,
        }
        store = Checkpoint(checkpoint, CODEC, run, settings.seed, seed is not None)
        settings = replace(settings, seed=store.seed)
    with single_threaded_blas():
        as_given = data.values  # which shared_rows may replace
        rows = shared_rows(data, count, asked, settings.threads)
        design, whole = rows.design, count is not None or family == "binomial"
        job = Job(
            matrix=data.values if whole else design.products(np.arange(p)),
            scale=np.ones(p) if family == "binomial" else design.scale,
            n=design.n,
            temperatures=np.maximum(
                rows.repeats, rows.temperature, where=rows.repeats > 1, out=np.full(p, rows.temperature)
            ),
            names=data.schema.names,
            family=family,
            method=method,
            prior=prior,
            intercept=asked.intercept,
            standardize=asked.standardize,
            settings=replace(settings, threads=1, progress=False),
            options=options,
        )
        nodes = run_parts(job, p, store, executor, settings, "Nodes", partial=True)
        info = {"n": job.n, "seed": settings.seed, "family": family, "chains": settings.chains}
        notes = data.notices + _ordered_notes(data, ordered) + rows.notes
        result = combine(nodes, job, rule, notes, info | {"temperature": rows.temperature})
        if checks and result.finished:
            probability = RULES[rule](result._directed, result._directed.T)
            result._verdict.findings = check_graph(result._directed, probability, data, as_given, rows, asked)
    result._verdict.announce()
    return result


def _digest(data: Dataset) -> str:
    digest = hashlib.sha256(repr(data.schema.names).encode())
    for columns in np.array_split(np.arange(data.values.shape[1]), 1 + data.values.shape[1] // 256):
        digest.update(dense_columns(data.values, columns).tobytes())
    return digest.hexdigest()


def _vector_digests(data: Dataset) -> dict[str, str | None]:
    """None for one that was not given, as in a checkpoint from before there were any."""
    texts = {name: "\0".join(map(str, own)) for name, own in data.vectors.items()}
    return {"clusters": None, "time": None} | {
        name: hashlib.sha256(own.encode()).hexdigest() for name, own in texts.items()
    }


def _ordered_notes(data: Dataset, ordered: str) -> list[str]:
    wide = [name for name, levels in data.schema.levels.items() if len(levels) > 2]
    if ordered == "scores":
        return [f"These categorical columns have no order, so each became several nodes: {listing(wide)}."] * bool(wide)
    names = split_ordered(data)
    note = f"These ordered columns each became several nodes: {listing(names)}. ordered='scores' makes each one node."
    return [note] * bool(names)
