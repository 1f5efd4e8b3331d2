"""Sparse regression on a table."""

from typing import Any

import numpy as np

from ..core.compiled import Array
from ..core.design import Design
from ..core.draws import Posterior
from ..core.errors import InputError
from ..core.linear_problem import LinearProblem
from ..core.priors import Prior, Selection
from ..core.settings import Settings
from ..core.threads import single_threaded_blas
from ..frames import cells
from ..frames.dataset import Dataset, finite, prepare
from ..likelihoods import find_family
from ..results.fit import Fit, Training
from .assembly import Units, assemble, checked_prior, selection_for
from .methods import method_options, solve_linear


def regress(
    X: Any,
    y: Any,
    family: str = "gaussian",
    prior: Prior | None = None,
    method: str = "gibbs",
    always: Any = None,
    intercept: bool = True,
    standardize: bool = True,
    weights: Any = None,
    offset: Any = None,
    chains: int = 4,
    draws: int | None = None,
    tolerance: float = 0.01,
    seed: Any = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
    *,
    missing: str = "raise",
    max_steps: int | None = None,
    runner: str | None = None,
    program: str | None = None,
) -> Fit:
    """Find which columns of ``X`` matter for ``y``, and how sure that is.

    Parameters
    ----------
    X : DataFrame, array or sparse matrix of shape (n, p)
        Never modified. Categorical columns of a frame become indicators.
    y : array of shape (n,)
    family : str
        The quasi-likelihood.
    prior : Prior, optional
        By default the inclusion rate, the slab variance and the noise are all learned.
    method : str
        ``"gibbs"`` is the production sampler; docs/choosing.md describes the others.
    always : list of names or positions, optional
        Columns that every model holds.
    intercept : bool
        Centre the columns and fit an intercept under a flat prior.
    standardize : bool
        Scale the columns to x'x = n, so that the prior does not depend on their units.
    weights : array of shape (n,), optional
        Multiplies each row's log likelihood: a weight of 2 counts the row twice.
    offset : array of shape (n,), optional
        Added to the linear predictor.
    chains : int
    draws : int, optional
        Draws for each chain. By default, sample until the chains agree and meet ``tolerance``.
    tolerance : float
        The largest Monte Carlo error allowed in any inclusion probability.
    seed : int, optional
        Fixes the result, whatever ``n_jobs`` is.
    n_jobs : int, optional
        Threads; by default one for each core.
    progress : bool or "auto"
    missing : {"raise", "drop", "mean"}
        Refuse missing values, drop their rows, or fill in X's with column means.
    max_steps : int, optional
        Each chain's budget when ``draws`` is None; by default 10⁸, about half a minute.
    runner : {"auto", "cmdstan", "stanli"}, optional
        For ``method="stan"``. By default CmdStan if one is installed, else stanli.
    program : {"matched", "paper"}, optional
        For ``method="stan"``: the working program, or the paper's density as written.

    Returns
    -------
    Fit
        If ``converged`` is false, a ``ConvergenceWarning`` has said why.
    """
    likelihood, prior = find_family(family)(), checked_prior(prior)
    options = method_options(method, runner=runner, program=program)
    settings = Settings.checked(chains, draws, tolerance, max_steps, seed, n_jobs, progress)
    always = [] if always is None else [always] if np.isscalar(always) else list(always)
    data = prepare(X, {"y": y, "weights": weights, "offset": offset}, missing, reference=always)
    if y is None:
        raise InputError("y is None, but a regression needs a response.")
    training = Training(
        data.values, None, finite(data.vectors["y"], "y").copy(), _weights(data), data.numbers("offset"), None
    )
    with single_threaded_blas():
        design = data.design(training.weights, intercept, standardize, settings.threads)
        selection = selection_for(prior, data.schema, design.usable, always)
        posterior, units, spike = _gaussian(design, training, intercept, prior, selection, method, settings, **options)
        return assemble(
            posterior,
            method,
            settings,
            data.schema,
            selection,
            units,
            spike,
            design.correlation,
            data.notices,
            likelihood,
            training,
            n=design.n,
            offset=offset is not None,
        )


def _weights(data: Dataset) -> Array | None:
    weights = data.numbers("weights")
    if weights is None:
        return None
    for position in np.flatnonzero(weights < 0)[:1]:
        raise InputError(f"weights is negative in {cells.place(data.vectors['weights'], position)}.")
    advice = "A weight counts its row that many times; if yours are relative, divide them by their mean."
    if weights.sum() < 2 or (weights > 0).sum() < 2:
        raise InputError(
            f"weights sum to {weights.sum():g} over {(weights > 0).sum()} non-zero rows, which is less than "
            f"two observations. {advice}"
        )
    if (weights != weights.round()).any() and not 0.5 <= weights[weights > 0].mean() <= 2:
        data.notice(f"The weights make {len(weights)} rows count as {weights.sum():.6g} observations. {advice}")
    return np.array(weights)


def _gaussian(
    design: Design,
    data: Training,
    intercept: bool,
    prior: Prior,
    selection: Selection,
    method: str,
    settings: Settings,
    **options: Any,
) -> tuple[Posterior, Units, float]:
    y = data.y if data.offset is None else data.y - data.offset
    own = Design(y[:, None], data.weights, centred=True, standardize=False)
    if not np.isfinite(own.spread[0]):
        raise InputError("y has values too large to square. Rescale it.")
    if not own.usable[0]:
        raise InputError(f"The response y is constant ({own.center[0]:g}), so there is nothing to explain.")
    origin = float(own.center[0]) if intercept else 0.0
    y = (y - origin) * (1 if data.weights is None else np.sqrt(data.weights))
    problem = LinearProblem.build(design, design.cross(y), float(y @ y), design.n - bool(intercept), prior, selection)
    posterior = solve_linear(problem, method, settings, **options)
    if intercept:
        add_intercept(posterior, design.n, settings)
    return posterior, Units(design.center, design.scale, origin, problem.unit), problem.spike_precision


def add_intercept(posterior: Posterior, n: float, settings: Settings) -> None:
    """With centred columns the intercept is N(0, σ²/n) whatever θ is. Its draws are centred, to keep the mean exact."""
    scalars = posterior.draws.scalars
    noise = settings.rng("intercept").normal(0, np.sqrt(scalars["noise_variance"] / n))
    scalars["intercept"] = noise - noise.mean()
