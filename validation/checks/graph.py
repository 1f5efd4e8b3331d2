"""The corollary for Gaussian graphical models."""

import numpy as np
import pandas as pd

import stanspike as ss
from stanspike import theory

from .. import datasets
from ..conditions import Conditions, throughout
from ..outcome import MET, Outcome, hypotheses, slope

P, U = 40, 16


def _row(n: int, repeats: int, misplaced: bool = False) -> dict[str, object]:
    largest, conditions = [], []
    for seed in range(repeats):
        Z, precision = datasets.graph(np.random.default_rng([5, n, seed]), "band", n, P)
        Z, divergences = Z * np.sqrt(precision.diagonal()), []  # so that every node's noise variance is 1
        partial = -precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
        for node in range(P):
            case = Conditions(np.delete(Z, node, axis=1), Z[:, node], np.delete(partial[node], node), U)
            limit = theory.limit(case.X, case.y, np.flatnonzero(case.theta))
            limit = limit._replace(mean=case.theta[limit.support]) if misplaced else limit
            divergences.append(theory.kl_to_limit(case.X, case.y, ss.Prior.paper(n, P - 1, U), limit))
            conditions.append(case.corollary())
        largest.append(max(divergences))
    return {
        "n": n,
        "largest KL": np.mean(largest),
        "rate": case.corollary_rate(),
        "hypotheses": hypotheses(throughout(conditions)),
    }


def run(quick: bool) -> Outcome:
    repeats = 1 if quick else 15
    outcome = Outcome(
        "Graphical models: the largest KL over nodes",
        f"A chain graph on {P} nodes under the paper's prior "
        f"with u = {U}, averaged over {repeats} data sets. The bound's constant is unknown, so this tests "
        "that KL / rate does not grow where the hypotheses hold. The corollary's n = o(p) is a statement "
        "about a limit, and cannot be evaluated.",
    )
    table = pd.DataFrame([_row(n, repeats) for n in (250, 500, 1000, 2000, 4000, 8000)])
    axes, judged = outcome.panels(), table[table["hypotheses"] == MET]
    axes.loglog(table["n"], table[["largest KL", "rate"]], "o-", label=["largest KL", "rate"])
    axes.set(xlabel="n")
    axes.legend()
    outcome.tables.append(table)
    wrong = pd.DataFrame([_row(n, 1, misplaced=True) for n in judged["n"]])
    ratio, control = (own["largest KL"] / own["rate"] for own in (judged, wrong))
    growth = slope(judged["n"], ratio)
    outcome.criteria[f"KL / rate does not grow with n (slope {growth:.2f}; at most {ratio.max():.0e})"] = growth < 0.1
    outcome.criteria[f"the largest KL ends at {table['largest KL'].iloc[-1]:.0e}, below its rate"] = ratio.iloc[-1] < 1
    outcome.controls[f"a limit misplaced at θ* (it ends at {control.iloc[-1]:.0f} times the rate)"] = (
        control.iloc[-1] > 1
    )
    return outcome
