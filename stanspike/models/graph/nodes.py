"""One node's regression on all the others."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...core.design import Design
from ...core.draws import Draws, Posterior
from ...core.linear_problem import LinearProblem
from ...core.priors import Prior, Selection, resolve_selection
from ...frames.dataset import Dataset
from ...frames.labels import Name
from ...likelihoods import find_family
from ...mcmc.linear.base import joint_root
from ...runtime.checkpoint import Codec
from ...runtime.compiled import Array
from ...runtime.errors import listing
from ...runtime.files import atomic_write
from ...runtime.settings import Settings
from ...runtime.threads import single_threaded_blas
from ..regression.responses import Regression, solve_family
from ..regression.rows import Rows
from ..shared.engines import solve_linear
from .request import Request
from .rows import SharedRows

#: Of each node's draws, for the intervals. Checkpoints and saved graphs have this many.
DRAWS_KEPT = 256
_WORTH_KEEPING = 0.01  # the probability up to which a mean is dropped if no draw has it, so that a graph stays sparse
_NEGLIGIBLE_MEAN = 1e-9  # on the engine's scale
_LEAST_NOISE = 1e-10  # as partial correlations divide by it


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

    @classmethod
    def of(cls, data: Dataset, rows: SharedRows, prior: Prior, asked: Request, settings: Settings) -> "Job":
        """The nodes are what runs in parallel, so each gets one thread and no progress bar."""
        design = rows.design
        matrix = data.values  # a covariance matrix has been scaled in place, and an Ising model needs its rows
        if asked.is_gaussian and design.rows:
            matrix = design.products(np.arange(design.p))
        return cls(
            matrix=matrix,
            scale=design.scale if asked.is_gaussian else np.ones(design.p),
            n=design.n,
            temperatures=rows.node_temperatures(),
            names=data.schema.names,
            family=asked.family,
            method=asked.method,
            prior=prior,
            intercept=asked.intercept,
            standardize=asked.standardize,
            settings=replace(settings, threads=1, progress=False),
            options=asked.engine_options(),
        )

    def workshop(self) -> "Workshop":
        """Called once in each process that solves nodes."""
        return Workshop(self)


class Node(NamedTuple):
    """What is kept of one node's regression, with its means and draws as sparse entries.

    Coefficients are in the user's units; a binomial node's are linearized, as log odds times ``noise``.
    """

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
        """A constant column has no noise. It gets 1, so that the precision matrix stays finite."""
        return cls(
            pip=np.zeros(p, np.float32),
            mcse=0.0,
            noise=noise or 1.0,
            doubt="",
            mean_columns=np.empty(0, np.int32),
            mean_values=np.empty(0),
            draw_rows=np.empty(0, np.int32),
            draw_columns=np.empty(0, np.int32),
            draw_values=np.empty(0),
        )


#: The names of the arrays in a node's file, in the order of ``Node``'s fields. They are the checkpoint's format.
_ARRAYS = "pip mcse noise doubt mean_columns mean_values draw_rows draw_columns draw_values"


def _read(path: Path) -> Node:
    """A node from its file in a checkpoint. Indexing by () turns the stored scalars back into scalars."""
    with path.open("rb") as stream, np.load(stream) as stored:
        return Node(*(stored[name][()] for name in _ARRAYS.split()))


def _write(node: Node, path: Path) -> None:
    """Whole or not at all, as a run may be killed at any moment."""
    arrays: dict[str, Any] = dict(zip(_ARRAYS.split(), node, strict=True))
    with atomic_write(path) as stream:
        np.savez(stream, **arrays)


CODEC = Codec("node-{}.npz", _read, _write)


class _Solved(NamedTuple):
    """An engine's answer for one node, with what brings it to the user's units."""

    posterior: Posterior
    gain: Array  # by column, the factor for its coefficient
    noise: float


def _thinned(draws: Draws) -> tuple[Array, Array, Array]:
    """DRAWS_KEPT evenly spaced draws, with repeats if there are fewer: the draw, column and value of each entry."""
    matrix = draws.coefficients
    chosen = np.arange(DRAWS_KEPT) * (len(draws) - 1) // (DRAWS_KEPT - 1)
    sizes = draws.sizes[chosen]
    shifts = matrix.indptr[chosen + 1] - sizes.cumsum()  # from a draw's place among the kept entries to that among all
    entries = np.arange(sizes.sum()) + shifts.repeat(sizes)
    rows = np.arange(DRAWS_KEPT, dtype=np.int16).repeat(sizes)
    return rows, matrix.indices[entries], matrix.data[entries]


def _condensed(solved: _Solved, names: list[Name]) -> Node:
    """The little that a graph needs of a posterior, as thousands of them have to be sent, stored and held."""
    posterior = solved.posterior
    has_mean = posterior.pip > _WORTH_KEEPING
    has_mean[posterior.draws.coefficients.indices] = True
    mean_columns = np.flatnonzero(has_mean)
    draw_rows, draw_columns, draw_values = _thinned(posterior.draws)
    doubts = [text.replace("{}", listing(names[j] for j in variables)) for text, variables in posterior.doubts]
    return Node(
        pip=posterior.pip.astype(np.float32),
        mcse=float(posterior.mcse.max()),
        noise=float(solved.noise),
        doubt=" ".join(doubts),
        mean_columns=mean_columns,
        mean_values=(posterior.mean * solved.gain)[mean_columns],
        draw_rows=draw_rows,
        draw_columns=draw_columns.astype(np.int32),
        draw_values=draw_values * solved.gain[draw_columns],
    )


def _joint_scores(design: Design) -> Array | None:
    """Row j ranks the columns by their z scores in j's regression on all the others, to guide its sampler.

    One inverse serves every node. None if there are too many columns for it.
    """
    root = joint_root(design)
    if root is None:
        return None
    return np.abs(root @ root.T) / np.linalg.norm(root, axis=1)


def _residual_variance(problem: LinearProblem, design: Design, posterior: Posterior, dof: float) -> float:
    """What the posterior mean leaves of the response, on the engine's scale."""
    used = np.flatnonzero(np.abs(posterior.mean) > _NEGLIGIBLE_MEAN)
    mean = posterior.mean[used]
    response = problem.response
    squares = response.yty - 2 * mean @ response.xty[used] + mean @ design.block(used) @ mean
    return max(squares / max(dof - posterior.pip.sum(), 1), _LEAST_NOISE)


