"""The sparsity theorem."""

from dataclasses import replace

import numpy as np
import pandas as pd

import stanspike as ss
from stanspike import theory

from .. import datasets
from ..conditions import Conditions, throughout
from ..outcome import MET, Outcome, hypotheses

N, P, J = 200, 13, np.arange(1, 5)


def _tails(u: float, repeats: int, inclusion: float | None = None) -> pd.DataFrame:
    prior = ss.Prior.paper(N, P, u)
    prior = replace(prior, inclusion=inclusion or prior.inclusion)
    cases = [
        Conditions(*datasets.planted(np.random.default_rng([2, seed]), N, P, 1, 1.0, 0.3), u) for seed in range(repeats)
    ]
    mass = np.mean([theory.size_distribution(case.X, case.y, prior) for case in cases], axis=0)
    sizes, bounds = theory.sparsity_bound(P, 1, J, u, max(case.c0() for case in cases))
    return pd.DataFrame(
        {
            "u": u,
            "j": J,
            "size from": sizes,
            "tail": [mass[np.arange(P + 1) >= size].sum() for size in sizes],
            "bound": bounds,
            "hypotheses": hypotheses(throughout([case.basic() for case in cases])),
        }
    )


def run(quick: bool) -> Outcome:
    repeats = 8 if quick else 200
    outcome = Outcome(
        "Sparsity: the tail of ‖δ‖₀",
        f"The posterior mass on large models, by enumeration at n = {N}, "
        f"p = {P} and one effect, averaged over {repeats} data sets, beside the bound 2p^(−uj/2). With n > p "
        "every constant can be evaluated. Rows whose hypotheses fail are shown but not judged.",
    )
    table = pd.concat([_tails(u, repeats) for u in (0.5, 2.0, 4.0)])
    judged, dense = table[table["hypotheses"] == MET], _tails(2.0, 4, inclusion=0.95)
    axes = outcome.panels()
    for colour, (u, own) in enumerate(judged.groupby("u")):
        axes.semilogy(J, own["tail"], f"C{colour}o-", label=f"u = {u:g}")
        axes.semilogy(J, own["bound"], f"C{colour}:")
    axes.set(xlabel="j", ylabel="tail (dotted: bound)", xticks=J)
    axes.legend()
    outcome.tables.append(table)
    ratio, control = (judged["tail"] / judged["bound"]).max(), (dense["tail"] / dense["bound"]).max()
    outcome.criteria[f"the tail is below its bound in {len(judged)} rows (at most {ratio:.0e} of it)"] = ratio <= 1
    outcome.controls[f"a dense prior ({control:.0e} times the bound)"] = control > 1
    return outcome
