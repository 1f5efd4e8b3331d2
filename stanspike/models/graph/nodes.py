"""One node's regression on all the others."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...core.design import Design
from ...core.draws import Posterior
from ...core.linear_problem import LinearProblem
from ...core.priors import Prior, Selection, resolve_selection
from ...frames.labels import Name
from ...likelihoods import find_family
from ...mcmc.linear.sampler import joint_root
from ...runtime.checkpoint import Codec
from ...runtime.compiled import Array
from ...runtime.errors import listing
from ...runtime.files import atomic_write
from ...runtime.settings import Settings
from ...runtime.threads import single_threaded_blas
from ..regression.responses import Regression, solve_family
from ..regression.rows import Rows
from ..shared.engines import solve_linear

DRAWS_KEPT = 256


@dataclass
class Job:
    """Everything that the nodes share, and that a worker is sent once."""

    matrix: Array  # the scaled Gram matrix; for the binomial family, the 0/1 data
    scale: Array  # of each column of a Gram matrix
    n: float
    temperatures: Array  # by node
    names: list[Name]
    family: str
    method: str
    prior: Prior
    intercept: bool
    standardize: bool
    settings: Settings
    options: dict[str, Any] = field(default_factory=dict)

    def workshop(self) -> "Workshop":
        return Workshop(self)


class Node(NamedTuple):
    """Coefficients are in the user's units; a binomial node's are linearized, as log odds times ``noise``."""

    pip: Array
    mcse: float  # the largest
    noise: float
    doubt: str
    mean_columns: Array
    mean_values: Array
    draw_rows: Array  # of DRAWS_KEPT
    draw_columns: Array
    draw_values: Array

    @classmethod
    def without_edges(cls, p: int, noise: float) -> "Node":
        nothing = np.empty(0, dtype=np.int32)
        return cls(np.zeros(p, np.float32), 0.0, noise, "", nothing, np.empty(0), nothing, nothing, np.empty(0))


#: The names of the arrays in a node's file, in the order of ``Node``'s fields. They are the checkpoint's format.
_ARRAYS = "pip mcse noise doubt mean_columns mean_values draw_rows draw_columns draw_values"


def _read(path: Path) -> Node:
    with path.open("rb") as stream, np.load(stream) as stored:
        return Node(*(stored[name][()] for name in _ARRAYS.split()))


def _write(node: Node, path: Path) -> None:
    arrays: dict[str, Any] = dict(zip(_ARRAYS.split(), node, strict=True))
    with atomic_write(path) as stream:
        np.savez(stream, **arrays)


CODEC = Codec("node-{}.npz", _read, _write)


class Workshop:
    """A job made ready in one process. Its threads share the one design."""

    def __init__(self, job: Job) -> None:
        self.job, matrix, self.joint = job, np.require(job.matrix, requirements=("C", "W", "E")), None
        with single_threaded_blas():
            if job.family == "gaussian":
                self.design = Design.from_gram(matrix, job.n, standardize=False)
                if (root := joint_root(self.design)) is not None:
                    self.joint = np.abs(root @ root.T) / np.linalg.norm(root, axis=1)
            else:
                self.design = Design(matrix, None, job.intercept, job.standardize)
            _ = self.design.groups  # found once, before the threads ask
            heats = np.unique(job.temperatures).tolist() if job.family == "gaussian" else []
            self.tempered = {own: self.design.tempered(own) for own in heats}

    def solve(self, nodes: list[int]) -> list[Node]:
        with single_threaded_blas():
            return [self._solve(node) for node in nodes]

    def _solve(self, node: int) -> Node:
        job, design = self.job, self.design
        others = design.usable & (np.arange(design.p) != node)
        if not (design.usable[node] and others.any()):
            noise = design.diagonal[node] * (job.scale[node] * design.scale[node]) ** 2 / job.n
            return Node.without_edges(design.p, noise or 1.0)
        solve = self._gaussian if job.family == "gaussian" else self._binomial
        posterior, gain, noise = solve(
            node, resolve_selection(job.prior, others, np.empty(0, np.int32)), replace(job.settings, task=node)
        )
        draws = posterior.draws.coefficients
        chosen = np.arange(DRAWS_KEPT) * (draws.shape[0] - 1) // (DRAWS_KEPT - 1)
        sizes = posterior.draws.sizes[chosen]
        entries = np.arange(sizes.sum()) + (draws.indptr[chosen + 1] - sizes.cumsum()).repeat(sizes)
        columns, is_used = draws.indices[entries], posterior.pip > 0.01
        is_used[draws.indices] = True
        used = np.flatnonzero(is_used)
        doubt = " ".join(text.replace("{}", listing(job.names[j] for j in which)) for text, which in posterior.doubts)
        return Node(
            posterior.pip.astype(np.float32),
            float(posterior.mcse.max()),
            float(noise),
            doubt,
            used,
            (posterior.mean * gain)[used],
            np.arange(DRAWS_KEPT, dtype=np.int16).repeat(sizes),
            columns.astype(np.int32),
            draws.data[entries] * gain[columns],
        )

    def _gaussian(self, node: int, selection: Selection, settings: Settings) -> tuple[Posterior, Array, float]:
        job, design = self.job, self.tempered[self.job.temperatures[node]]
        xty, dof = design.gram.rows[node] * job.scale[node], max(design.n - job.intercept, 1)
        problem = LinearProblem.build(design, xty, xty[node] * job.scale[node], dof, job.prior, selection)
        posterior = solve_linear(
            problem, job.method, settings, None if self.joint is None else self.joint[node], **job.options
        )
        noise = np.median(posterior.draws.scalars["noise_variance"])
        if job.prior.noise_variance:  # partial correlations need the noise that the data have, not the one assumed
            used = np.flatnonzero(np.abs(posterior.mean) > 1e-9)
            mean, response = posterior.mean[used], problem.response
            residual = response.yty - 2 * mean @ response.xty[used] + mean @ design.block(used) @ mean
            noise = max(residual / max(dof - posterior.pip.sum(), 1), 1e-10)
        return posterior, problem.unit / job.scale, noise * problem.unit**2

    def _binomial(self, node: int, selection: Selection, settings: Settings) -> tuple[Posterior, Array, float]:
        job, design, family = self.job, self.design, find_family("binomial")()
        regression = Regression(
            design, Rows(pd.Series(job.matrix[:, node])), family, job.intercept, job.prior, selection
        )
        posterior = solve_family(regression, job.method, settings, job.temperatures[node], **job.options).posterior
        used = np.flatnonzero(posterior.mean)
        eta = design.combine(used, posterior.mean[used]) + np.mean(posterior.draws.scalars.get("intercept", 0))
        noise = max(float(family.information(eta, eta, np.ones(1)).mean()), 1e-10)
        return posterior, noise / design.scale, noise