class Workshop:
    """A job made ready in one process. Its threads share the one design."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.joint: Array | None = None
        self.tempered: dict[float, Design] = {}  # by temperature
        # A matrix that has travelled may be read-only, which the kernels would take for another type.
        matrix = np.require(job.matrix, requirements=("C", "W", "E"))
        with single_threaded_blas():
            if job.family == "gaussian":
                self.design = Design.from_gram(matrix, job.n, standardize=False)
            else:
                self.design = Design(matrix, None, job.intercept, job.standardize)
            _ = self.design.groups  # found once, before the design is copied and the threads ask
            if job.family == "gaussian":
                self.joint = _joint_scores(self.design)
                for temperature in np.unique(job.temperatures).tolist():
                    self.tempered[temperature] = self.design.tempered(temperature)

    def solve(self, nodes: list[int]) -> list[Node]:
        """One task of a worker. BLAS keeps to one thread, so that the numbers are the same wherever it runs."""
        with single_threaded_blas():
            return [self._solve(node) for node in nodes]

    def _solve(self, node: int) -> Node:
        """Regress one node on the others that vary, with random numbers of its own."""
        job = self.job
        design = self.design
        others = design.usable & (np.arange(design.p) != node)
        if not design.usable[node] or not others.any():
            variance = design.diagonal[node] * (job.scale[node] * design.scale[node]) ** 2 / job.n
            return Node.without_edges(design.p, variance)
        selection = resolve_selection(job.prior, others, np.empty(0, np.int32))
        settings = replace(job.settings, task=node)
        regress = self._gaussian if job.family == "gaussian" else self._binomial
        return _condensed(regress(node, selection, settings), job.names)

    def _gaussian(self, node: int, selection: Selection, settings: Settings) -> _Solved:
        """The response is a column of the design, so its own row of the Gram matrix has X'y and y'y."""
        job = self.job
        design = self.tempered[job.temperatures[node]]
        xty = design.gram.rows[node] * job.scale[node]
        yty = xty[node] * job.scale[node]
        dof = max(design.n - int(job.intercept), 1)
        problem = LinearProblem.build(design, xty, yty, dof, job.prior, selection)
        joint = None if self.joint is None else self.joint[node]
        posterior = solve_linear(problem, job.method, settings, joint, **job.options)
        if job.prior.noise_variance:  # partial correlations need the noise that the data have, not the one assumed
            noise = _residual_variance(problem, design, posterior, dof)
        else:
            noise = np.median(posterior.draws.scalars["noise_variance"])
        return _Solved(posterior, problem.unit / job.scale, noise * problem.unit**2)

    def _binomial(self, node: int, selection: Selection, settings: Settings) -> _Solved:
        """A logistic regression. Its noise is the mean of p(1 − p), which is also the slope that linearizes it."""
        job = self.job
        design = self.design
        family = find_family("binomial")()
        response = Rows(pd.Series(job.matrix[:, node]))
        regression = Regression(design, response, family, job.intercept, job.prior, selection)
        posterior = solve_family(regression, job.method, settings, job.temperatures[node], **job.options).posterior
        used = np.flatnonzero(posterior.mean)
        intercept = np.mean(posterior.draws.scalars.get("intercept", 0))
        log_odds = design.combine(used, posterior.mean[used]) + intercept
        variances = family.information(log_odds, log_odds, np.ones(1))  # which do not depend on the response
        noise = max(float(variances.mean()), _LEAST_NOISE)
        return _Solved(posterior, noise / design.scale, noise)
