"""From a method's name to the engine that runs it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...core.draws import Posterior
from ...core.linear_problem import LinearProblem
from ...core.priors import Selection, Slab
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
from ...runtime.settings import Settings
from ...specification.compatibility import VARIATIONAL
from ...variational.approximation import approximate

# The short run that audits the paper's sampler, and by how much the two may differ beyond 5 Monte Carlo errors.
_AUDIT_TOLERANCE = 0.05
_AUDIT_STEPS = 5_000_000
_AUDIT_ERRORS = 5


def solve_linear(
    problem: LinearProblem, method: str, settings: Settings, joint: Array | None = None, **options: Any
) -> Posterior:
    """Run a Gaussian problem by any method. ``joint`` is passed on to the production sampler."""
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


def solve_general(
    target: Target, selection: Selection, slab: Slab, spike_precision: float, method: str, settings: Settings
) -> Posterior:
    """Sample any other ℓ, by "gibbs" or by "paper"."""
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
    brief = replace(settings, chains=2, draws=None, tolerance=_AUDIT_TOLERANCE, progress=False, max_steps=_AUDIT_STEPS)
    audit = run_chains(production, brief)
    gap = np.abs(literal.pip - audit.pip)
    stuck = np.flatnonzero(gap > _AUDIT_TOLERANCE + _AUDIT_ERRORS * np.hypot(literal.mcse, audit.mcse))
    if len(stuck):
        literal.doubt(
            f"The paper's sampler is stuck: its probabilities for {{}} are up to {gap[stuck].max():.2f} from "
            "those of a short run of method='gibbs'. Use that method.",
            stuck[np.argsort(-gap[stuck])],
        )
    return literal
