"""Sparse regression on a table."""

from typing import Any

from ...core.priors import Prior
from ...results.fit import Fit
from ...specification.record import Specification
from .pipeline import fit_regression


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
    clusters: Any = None,
    time: Any = None,
    kinship: Any = None,
    background: bool = False,
    sampling_weights: Any = None,
    temperature: float | str | None = None,
    adjusted_for: int = 0,
    checks: bool = True,
    groups: Any = None,
    event: Any = None,
    frequencies: bool = False,
) -> Fit:
    """Find which columns of ``X`` matter for ``y``, and how sure that is.

    Parameters
    ----------
    X : DataFrame, array or sparse matrix of shape (n, p)
        Never modified. Categorical columns of a frame become indicators. Any argument but ``y`` that has a value for
        each row may be the name of a column, which is then taken out of X.
    y : array of shape (n,)

    The response
    ------------
    family : {"gaussian", "student", "binomial", "poisson", "negative_binomial", "quantile", "cox", "ordinal"}
    trials : int or array of shape (n,), optional
        For ``"binomial"``, when ``y`` counts successes.
    event : array of shape (n,), optional
        For ``"cox"``: 1 where ``y`` is the time of an event, and 0 where it is censored.
    quantile : float, optional
        For ``"quantile"``; by default the median.
    offset : array of shape (n,), optional
        Added to the linear predictor.
    intercept : bool
        Centre the columns and fit an intercept under a flat prior. ``"cox"`` and ``"ordinal"`` have their own baseline.

    The variables
    -------------
    prior : Prior, optional
        By default the inclusion rate, the slab variance and the noise are all learned.
    always : list of names or positions, optional
        Columns that every model holds.
    groups : dict, optional
        From a name to the columns that enter and leave together. Each other column is then a term of its own, with all
        its levels, and the prior, ``always`` and the result speak of terms.
    standardize : bool
        Scale the columns to x'x = n, so that the prior does not depend on their units.
    missing : {"raise", "drop", "mean"}
        Refuse missing values, drop their rows, or fill in X's with column means.

    When the rows are not independent and alike
    -------------------------------------------
    weights : array of shape (n,), optional
        Multiplies each row's log likelihood: a weight of 2 counts the row twice. Not for survey weights.
    frequencies : bool
        Rows that repeat, and whole-number ``weights``, are separate cases, as in a frequency table. The checks then do
        not ask whether they are copies. The posterior is the same.
    sampling_weights : array of shape (n,), optional
        Relative weights, as of a survey. The uncertainty is design-based.
    clusters : array of shape (n,), optional
        Rows that share a label share noise. With ``sampling_weights``, they are the primary sampling units.
    time : array of shape (n,), optional
        Numbers or dates, in any order. The noise is an AR(1) series, or one in each cluster.
    kinship : array or DataFrame of shape (n, n), optional
        The noise has covariance σ²I + τ²K. A frame is matched to X's rows by label.
    background : bool
        Allow for small effects of all the columns, as a kinship of XX'/p.
    adjusted_for : int
        How many covariates, besides an intercept, were regressed out of X and y beforehand.
    temperature : float or "auto", optional
        Sample ℓ/T. ``"auto"`` matches the posterior to the sandwich variance. The default is 1, except for
        ``"quantile"`` with a learned scale and for ``sampling_weights``, where it is ``"auto"``; and
        ``"student"`` raises it if the fit shows that it must.
    checks : bool
        Check that the model suits the data. An unchecked fit is not ``trusted``.

    The method
    ----------
    method : str
        ``"gibbs"`` is the production sampler; docs/choosing.md describes the others.
    runner : {"auto", "cmdstan", "stanli"}, optional
        For ``method="stan"``. By default CmdStan if one is installed, else stanli.
    program : {"matched", "paper"}, optional
        For ``method="stan"``: the working program, or the paper's density as written.
    template : int or list of names, optional
        For ``method="midsize"``: the variables with a full covariance, or how many. By default the lasso's support,
        padded to 100 with the columns most correlated with its residual.
    starts, max_sweeps : int, optional
        For the variational methods: how many starts to take the best of (3), and the most sweeps for each (1000).

    The run
    -------
    seed : int, optional
        Fixes the result, whatever ``n_jobs`` is.
    chains : int
    draws : int, optional
        Draws for each chain. By default, sample until the chains agree and meet ``tolerance``.
    tolerance : float
        The largest Monte Carlo error allowed in any inclusion probability.
    max_steps : int, optional
        Each chain's budget when ``draws`` is None; by default 10⁸ (half a minute or so), or up to four times that.
    n_jobs : int, optional
        Threads; by default one for each core.
    progress : bool or "auto"

    Returns
    -------
    Fit
        If ``trusted`` is false, a ``ConvergenceWarning`` or a ``ModelWarning`` has said why.
    """
    specification = Specification.among(locals())
    return fit_regression(specification, X, y)
