"""The three runs whose costs the paper compares. Each begins with the lasso."""

from collections.abc import Callable

import numpy as np

import stanspike as ss
from stanspike.core.lasso import lasso
from stanspike.mcmc.linear.paper import PaperLinearSampler
from stanspike.mcmc.protocol import Plan
from stanspike.runtime.settings import Settings
from stanspike.runtime.threads import single_threaded_blas
from stanspike.variational.approximation import choose_template
from stanspike.variational.ascent import Ascent

from .outcome import paper_problem


def paper_costs(X: np.ndarray, y: np.ndarray, prepared: bool = False) -> dict[str, Callable[[], object]]:
    """p iterations of one chain, and 50 sweeps whether or not they are needed. ``prepared`` takes the lasso out."""
    problem = paper_problem(X, y, ss.Prior.paper(*X.shape))
    problem.design.forgo_full_gram()
    ready = (PaperLinearSampler(problem), lasso(problem)) if prepared else None

    def sample() -> object:
        sampler = ready[0] if ready else PaperLinearSampler(problem)
        return sampler.advance(sampler.start(0, Settings().rng("chain")), Plan(X.shape[1], 1, False, np.zeros(1, int)))

    def ascend(method: str) -> None:
        start = ready[1] if ready else lasso(problem)
        problem.design.keep_rows(start.support)
        template = choose_template(problem, method, 100, start)
        ascent = Ascent(problem, template, start.support, start.coefficients[start.support], start.noise)
        for _ in range(50):
            ascent.sweep()

    runs = {"paper": sample, "midsize": lambda: ascend("midsize"), "full": lambda: ascend("full")}
    return {name: single_threaded_blas()(run) for name, run in runs.items()}
