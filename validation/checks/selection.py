"""Model selection consistency."""

from dataclasses import replace

import numpy as np
import pandas as pd

import stanspike as ss
from stanspike import theory

from .. import datasets
from ..conditions import Conditions, throughout
from ..outcome import MET, Outcome, hypotheses, paper_fit

P, S = 500, 3


def _row(n: int, size: float, repeats: int, inclusion: float | None = None) -> dict[str, object]:
    prior, visits, sums, conditions = ss.Prior.paper(n, P), [], [], []
    prior = replace(prior, inclusion=inclusion or prior.inclusion)
    for seed in range(repeats):
        X, y, theta = datasets.planted(np.random.default_rng([3, n, seed]), n, P, S, size, 0.5)
        fit, support = paper_fit(X, y, prior, chains=2, draws=200), np.flatnonzero(theta)
        visits.append(((fit.draws(support) != 0).all(axis=1) & (fit.parameter_draws()["model_size"] == S)).mean())
        sums.append(np.exp(theory.log_selection_probability(X, y, prior, support)))
        case = Conditions(X, y, theta, 2)
        conditions.append(case.basic() | case.strong_signal())
    return {
        "n": n,
        "effect": size,
        "Π(δ* | z), by visits": np.mean(visits),
        "by neighbours' odds": np.mean(sums),
        "hypotheses": hypotheses(throughout(conditions)),
    }


def run(quick: bool) -> Outcome:
    repeats = 4 if quick else 50
    outcome = Outcome(
        "Selection: Π(δ* | z) as n and the signal grow",
        f"The posterior probability of the true model at "
        f"p = {P}, s = {S}, averaged over {repeats} data sets. The theorem's constants are unknown, so this "
        "tests that it rises to 1. Rows whose hypotheses fail are judged only on the trend.",
    )
    table = pd.DataFrame([_row(n, size, repeats) for size in (0.25, 0.5, 1.0) for n in (100, 400, 1600)])
    grid = table.pivot_table("Π(δ* | z), by visits", "n", "effect")
    axes = outcome.panels()
    axes.semilogx(grid, "o-", label=[f"effect {size}" for size in grid.columns])
    axes.set(xlabel="n", ylabel="Π(δ* | z)")
    axes.legend()
    outcome.tables.append(table)
    lowest = table.loc[table["hypotheses"] == MET, "Π(δ* | z), by visits"].min()
    outcome.criteria[f"it exceeds 0.99 wherever the hypotheses hold (lowest {lowest:.4f})"] = lowest > 0.99
    outcome.criteria["it rises with n and with the signal"] = min(np.diff(grid, axis=k).min() for k in (0, 1)) > -0.02
    dense = _row(1600, 1.0, 2, inclusion=0.2)["Π(δ* | z), by visits"]
    outcome.controls[f"a dense prior (probability {dense:.2f})"] = dense < 0.99
    return outcome
