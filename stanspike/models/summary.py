"""Linear regression from sufficient statistics, or from z-scores and a correlation matrix."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from ..core.design import Design
from ..core.linear_problem import LinearProblem
from ..core.priors import Prior
from ..frames.covariance import ROUNDING, checked_matrix, sample_size
from ..frames.dataset import Dataset, finite
from ..frames.labels import clean_name, labelled, only_counts, positions
from ..frames.schema import Schema, from_polars
from ..likelihoods.gaussian import Gaussian
from ..results.fit import Fit
from ..runtime.compiled import Array
from ..runtime.errors import InputError, check_fraction, check_positive, listing
from ..runtime.settings import Settings
from ..runtime.threads import single_threaded_blas
from .assembly import Run, Solved, Units, Variables, assemble, checked_prior, locate_template, selection_for
from .methods import method_options, solve_linear
from .responses import add_intercept

_REMEDY = (
    "Check that both come from the same sample, in the same order and with the same signs. If they differ only by "
    "rounding or a reference panel, try shrinkage=0.01."
)


def regress_summary(
    xtx: Any = None,
    xty: Any = None,
    yty: float | None = None,
    n: float | None = None,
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
    **options: Any,
) -> Fit:
    """The Gaussian fit of ``regress``, without the rows.

    Parameters
    ----------
    xtx, xty, yty : X'X of shape (p, p), X'y of shape (p,) and y'y
        Of the centred data. A Series, a frame of one column or a dict is matched to the matrix's columns by name.
    n : int
        The number of observations.
    z, correlation : optional
        In place of the first three: each column's t statistic in its own simple regression, and the columns'
        correlation matrix. Coefficients are then in standard deviations of y for one of the column.
    shrinkage : float
        Multiply the correlations between columns by 1 − shrinkage, for a matrix that is rounded or from a reference
        panel.
    x_mean, y_mean : optional
        For the intercept and predictions. Without them, predictions take and give centred values.

    The other parameters are those of ``regress``.
    """
    given = [own is not None for own in (xtx, xty, yty, z, correlation)]
    if given not in ([True] * 3 + [False] * 2, [False] * 3 + [True] * 2):
        raise InputError("Give either xtx, xty, yty and n, or z=, correlation= and n=.")
    n, prior, options = sample_size(n), checked_prior(prior), method_options(method, **options)
    settings = Settings.checked(chains, draws, tolerance, max_steps, seed, n_jobs, progress)
    matrix_name, vector_name = ("xtx", "xty") if z is None else ("correlation", "z")
    shrinkage = 0.0 if shrinkage == 0 else check_fraction("shrinkage", shrinkage)
    data = checked_matrix(correlation if xtx is None else xtx, matrix_name, shrinkage)
    scores, gram = _by_variable(xty if z is None else z, vector_name, data), data.values
    if z is not None:
        for j in np.flatnonzero(np.abs(gram.diagonal() - 1) > 1e-3)[:1]:
            raise InputError(
                f"correlation must have 1 on its diagonal, but has {gram[j, j]:g} for {data.schema.names[j]!r}."
            )
        gram *= n - 1
        scores, yty = (n - 1) * scores / np.sqrt(scores**2 + n - 2), n - 1
    yty = check_positive("yty", yty)
    _reconcile(gram, scores, yty, n, data.schema, f"{vector_name} and {matrix_name}", prior.slab == "g")
    center = np.zeros(len(gram)) if x_mean is None else _by_variable(x_mean, "x_mean", data)
    origin = 0.0 if y_mean is None else float(finite(pd.Series([y_mean]), "y_mean")[0])
    with single_threaded_blas():
        design = Design.from_gram(gram, n, standardize)
        data.notice_constant(design)
        selection = selection_for(prior, data.schema, design.usable, always)
        problem = LinearProblem.build(design, scores / design.scale, yty, n - 1, prior, selection)
        posterior = solve_linear(problem, method, settings, **locate_template(options, data.schema))
        add_intercept(posterior, n, settings)
        return assemble(
            Solved(posterior, Units(center, design.scale, origin, problem.unit), problem.spike_precision, Gaussian()),
            Variables(data.schema, selection, design.correlation),
            Run(method, settings, data.notices, {"n": n}, {} if z is None else None),
        )


def _by_variable(vector: Any, what: str, data: Dataset) -> Array:
    """One number for each variable. Labels are matched by name, or lend their names to a matrix without any."""
    named, names = labelled(vector, what), data.schema.names
    series = pd.Series(np.ravel(from_polars(vector))) if named is None else named
    if len(series) != len(names):
        raise InputError(f"{what} has {len(series)} entries, but the matrix has {len(names)} columns.")
    if named is not None and not (isinstance(series.index, pd.RangeIndex) and only_counts(series.index, names)):
        if not data.schema.named:
            data.schema = Schema([clean_name(name) for name in series.index], True)
        series = series.iloc[positions(series.index, data.schema.names, what)]
    return finite(series.set_axis(pd.Index(data.schema.names, name="variable")), what)


def _reconcile(gram: Array, xty: Array, yty: float, n: float, schema: Schema, what: str, zellner: bool) -> None:
    """Refuse statistics that no data could give, since a model would read the contradiction as overwhelming evidence.

    With R the columns' correlations, r theirs with y, and β = (R + εI)⁻¹r: the share explained, r'β, cannot pass 1; and
    nε‖β‖² is about the χ² that r has in the directions where R has no variance. What little of that passes is made
    harmless by adding ε to the diagonal of a nearly singular X'X, in place.
    """
    root = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1e-200))
    r, correlation = xty / root / np.sqrt(yty), gram / root / root[:, None]
    for j in np.flatnonzero(np.abs(r) > 1 + ROUNDING)[:1]:
        raise InputError(
            f"The statistics imply a negative residual variance: {schema.names[j]!r} would have a correlation of "
            f"{r[j]:.3g} with the response. Check that xtx, xty and yty are all centred sums."
        )
    correlation.flat[:: len(r) + 1] += ROUNDING
    factor = linalg.cho_factor(correlation.T, overwrite_a=True, check_finite=False)
    beta, pivots = linalg.cho_solve(factor, r, check_finite=False), factor[0].diagonal() ** 2
    suspects = listing(schema.names[j] for j in np.argsort(-np.abs(beta))[:3])
    if r @ beta > 1 + 100 * ROUNDING:
        raise InputError(
            f"{what} are inconsistent: they imply a negative residual variance ({1 - r @ beta:.3g} of the "
            f"response's), above all through {suspects}. {_REMEDY}"
        )
    singular = pivots[gram.diagonal() > 0].min(initial=1) < 10 * ROUNDING
    if singular and n * ROUNDING * beta @ beta > 30 + ((pivots > 10 * ROUNDING) & (pivots < 1e-3)).sum() / 4 + 1e-5 * n:
        raise InputError(
            f"{what} are inconsistent: {suspects} are collinear with other columns, but their associations "
            f"with the response are not. {_REMEDY}"
        )
    if singular and not zellner:  # the g slab leaves collinear models out
        gram.flat[:: len(r) + 1] *= 1 + ROUNDING
