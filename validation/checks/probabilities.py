"""Inclusion probabilities mean what they say at p = 1000."""

import numpy as np
import pandas as pd
from scipy import stats

import stanspike as ss

from .. import datasets
from ..outcome import Outcome, quietly

EDGES = np.array([0, 0.02, 0.1, 0.3, 0.6, 0.9, 1.0001])


def _study(repeats: int, believed: float) -> pd.DataFrame:
    sums = np.zeros((repeats, 3, len(EDGES) - 1))
    for seed in range(repeats):
        rng = np.random.default_rng([7, seed])
        X = stats.zscore(datasets.correlated(rng, 200, 1000, 0.7))
        delta = rng.random(1000) < 0.008
        y = X @ (delta * rng.normal(0, np.sqrt(0.15), 1000)) + rng.standard_normal(200)
        pip = quietly(ss.regress, X, y, prior=ss.Prior(believed, slab_variance=0.15), tolerance=0.03, seed=seed).pip
        sums[seed] = [np.histogram(pip, EDGES, weights=weights)[0] for weights in (None, pip, 1.0 * delta)]
    count, stated, true = sums.sum(axis=0)
    # Variables of one data set are dependent, so the error comes from the data sets' totals.
    error = np.sqrt(((sums[:, 2] - sums[:, 1]) ** 2).sum(axis=0) + 1)
    return pd.DataFrame(
        {
            "from": EDGES[:-1],
            "variables": count.astype(int),
            "mean probability": stated / count,
            "share true": true / count,
            "z": (true - stated) / error,
        }
    )


def run(quick: bool) -> Outcome:
    repeats = 60 if quick else 400
    outcome = Outcome(
        "Inclusion probabilities are calibrated at p = 1000",
        f"{repeats} data sets (n = 200, neighbouring "
        "columns correlated at 0.7) are drawn from the prior. Among variables given a probability, that "
        "share should have an effect.",
    )
    table, dense = _study(repeats, 0.008), _study(25, 0.03)
    axes = outcome.panels()
    axes.plot([0, 1], [0, 1], "k:")
    for own, label in ((table, "the prior that made the data"), (dense, "a dense prior (control)")):
        axes.plot(own["mean probability"], own["share true"], "o-", label=label)
    axes.set(xlabel="inclusion probability", ylabel="share with an effect")
    axes.legend(fontsize=8)
    outcome.tables.append(table)
    worst, control = table["z"].abs().max(), dense["z"].abs().max()
    outcome.criteria[f"every bin is within 3.3 standard errors (largest {worst:.1f})"] = worst < 3.3
    outcome.controls[f"a dense prior ({control:.1f} standard errors)"] = control > 3.3
    return outcome
