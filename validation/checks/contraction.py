"""The contraction rate √(s log p / n)."""

from dataclasses import replace

import numpy as np
import pandas as pd

import stanspike as ss

from .. import datasets
from ..conditions import Conditions, throughout
from ..outcome import MET, Outcome, hypotheses, paper_fit, slope


def _error(n: int, p: int, s: int, size: float, repeats: int, stiff: bool = False) -> dict[str, object]:
    prior, errors, conditions = ss.Prior.paper(n, p), [], []
    for seed in range(repeats):
        X, y, theta = datasets.planted(np.random.default_rng([n, p, s, seed]), n, p, s, size)
        fit = paper_fit(X, y, replace(prior, slab_variance=1 / n) if stiff else prior, chains=2, draws=200)
        errors.append(np.sqrt((fit.summary()["sd"] ** 2 + (fit.coef - theta) ** 2).sum()))
        conditions.append(Conditions(X, y, theta, 2).basic())
    return {
        "n": n,
        "p": p,
        "s": s,
        "log p": np.log(p),
        "error": np.mean(errors),
        "error / rate": np.mean(errors) / np.sqrt(s * np.log(p) / n),
        "hypotheses": hypotheses(throughout(conditions)),
    }


def run(quick: bool) -> Outcome:
    repeats = 8 if quick else 60
    outcome = Outcome(
        "Contraction: error against n, s and log p",
        "The root posterior mean of ‖θ − θ*‖² under the "
        f"paper's prior, averaged over {repeats} data sets. The bound's constant is unknown, so this tests "
        "the rate √(s log p / n). Effects of 1 are always found and their error does not grow with p; the "
        "panel for p has the hardest effects, of √(4 log p / n). The restricted eigenvalue cannot be evaluated.",
    )
    sizes = (200, 400, 800, 1600, 3200)
    series = {
        "n": (-0.5, [_error(n, 300, 5, 1.0, repeats) for n in sizes]),
        "s": (0.5, [_error(800, 300, s, 1.0, repeats) for s in (3, 6, 12, 24)]),
        "log p": (0.5, [_error(400, p, 8, np.sqrt(4 * np.log(p) / 400), repeats) for p in (30, 100, 600, 5000)]),
    }
    for (name, (expected, rows)), axes in zip(series.items(), outcome.panels(3), strict=True):
        outcome.tables.append(table := pd.DataFrame(rows))
        measured, margin = slope(table[name], table["error"]), 0.2 if name == "log p" else 0.1
        axes.plot(np.log(table[name]), np.log(table["error"]), "o-")
        axes.set(xlabel=f"log {name}", ylabel="log error", title=f"slope {measured:.2f}")
        text = f"the slope on {name} is {measured:.3f}, within {margin} of {expected}"
        outcome.criteria[text] = abs(measured - expected) < margin and (table["hypotheses"] == MET).all()
    stiff = slope(sizes, [_error(n, 300, 5, 1.0, 2, stiff=True)["error"] for n in sizes])
    outcome.controls[f"a slab with ρ1 = n (slope on n {stiff:.2f})"] = abs(stiff + 0.5) > 0.1
    return outcome
