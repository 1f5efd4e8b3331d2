"""Run coordinate ascent from several starts, keep the best, and draw from it."""

import threading

import numpy as np
from scipy import sparse

from ..core.draws import Draws, Posterior
from ..core.lasso import Lasso, lasso
from ..core.linear_problem import LinearProblem
from ..runtime.compiled import Array, Rng
from ..runtime.errors import InputError, check_count
from ..runtime.settings import Settings
from ..runtime.threads import progress_bar, thread_map
from .ascent import Ascent

LARGEST_TEMPLATE = 2000
DEFAULT_TEMPLATE = 100


def choose_template(problem: LinearProblem, method: str, template: Array | int, start: Lasso) -> Array | None:
    """For a number, the lasso's support padded to that size with the columns most correlated with its residual."""
    usable = problem.selection.free.copy()
    usable[problem.selection.always] = True
    if method != "midsize":
        return {"coupled": None, "skinny": np.empty(0, dtype=np.int64), "full": np.flatnonzero(usable)}[method]
    if isinstance(template, np.ndarray):
        return template[usable[template]]
    others = np.argsort(-np.abs(start.score), kind="stable")
    others = others[usable[others] & ~np.isin(others, start.support)]
    return np.append(start.support, others[: max(template - len(start.support), 0)])[:LARGEST_TEMPLATE]


def _pruned(problem: LinearProblem, support: Array, noise: float) -> Array:
    """Drop variables from the support, the weakest first, while the posterior odds are against them."""
    selection, variance, fixed = problem.selection, problem.slab.variance, len(problem.selection.always)
    while len(support) > fixed:
        mean, precision, _ = problem.conditional(support, variance)
        spread = np.linalg.inv(precision).diagonal()
        odds = 0.5 * (mean**2 / (noise * spread) + np.log(spread / variance)) + selection.log_odds[support]
        weakest = fixed + odds[fixed:].argmin()
        if odds[weakest] + selection.growth[len(support) - fixed - 1] > 0:
            break
        support = np.delete(support, weakest)
    return support


def _stepwise(problem: LinearProblem, support: Array) -> Array:
    """Alternately add the columns most correlated with the residual, and prune, to recover what the lasso missed."""
    design, response = problem.design, problem.response
    for _ in range(6):
        mean, _, residual = problem.conditional(support, problem.slab.variance)
        score = (response.xty - design.gram_times(support, mean)) ** 2 / np.maximum(design.diagonal, 1e-300)
        score[support], noise = 0, response.noise or residual / response.dof
        best = np.argsort(-score * problem.selection.free)[:10]
        entering = best[problem.selection.free[best] & (score[best] > 0)]
        before, support = support, _pruned(problem, np.append(support, entering), noise)
        if set(support) == set(before):
            break
    return support


class _Search:
    def __init__(
        self,
        problem: LinearProblem,
        template: Array | None,
        start: Lasso,
        settings: Settings,
        max_sweeps: int,
        starts: int,
    ) -> None:
        self.problem, self.template, self.lasso, self.settings = problem, template, start, settings
        self.max_sweeps, self.stop = max_sweeps, threading.Event()
        self.bar = progress_bar(settings.progress, "Starts", starts)

    def climb(self, template: Array | None, support: Array, values: Array | None = None) -> Ascent:
        problem = self.problem
        values = problem.conditional(support, problem.slab.variance)[0] if values is None else values
        ascent, capped = Ascent(problem, template, support, values, self.lasso.noise), problem.selection.largest
        for stage in range(1 + (capped < len(problem.selection.always) + problem.selection.free.sum())):
            if stage:
                ascent.restrict(capped)
            while not (ascent.settled or len(ascent.bounds) == self.max_sweeps or self.stop.is_set()):
                ascent.sweep()
        return ascent

    def run(self, index: int) -> Ascent:
        """Start from the lasso, as the paper does; from a stepwise search; from the coupled fit; or at random."""
        selection, support, values = self.problem.selection, self.lasso.support, None
        if index == 0:
            values = self.lasso.coefficients[support]
        elif index == 1:
            support = _stepwise(self.problem, support)
        elif index == 2 and self.template is None:
            support = selection.always
        elif index == 2:
            support = np.flatnonzero(self.climb(None, support, self.lasso.coefficients[support]).f.alpha > 0.5)
        else:
            likely = np.argsort(-np.abs(self.lasso.score) * selection.free)[: 2 * len(support) + 10]
            likely = likely[selection.free[likely] & (self.settings.rng("start", index).random(len(likely)) < 0.5)]
            support = np.union1d(selection.always, likely)
        ascent = self.climb(self.template, support, values)
        self.bar.update()
        return ascent


def _draw(ascent: Ascent, count: int, rng: Rng) -> Draws:
    f = ascent.f
    times = rng.binomial(count, f.alpha)
    rows = np.concatenate([np.empty(0, dtype=int), *(rng.choice(count, k, replace=False) for k in times[times > 0])])
    columns = np.repeat(np.arange(len(times)), times)
    errors = np.sqrt(f.variance[columns]) * rng.standard_normal(len(columns))
    used, joint = np.flatnonzero(times[f.template]), f.place[columns] >= 0
    correlated = rng.standard_normal((count, len(used))) @ np.linalg.cholesky(ascent.covariance[np.ix_(used, used)]).T
    errors[joint] = correlated[rows[joint], np.searchsorted(used, f.place[columns[joint]])]
    matrix = sparse.csr_array((f.mean[columns] + errors, (rows, columns)), shape=(count, len(times)))
    return Draws(
        1, matrix, {"noise_variance": ascent.noise.draw(count, rng), "slab_variance": ascent.slab.draw(count, rng)}
    )


def approximate(
    problem: LinearProblem,
    method: str,
    settings: Settings,
    template: Array | int = DEFAULT_TEMPLATE,
    starts: int = 3,
    max_sweeps: int = 1000,
) -> Posterior:
    design = problem.design
    if problem.slab.zellner:
        raise InputError(f"method={method!r} does not support slab='g'. Use method='gibbs'.")
    size = design.p if method == "full" else len(template) if isinstance(template, np.ndarray) else template
    if size > LARGEST_TEMPLATE:
        raise InputError(
            f"method={method!r} would invert a {size} × {size} matrix in each sweep, and takes at most "
            f"{LARGEST_TEMPLATE} columns in it. Use method='midsize' with a smaller template."
        )
    starts, max_sweeps = check_count("starts", starts), check_count("max_sweeps", max_sweeps)
    design.forgo_full_gram()
    start = lasso(problem)
    if method != "coupled":
        design.keep_rows(start.support)
    search = _Search(problem, choose_template(problem, method, template, start), start, settings, max_sweeps, starts)
    ascents = thread_map(search.run, range(starts), settings.threads, search.stop)
    search.bar.close()
    best = max(ascents, key=lambda own: own.bounds[-1])
    notes = ["This is a variational approximation, which can be too sure of itself where columns are correlated."]
    if not best.coupled:
        notes.append("Its probabilities end near 0 or 1 according to the start; method='coupled' does not do that.")
    info = {"elbo": best.bounds, "elbo_by_start": [own.bounds[-1] for own in ascents], "notes": notes}
    if method == "midsize":
        info["template"] = best.f.template.tolist()
    draws = _draw(best, settings.chains * (settings.draws or 1000), settings.rng("variational"))
    result = Posterior(best.f.alpha, np.zeros(design.p), best.f.alpha * best.f.mean, draws, approximate=True, info=info)
    if not best.settled:
        result.doubt(f"The bound was still rising after {max_sweeps} sweeps. Raise max_sweeps.")
    return result
