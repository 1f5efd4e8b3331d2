"""Sparse regression on a table."""

from functools import partial
from typing import Any

import numpy as np

from ...checks.subspace import missing_dimensions
from ...core.priors import Prior
from ...formulas.reading import Expanded
from ...frames.dataset import prepare, take_named
from ...frames.grouping import read_groups
from ...frames.schema import as_list
from ...likelihoods import find_family
from ...likelihoods.base import Family
from ...results.fit import Fit
from ...runtime.errors import InputError, check_choice, check_count, check_positive
from ...runtime.settings import Settings
from ...runtime.threads import single_threaded_blas
from ..shared.assembly import Run, Variables, assemble, checked_prior, locate_template, selection_for
from ..shared.engines import method_options
from .checking import check, subspace_finding
from .covariance import covariance_of
from .dependent import Dependent
from .responses import Regression, solve_family, solve_gaussian
from .rows import DEPENDENCE, Rows, check_combination
from .tempering import calibrated, guarded
from .terms import Termwise, check_method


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
    family : {"gaussian", "student", "binomial", "poisson", "negative_binomial", "quantile", "cox", "ordinal"}
    prior : Prior, optional
        By default the inclusion rate, the slab variance and the noise are all learned.
    method : str
        ``"gibbs"`` is the production sampler; docs/choosing.md describes the others.
    always : list of names or positions, optional
        Columns that every model holds.
    intercept : bool
        Centre the columns and fit an intercept under a flat prior. ``"cox"`` and ``"ordinal"`` have their own baseline.
    standardize : bool
        Scale the columns to x'x = n, so that the prior does not depend on their units.
    weights : array of shape (n,), optional
        Multiplies each row's log likelihood: a weight of 2 counts the row twice. Not for survey weights.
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
        Each chain's budget when ``draws`` is None; by default 10⁸ (half a minute or so), or up to four times that.
    runner : {"auto", "cmdstan", "stanli"}, optional
        For ``method="stan"``. By default CmdStan if one is installed, else stanli.
    program : {"matched", "paper"}, optional
        For ``method="stan"``: the working program, or the paper's density as written.
    template : int or list of names, optional
        For ``method="midsize"``: the variables with a full covariance, or how many. By default the lasso's support,
        padded to 100 with the columns most correlated with its residual.
    starts, max_sweeps : int, optional
        For the variational methods: how many starts to take the best of (3), and the most sweeps for each (1000).
    clusters : array of shape (n,), optional
        Rows that share a label share noise. With ``sampling_weights``, they are the primary sampling units.
    time : array of shape (n,), optional
        Numbers or dates, in any order. The noise is an AR(1) series, or one in each cluster.
    kinship : array or DataFrame of shape (n, n), optional
        The noise has covariance σ²I + τ²K. A frame is matched to X's rows by label.
    background : bool
        Allow for small effects of all the columns, as a kinship of XX'/p.
    sampling_weights : array of shape (n,), optional
        Relative weights, as of a survey. The uncertainty is design-based.
    temperature : float or "auto", optional
        Sample ℓ/T. ``"auto"`` matches the posterior to the sandwich variance. The default is 1, except for
        ``"quantile"`` with a learned scale and for ``sampling_weights``, where it is ``"auto"``; and
        ``"student"`` raises it if the fit shows that it must.
    adjusted_for : int
        How many covariates, besides an intercept, were regressed out of X and y beforehand.
    checks : bool
        Check that the model suits the data. An unchecked fit is not ``trusted``.
    groups : dict, optional
        From a name to the columns that enter and leave together. Each other column is then a term of its own, with all
        its levels, and the prior, ``always`` and the result speak of terms.
    event : array of shape (n,), optional
        For ``"cox"``: 1 where ``y`` is the time of an event, and 0 where it is censored.
    frequencies : bool
        Rows that repeat, and whole-number ``weights``, are separate cases, as in a frequency table. The checks then do
        not ask whether they are copies. The posterior is the same.

    Returns
    -------
    Fit
        If ``trusted`` is false, a ``ConvergenceWarning`` or a ``ModelWarning`` has said why.
    """
    likelihood, prior = _family(family, quantile, trials, event), checked_prior(prior)
    options = method_options(
        method, runner=runner, program=program, template=template, starts=starts, max_sweeps=max_sweeps
    )
    settings = Settings.checked(chains, draws, tolerance, max_steps, seed, n_jobs, progress)
    always = as_list(always, "always")
    if y is None:
        raise InputError("y is None, but a regression needs a response.")
    structure = {"clusters": clusters, "time": time, "sampling_weights": sampling_weights}
    stated = check_count("adjusted_for", adjusted_for, least=0)
    given = {
        name for name, value in (structure | {"weights": weights, "kinship": kinship}).items() if value is not None
    }
    given |= {name for name, value in (("background", background), ("adjusted_for", stated)) if value}
    check_combination(given, family)
    if not isinstance(frequencies, bool | np.bool_):
        raise InputError("frequencies must be True or False. Give the counts themselves as weights=.")
    if temperature is None and ("sampling_weights" in given or (family == "quantile" and not prior.noise_variance)):
        temperature = "auto"
    if isinstance(temperature, str):
        given.add(check_choice("temperature, if not a number,", temperature, ["auto"]))
    if groups is not None or isinstance(X, Expanded):
        check_method(method, "a formula" if groups is None else "groups")
    X, vectors = take_named(X, {"weights": weights, "offset": offset, "trials": trials, "event": event} | structure)
    data = prepare(X, {"y": y} | vectors, missing, reference=list(always))
    grouping = None if groups is None else read_groups(groups, data.schema)
    if isinstance(X, Expanded):
        grouping = X.grouping
        for sentence in X.notices:
            data.notice(sentence)
    centred = bool(intercept) or likelihood.intercept is not None
    intercept = bool(intercept) if likelihood.intercept is None else likelihood.intercept
    rows, options = Rows.of(data), locate_template(options, data.schema)
    with single_threaded_blas():
        dependent = bool(given & DEPENDENCE) and rows.relative is None
        design = data.design(None if dependent else rows.multiplicity, centred, standardize, settings.threads)
        if grouping is None:
            termwise, selection = None, selection_for(prior, data.schema, design.usable, always)
        else:
            termwise = Termwise(grouping, data, design, centred, prior, always)
            design, selection = termwise.design, termwise.selection
        r = Regression(design, rows, likelihood, intercept, prior, selection, data.values, stated)
        findings = {}
        if checks and family == "gaussian" and given <= {"auto", "adjusted_for"}:
            r.lost = max(missing_dimensions(design, r.gaussian()[1], r.intercept), stated)
            findings["subspace"] = subspace_finding(r, stated)
        solve: Any = partial(solve_gaussian if family == "gaussian" else solve_family, r)
        if dependent:
            solve = Dependent(r, covariance_of(r, data, kinship), data.labels() if "kinship" in given else None).solve
        chosen = True
        if "auto" in given:
            solved, temperature = calibrated(r, solve, method, settings, options)
        elif temperature is None and not (likelihood.concave or dependent):
            solved, temperature = guarded(solve, method, settings, options)
        else:
            temperature = check_positive("temperature", 1 if temperature is None else temperature)
            solved, chosen = solve(method, settings, temperature, **options), False
        if chosen and temperature != 1:
            solved.posterior.note(f"The temperature was set to {temperature:.3g}, from the sandwich variance.")
        n = design.n if rows.relative is None else float((rows.relative > 0).sum())
        run = Run(method, settings, data.notices, {"n": n, "offset": offset is not None, "temperature": temperature})
        if checks and solved.posterior.finished:
            if frequencies:
                given.add("frequencies")
            run.findings = findings | check(r, data, solved, given, termwise, 1.0 if chosen else temperature)
        if termwise is None:
            return assemble(solved, Variables(data.schema, selection, design.correlation), run)
        return assemble(*termwise.restate(solved, X.recipe if isinstance(X, Expanded) else None), run)


def _family(name: str, quantile: float | None, trials: Any, event: Any) -> Family:
    kind = find_family(name)
    for option, value in (("quantile", quantile), ("trials", trials), ("event", event)):
        if value is not None and option not in kind.options:
            raise InputError(f"{option} does not apply to family={name!r}.")
    return kind(**{} if quantile is None else {"quantile": quantile})
