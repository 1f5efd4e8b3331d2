"""Variable selection under the user's own quasi-likelihood."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...core.draws import Posterior
from ...core.priors import InvGamma, Prior, resolve_slab
from ...frames.labels import clean_name
from ...frames.schema import Schema, check_unique
from ...mcmc.general.callback import PythonTarget
from ...mcmc.general.target import Point
from ...results.fit import Fit
from ...results.summaries import most_probable
from ...runtime.compiled import Array
from ...runtime.errors import InputError, check_choice, check_count, check_positive
from ...runtime.settings import Settings
from ...specification.compatibility import check_general_prior
from ...specification.record import checked_prior
from ..shared.assembly import Run, Solved, Units, Variables, assemble, selection_for
from ..shared.engines import solve_general

_DEFAULT_SLAB = InvGamma(2, 1)  # its mean is 1, and its variance infinite, as the user's units are not known
_MOST_CORRELATED = 100  # variables whose correlations are found, as the calls to ℓ grow with their square
_TINY = 1e-300  # in place of no curvature


def sample(
    log_likelihood: Callable[[Array, Array], float],
    p: int,
    gradient: Callable[[Array, Array], Any] | None = None,
    prior: Prior | None = None,
    *,
    temperature: float = 1.0,
    names: Any = None,
    method: str = "gibbs",
    always: Any = None,
    chains: int = 4,
    draws: int | None = None,
    tolerance: float = 0.01,
    seed: Any = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
    max_steps: int | None = None,
) -> Fit:
    """Sample the spike-and-slab quasi-posterior proportional to exp(ℓ / temperature) times the prior.

    Parameters
    ----------
    log_likelihood : callable
        ``f(active, values)`` is ℓ at the θ that has ``values`` at the increasing positions ``active`` (possibly none)
        and zero elsewhere. −inf marks an impossible point. NaN or an exception stops the run.
    p : int
        The number of variables. Nothing is standardized: θ meets the slab in your own units.
    gradient : callable, optional
        ``g(active, values)`` is ∂ℓ/∂θ for those positions. It is checked against differences at the start.
    prior : Prior, optional
        The default slab variance is learned under InvGamma(2, 1). ``method="paper"`` needs ``spike_precision``.
    temperature : float
        Above 1 it widens the posterior.
    names : list of length p, optional
    n_jobs : int, optional
        One thread by default, as Python code holds the interpreter's lock. With more, ℓ must be thread-safe.

    The other parameters are those of ``regress``.
    """
    _check_function("log_likelihood", log_likelihood)
    if gradient:
        _check_function("gradient", gradient)
    p = check_count("p", p)
    prior = checked_prior(prior)
    _check_method(method, prior)
    settings = Settings.checked(chains, draws, tolerance, max_steps, seed, 1 if n_jobs is None else n_jobs, progress)
    schema = _schema(names, p)
    selection = selection_for(prior, schema, np.ones(p, dtype=bool), always)
    slab = resolve_slab(prior, _DEFAULT_SLAB)
    spread = np.sqrt(slab.variance)
    target = PythonTarget(log_likelihood, gradient, p, check_positive("temperature", temperature))
    if gradient is not None:
        rng = settings.rng("gradient")
        point = target.feasible(selection.always, np.flatnonzero(selection.free), spread, rng)
        target.check_gradient(point, spread, rng)
    posterior = solve_general(target, selection, slab, prior.spike_precision or 0.0, method, settings)
    return assemble(
        Solved(posterior, Units(np.zeros(p), np.ones(p)), prior.spike_precision or np.inf),
        Variables(schema, selection, partial(_correlation, target, posterior, spread)),
        Run(method, settings, info={"temperature": float(temperature)}, findings={}),
    )


def _check_function(name: str, function: Any) -> None:
    if not callable(function):
        raise InputError(f"{name} must be a function of (active, values), not {function!r}.")


def _check_method(method: str, prior: Prior) -> None:
    """Refuse a method or a prior that needs more than ℓ itself, such as the number of rows."""
    check_choice("method", method, ("gibbs", "paper"))
    check_general_prior(prior, "your own likelihood")
    if method == "paper" and prior.spike_precision is None:
        raise InputError("method='paper' needs the prior's spike_precision; the paper takes 4n.")


def _schema(names: Any, p: int) -> Schema:
    """The variables' names: the user's, or x0, x1, …"""
    if names is None:
        names = [f"x{j}" for j in range(p)]
    schema = Schema([clean_name(name) for name in names], True)
    if len(schema.names) != p:
        raise InputError(f"names has {len(schema.names)} entries, but p is {p}.")
    check_unique(schema.names, "names")
    return schema


def _correlation(target: PythonTarget, posterior: Posterior, spread: float, variables: Array, others: Array) -> Array:
    """For credible sets: the absolute correlation of the variables' effects on ℓ, from its curvature at the last draw.

    In a regression that is the columns' correlation. All but the most probable variables count as unrelated.
    """
    if others is not variables:  # the search for near-copies, which is not worth differencing ℓ for
        return (variables[:, None] == others).astype(float)
    last_draw = posterior.draws.coefficients[[-1]].tocoo()
    point = Point(last_draw.col.astype(np.int64), last_draw.data)
    top = most_probable(posterior.pip[variables], _MOST_CORRELATED)
    curvature = target.curvature([point], variables[top], spread)[0]
    curvature = curvature[:-1, :-1]  # the last row and column are the intercept's
    root = np.sqrt(np.maximum(curvature.diagonal(), _TINY))
    correlation = np.eye(len(variables))
    correlation[np.ix_(top, top)] = curvature / np.outer(root, root)
    return np.maximum(np.abs(correlation), np.eye(len(variables)))
