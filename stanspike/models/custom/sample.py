"""Variable selection under the user's own quasi-likelihood."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...core.priors import InvGamma, Prior, resolve_slab
from ...frames.labels import clean_name
from ...frames.schema import Schema, check_unique
from ...mcmc.general.callback import PythonTarget
from ...mcmc.general.target import Point
from ...results.fit import Fit
from ...runtime.compiled import Array
from ...runtime.errors import InputError, check_choice, check_count, check_positive
from ...runtime.settings import Settings
from ...specification.compatibility import check_general_prior
from ...specification.record import checked_prior
from ..shared.assembly import Run, Solved, Units, Variables, assemble, selection_for
from ..shared.engines import solve_general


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
    for name, function in (("log_likelihood", log_likelihood), ("gradient", gradient or log_likelihood)):
        if not callable(function):
            raise InputError(f"{name} must be a function of (active, values), not {function!r}.")
    p, prior = check_count("p", p), checked_prior(prior)
    check_choice("method", method, ("gibbs", "paper"))
    check_general_prior(prior, "your own likelihood")
    if method == "paper" and prior.spike_precision is None:
        raise InputError("method='paper' needs the prior's spike_precision; the paper takes 4n.")
    settings = Settings.checked(chains, draws, tolerance, max_steps, seed, 1 if n_jobs is None else n_jobs, progress)
    schema = Schema([f"x{j}" for j in range(p)] if names is None else [clean_name(name) for name in names], True)
    if len(schema.names) != p:
        raise InputError(f"names has {len(schema.names)} entries, but p is {p}.")
    check_unique(schema.names, "names")
    selection, slab = selection_for(prior, schema, np.ones(p, dtype=bool), always), resolve_slab(prior, InvGamma(2, 1))
    target = PythonTarget(log_likelihood, gradient, p, check_positive("temperature", temperature))
    if gradient is not None:
        rng, spread = settings.rng("gradient"), np.sqrt(slab.variance)
        target.check_gradient(
            target.feasible(selection.always, np.flatnonzero(selection.free), spread, rng), spread, rng
        )
    posterior = solve_general(target, selection, slab, prior.spike_precision or 0.0, method, settings)

    def correlation(variables: Array, others: Array) -> Array:
        """Of the variables' effects on ℓ, which is that of the columns in a regression."""
        if others is not variables:  # not worth differencing ℓ for
            return (variables[:, None] == others).astype(float)
        draw = posterior.draws.coefficients[[-1]].tocoo()
        point = Point(draw.col.astype(np.int64), draw.data)
        top = np.argsort(-posterior.pip[variables], kind="stable")[:100]
        block = target.curvature([point], variables[top], np.sqrt(slab.variance))[0][:-1, :-1]
        result, root = np.eye(len(variables)), np.sqrt(np.maximum(block.diagonal(), 1e-300))
        result[np.ix_(top, top)] = block / np.outer(root, root)
        return np.maximum(np.abs(result), np.eye(len(variables)))

    return assemble(
        Solved(posterior, Units(np.zeros(p), np.ones(p)), prior.spike_precision or np.inf),
        Variables(schema, selection, correlation),
        Run(method, settings, info={"temperature": float(temperature)}, findings={}),
    )
