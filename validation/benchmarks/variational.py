"""Variational approximations"""

import numpy as np

import stanspike as ss

from .. import datasets
from ..costs import paper_costs
from ..outcome import paper_fit
from .common import markdown, run_peer, timed


def _against_gibbs(name: str) -> list[dict[str, object]]:
    (X, y), rows = datasets.regression(name), []
    reference = timed(ss.regress, X, y, seed=0)
    for method in ("coupled", "midsize", "skinny"):
        fit, seconds = timed(ss.regress, X, y, method=method, seed=0)
        rows.append(
            {
                "data": name,
                "method": method,
                "seconds": seconds,
                "gibbs, seconds": reference[1],
                "largest error in a probability": (fit.pip - reference[0].pip).abs().max(),
            }
        )
    return rows


def run() -> str:
    X, y, _ = datasets.paper_regression(np.random.default_rng(0), 500, 5000, 0.0)
    prior, costs = ss.Prior.paper(500, 5000), []
    cases = {
        "the iterations alone": paper_costs(X, y, prepared=True),
        "whole calls with default settings, and draws = p": {
            "paper": lambda: paper_fit(X, y, prior, method="paper", draws=5000, n_jobs=1),
            "midsize": lambda: paper_fit(X, y, prior, method="midsize", n_jobs=1),
        },
    }
    for name, runs in cases.items():
        paper, midsize = (np.median([timed(runs[key])[1] for _ in range(5)]) for key in ("paper", "midsize"))
        costs.append({"timed": name, "paper, s": paper, "midsize, s": midsize, "ratio": paper / midsize})
    X, y, theta = datasets.planted(np.random.default_rng(0), 1000, 20_000, 10, 0.25, 0.6)
    susie = run_peer("susie.R", np.column_stack([y, y, y, X]), 3)
    fits = [timed(ss.regress, X, y, method="coupled", n_jobs=1) for _ in range(3)]
    found = [int((np.asarray(pip)[theta != 0] > 0.5).sum()) for pip in (fits[0][0].pip, susie["pip"])]
    return f"""At n = 500, p = 5000, on one thread: p iterations of one chain of `method="paper"` against 50 sweeps of \
midsize with a template of 100 (medians of 5).

{markdown(costs)}

At n = 1000, p = 20,000 with ten effects of ±0.25 and neighbours correlated at 0.6, on one thread, `"coupled"` takes \
{np.median([seconds for _, seconds in fits]):.2f} s for its three starts and finds {found[0]}; susieR takes \
{np.median(susie["seconds"]):.2f} s and finds {found[1]}.

Against `"gibbs"` on real data, with the default prior:

{markdown([row for name in ("diabetes64", "n3finemapping", "riboflavin") for row in _against_gibbs(name)])}"""
