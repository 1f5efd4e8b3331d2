"""Sparse regression on a table."""

from typing import Any

from ..core.priors import Prior
from ..frames.dataset import prepare
from ..frames.schema import as_list
from ..likelihoods import find_family
from ..likelihoods.base import Family
from ..results.fit import Fit
from ..runtime.errors import InputError
from ..runtime.settings import Settings
from ..runtime.threads import single_threaded_blas
from .assembly import Run, Variables, assemble, checked_prior, locate_template, selection_for
from .methods import method_options
from .responses import Regression, Rows, solve_family, solve_gaussian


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
    trials: Any = None,
    quantile: float | None = None,
    missing: str = "raise",
    max_steps: int | None = None,
    runner: str | None = None,
    program: str | None = None,
    template: Any = None,
    starts: int | None = None,
    max_sweeps: int | None = None,
) -> Fit:
    """Find which columns of ``X`` matter for ``y``, and how sure that is.

    Parameters
    ----------
    X : DataFrame, array or sparse matrix of shape (n, p)
        Never modified. Categorical columns of a frame become indicators.
    y : array of shape (n,)
    family : {"gaussian", "binomial", "poisson", "negative_binomial", "quantile"}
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
    trials : int or array of shape (n,), optional
        For ``"binomial"``, when ``y`` counts successes.
    quantile : float, optional
        For ``"quantile"``; by default the median.
    missing : {"raise", "drop", "mean"}
        Refuse missing values, drop their rows, or fill in X's with column means.
    max_steps : int, optional
        Each chain's budget when ``draws`` is None; by default 10⁸, about half a minute.
    runner : {"auto", "cmdstan", "stanli"}, optional
        For ``method="stan"``. By default CmdStan if one is installed, else stanli.
    program : {"matched", "paper"}, optional
        For ``method="stan"``: the working program, or the paper's density as written.
    template : int or list of names, optional
        For ``method="midsize"``: the variables with a full covariance, or how many. By default the lasso's support,
        padded to 100 with the columns most correlated with its residual.
    starts, max_sweeps : int, optional
        For the variational methods: how many starts to take the best of (3), and the most sweeps for each (1000).

    Returns
    -------
    Fit
        If ``converged`` is false, a ``ConvergenceWarning`` has said why.
    """
    likelihood, prior = _family(family, quantile, trials), checked_prior(prior)
    options = method_options(
        method, runner=runner, program=program, template=template, starts=starts, max_sweeps=max_sweeps
    )
    settings = Settings.checked(chains, draws, tolerance, max_steps, seed, n_jobs, progress)
    always = as_list(always, "always")
    if y is None:
        raise InputError("y is None, but a regression needs a response.")
    data = prepare(X, {"y": y, "weights": weights, "offset": offset, "trials": trials}, missing, reference=list(always))
    rows = Rows.of(data)
    options = locate_template(options, data.schema)
    with single_threaded_blas():
        design = data.design(rows.multiplicity, intercept, standardize, settings.threads)
        selection = selection_for(prior, data.schema, design.usable, always)
        solve = solve_gaussian if family == "gaussian" else solve_family
        solved = solve(
            Regression(design, rows, likelihood, bool(intercept), prior, selection, data.values),
            method,
            settings,
            **options,
        )
        for sentence in solved.posterior.info.pop("cautions", []):
            data.notice(sentence)
        run = Run(method, settings, data.notices, {"n": design.n, "offset": offset is not None})
        return assemble(solved, Variables(data.schema, selection, design.correlation), run)


def _family(name: str, quantile: float | None, trials: Any) -> Family:
    kind = find_family(name)
    for option, value in (("quantile", quantile), ("trials", trials)):
        if value is not None and option not in kind.options:
            raise InputError(f"{option} does not apply to family={name!r}.")
    return kind(**{} if quantile is None else {"quantile": quantile})
