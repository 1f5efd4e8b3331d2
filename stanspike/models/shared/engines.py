"""From a method's name to the engine that runs it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...core.draws import Posterior
from ...core.linear_problem import LinearProblem
from ...core.priors import Prior, Selection, Slab
from ...core.terms import Grouped
from ...mcmc.driver import run_chains
from ...mcmc.general.rows import RowTarget
from ...mcmc.general.sampler import GeneralSampler
from ...mcmc.general.target import Target
from ...mcmc.linear.paper import PaperLinearSampler
from ...mcmc.linear.sampler import LinearSampler
from ...mcmc.protocol import Sampler
from ...mcmc.terms.general import GeneralTermSampler
from ...mcmc.terms.linear import LinearTermSampler
from ...reference.exact import enumerate_posterior
from ...reference.exact_terms import enumerate_terms
from ...reference.stan.linear import linear_job
from ...reference.stan.run import run_stan
from ...runtime.compiled import Array
from ...runtime.errors import InputError, check_choice
from ...runtime.settings import Settings
from ...variational.approximation import approximate

VARIATIONAL = ("skinny", "midsize", "full", "coupled")
_ASCENT = ("starts", "max_sweeps")
#: Each method, with the options that only it takes.
METHODS: dict[str, tuple[str, ...]] = {
    "gibbs": (),
    "paper": (),
    "exact": (),
    "stan": ("runner", "program"),
    "skinny": _ASCENT,
    "midsize": (*_ASCENT, "template"),
    "full": _ASCENT,
    "coupled": _ASCENT,
}


def method_options(method: str, **options: Any) -> dict[str, Any]:
    """The options that were given, which must be the method's own."""
    check_choice("method", method, METHODS)
    given = {name: value for name, value in options.items() if value is not None}
    for name in given.keys() - METHODS[method]:
        raise InputError(f"{name} does not apply to method={method!r}.")
    return given


def solve_linear(
    problem: LinearProblem, method: str, settings: Settings, joint: Array | None = None, **options: Any
) -> Posterior:
    if method in VARIATIONAL:
        return approximate(problem, method, settings, **options)
    if isinstance(problem.selection, Grouped) and method == "exact":
        return enumerate_terms(problem, problem.selection.terms, settings)
    if isinstance(problem.selection, Grouped) and method == "gibbs":
        return run_chains(LinearTermSampler(problem), settings)
    if method == "exact":
        return enumerate_posterior(problem, settings)
    if method == "stan":
        job = linear_job(problem, options.pop("program", "matched"))
        return run_stan(job, problem.design.p, settings, **options)
    if method == "paper":
        return _audited(run_chains(PaperLinearSampler(problem), settings), LinearSampler(problem, joint), settings)
    return run_chains(LinearSampler(problem, joint, settings.brevity), settings)


def check_general_prior(prior: Prior, what: str, has_noise: bool = False) -> None:
    if prior.slab == "g":
        raise InputError(f"slab='g' is for the Gaussian family only, not {what}.")
    if not has_noise and prior.noise_variance not in (None, 1):
        raise InputError(f"noise_variance must be left out (or be 1), as {what} has no noise variance.")


def solve_general(
    target: Target, selection: Selection, slab: Slab, spike_precision: float, method: str, settings: Settings
) -> Posterior:
    if isinstance(selection, Grouped) and isinstance(target, RowTarget):
        production: Sampler = GeneralTermSampler(target, selection, slab)
    else:
        production = GeneralSampler(target, selection, slab)
    if method == "paper":
        literal = run_chains(GeneralSampler(target, selection, slab, spike_precision), settings)
        posterior = _audited(literal, production, settings)
    else:
        posterior = run_chains(production, settings)
    if target.intercept is None:
        del posterior.draws.scalars["intercept"]
    return posterior


def _audited(literal: Posterior, production: Sampler, settings: Settings) -> Posterior:
    """The paper's chains share one start, so they can agree while stuck. A short production run tells."""
    if not literal.finished:
        return literal
    check = run_chains(
        production, replace(settings, chains=2, draws=None, tolerance=0.05, progress=False, max_steps=5_000_000)
    )
    gap = np.abs(literal.pip - check.pip)
    stuck = np.flatnonzero(gap > 0.05 + 5 * np.hypot(literal.mcse, check.mcse))
    if len(stuck):
        literal.doubt(
            f"The paper's sampler is stuck: its probabilities for {{}} are up to {gap[stuck].max():.2f} from "
            "those of a short run of method='gibbs'. Use that method.",
            stuck[np.argsort(-gap[stuck])],
        )
    return literal
