"""The Bernstein-von Mises theorem."""

import numpy as np
import pandas as pd
from scipy import stats

import stanspike as ss
from stanspike import theory

from .. import datasets
from ..conditions import Conditions, throughout
from ..outcome import MET, Outcome, hypotheses, paper_fit, slope


def _row(n: int, p: int, u: float, repeats: int, misplaced: bool = False) -> dict[str, object]:
    divergences, conditions = [], []
    for seed in range(repeats):
        case = Conditions(*datasets.planted(np.random.default_rng([4, n, p, seed]), n, p, 3, 2.0, 0.5), u)
        limit = theory.limit(case.X, case.y, np.flatnonzero(case.theta))
        limit = limit._replace(mean=case.theta[limit.support]) if misplaced else limit
        divergences.append(theory.kl_to_limit(case.X, case.y, ss.Prior.paper(n, p, u), limit))
        conditions.append(case.corollary())
    return {
        "n": n,
        "p": p,
        "u": u,
        "KL": np.mean(divergences),
        "rate": case.corollary_rate(),
        "hypotheses": hypotheses(throughout(conditions)),
    }


def monte_carlo_kl(count: int = 200_000) -> tuple[float, float, float]:
    """The closed form; and the mean of log(dΠ∞/dΠ) over draws from Π∞, with its error, from enumeration's evidence."""
    rng = np.random.default_rng(0)
    X, y, theta = datasets.planted(rng, 30, 8, 2, 1.0, 0.5)
    prior, support = ss.Prior(0.2, slab_variance=0.2, noise_variance=1.5), np.flatnonzero(theta)
    limit = theory.limit(X, y, support, 1.5)
    normal = stats.multivariate_normal(limit.mean, np.linalg.inv(limit.information))
    draws = normal.rvs(count, rng)
    joint = (
        stats.norm.logpdf(y, draws @ X[:, support].T, np.sqrt(1.5)).sum(axis=1)
        + stats.norm.logpdf(draws, 0, np.sqrt(1.5 * 0.2)).sum(axis=1)
        + stats.bernoulli.logpmf(theta != 0, 0.2).sum()
    )
    ratios = normal.logpdf(draws) - joint + paper_fit(X, y, prior, method="exact").info["log_evidence"]
    return theory.kl_to_limit(X, y, prior, limit), ratios.mean(), stats.sem(ratios)


def run(quick: bool) -> Outcome:
    repeats, sizes = 4 if quick else 50, (100, 200, 400, 800, 1600)
    outcome = Outcome(
        "Bernstein-von Mises: KL(Π∞ ‖ Π)",
        f"The closed-form divergence, averaged over {repeats} data sets "
        "with three effects of ±2, beside the corollary's rate (s̄ + s) log p / n + p^−min(1, u/2 − 1). Its "
        "constant is unknown, so this tests that KL / rate does not grow. The corollary needs u ≥ 16 here; "
        "the paper's own u = 2 is shown but not judged.",
    )
    series = {"n": [(n, 2000) for n in sizes], "p": [(200, p) for p in (250, 1000, 4000)]}
    for (name, shapes), axes in zip(series.items(), outcome.panels(2), strict=True):
        table, own = (pd.DataFrame([_row(n, p, u, repeats) for n, p in shapes]) for u in (16, 2))
        outcome.tables.append(pd.concat([table, own]))
        axes.loglog(table[name], table["KL"], "o-", own[name], own["KL"], "s-", table[name], table["rate"], "k:")
        axes.set(xlabel=name, ylabel="KL")
        growth = slope(table[name], table["KL"] / table["rate"])
        outcome.criteria[f"KL / rate does not grow with {name} (slope {growth:.2f})"] = (
            growth < 0.1 and (table["hypotheses"] == MET).all()
        )
    axes.legend(["u = 16", "u = 2", "rate"], fontsize=8)
    closed, estimate, error = monte_carlo_kl()
    text = f"the closed form, {closed:.4f}, agrees with a Monte Carlo estimate, {estimate:.4f} ± {error:.4f}"
    outcome.criteria[text] = abs(closed - estimate) < 4 * error
    wrong = pd.DataFrame([_row(n, 2000, 16, 4, misplaced=True) for n in sizes])
    growth = slope(sizes, wrong["KL"] / wrong["rate"])
    outcome.controls[f"a limit misplaced at θ* (slope {growth:.2f})"] = growth > 0.1
    return outcome
