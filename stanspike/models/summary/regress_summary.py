"""Linear regression from sufficient statistics, or from z-scores and a correlation matrix."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from ...core.design import Design
from ...core.linear_problem import LinearProblem
from ...core.priors import Prior
from ...frames.covariance import ROUNDING, checked_matrix, sample_size
from ...frames.dataset import Dataset, finite
from ...frames.labels import clean_name, labelled, only_counts, positions
from ...frames.schema import Schema, from_polars
from ...likelihoods.gaussian import Gaussian
from ...results.fit import Fit
from ...runtime.compiled import Array
from ...runtime.errors import InputError, check_count, check_fraction, check_positive, listing
from ...runtime.settings import Settings
from ...runtime.threads import single_threaded_blas
from ...specification.compatibility import method_options
from ...specification.record import checked_prior
from ..finemapping.scores import Statistics, from_scores
from ..finemapping.study import Study
from ..regression.responses import add_intercept
from ..shared.assembly import Run, Solved, Units, Variables, assemble, locate_template, selection_for
from ..shared.engines import solve_linear

_REMEDY = (
    "Check that both come from the same sample, in the same order and with the same signs. If they differ only by "
    "rounding or a reference panel, give z= and correlation=, whose mismatch is modelled."
)


@dataclass(frozen=True)
class Plan:
    """The model and the method."""

    prior: Prior
    method: str = "gibbs"
    options: dict[str, Any] = field(default_factory=dict)
    always: Any = None
    standardize: bool = True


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
    given = [own is not None for own in (xtx, xty, yty, z, correlation)]
    if given not in ([True] * 3 + [False] * 2, [False] * 3 + [True] * 2):
        raise InputError("Give either xtx, xty, yty and n, or z=, correlation= and n=.")
    if z is None and (panel_size is not None or background):
        raise InputError("panel_size and background go with z= and correlation=.")
    plan = Plan(checked_prior(prior), method, method_options(method, **options), always, standardize)
    settings = Settings.checked(chains, draws, tolerance, max_steps, seed, n_jobs, progress)
    shrinkage = 0.0 if shrinkage == 0 else check_fraction("shrinkage", shrinkage)
    with single_threaded_blas():
        if z is None:
            n, data = sample_size(n), checked_matrix(xtx, "xtx", shrinkage)
            statistics = Statistics(data.values, _by_variable(xty, "xty", data), check_positive("yty", yty), n, {})
            _reconcile(
                data.values, statistics.xty, statistics.yty, n, data.schema, "xty and xtx", plan.prior.slab == "g"
            )
        else:
            data = checked_matrix(correlation, "correlation", shrinkage, lenient=True)
            statistics = of_scores(data, _by_variable(z, "z", data), n, panel_size, background, plan.prior)
        center = None if x_mean is None else _by_variable(x_mean, "x_mean", data)
        origin = 0.0 if y_mean is None else float(finite(pd.Series([y_mean]), "y_mean")[0])
        return solve(statistics, data, plan, settings, center, origin)


def of_scores(data: Dataset, z: Array, n: Any, panel_size: int | None, background: bool, prior: Prior) -> Statistics:
    diagonal, names = data.values.diagonal(), data.schema.names
    for j in np.flatnonzero((np.abs(diagonal - 1) > 1e-3) & (diagonal != 0))[:1]:
        raise InputError(f"correlation must have 1 on its diagonal, but has {diagonal[j]:g} for {names[j]!r}.")
    if not diagonal.any():
        raise InputError("correlation must have 1 on its diagonal, but has 0 throughout.")
    counts = np.full(len(z), sample_size(n)) if n is None or np.isscalar(n) else _by_variable(n, "n", data)
    for j in np.flatnonzero(counts < 3)[:1]:
        raise InputError(f"n is {counts[j]:g} for {names[j]!r}, but must be at least 3.")
    size = None if panel_size is None else check_count("panel_size", panel_size, 3)
    return from_scores(
        data, z, Study(float(counts.max()), counts / counts.max(), size, bool(background)), prior.slab == "g"
    )


def solve(
    statistics: Statistics,
    data: Dataset,
    plan: Plan,
    settings: Settings,
    center: Array | None = None,
    origin: float = 0.0,
) -> Fit:
    n, prior, modelled = statistics.n, plan.prior, statistics.modelled
    design = Design.from_gram(statistics.gram, n, plan.standardize and not modelled)
    if statistics.variants is None:
        data.notice_constant(design)
    if modelled:
        # A wide slab would allow huge effects that cancel, which fit the errors in R along its weakest directions.
        size = max(statistics.largest**2, 25.0)
        slab = prior.slab_variance or min(size, n) / (1 if prior.slab == "g" else n)
        prior = replace(prior, noise_variance=prior.noise_variance or 1.0, slab_variance=slab)
    selection = selection_for(prior, data.schema, design.usable, plan.always)
    problem = LinearProblem.build(design, statistics.xty / design.scale, statistics.yty, n - 1, prior, selection)
    posterior = solve_linear(problem, plan.method, settings, **locate_template(plan.options, data.schema))
    add_intercept(posterior, n, settings)
    units = Units(np.zeros(design.p) if center is None else center, design.scale, origin, problem.unit)

    def correlation(rows: Array, columns: Array) -> Array:
        return (
            statistics.correlations[np.ix_(rows, columns)]
            if statistics.correlations is not None
            else design.correlation(rows, columns)
        )

    fit = assemble(
        Solved(posterior, units, problem.spike_precision, Gaussian()),
        Variables(data.schema, selection, correlation),
        Run(plan.method, settings, data.notices, {"n": n} | statistics.info, statistics.findings),
    )
    fit._variants = statistics.variants
    return fit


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
