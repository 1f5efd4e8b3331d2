"""Fine-mapping beside susieR"""

import numpy as np

import stanspike as ss

from .. import datasets, loci
from .common import markdown, run_peer, timed

RESPONSES = 100


def _score(name: str, sets: list[list[list[int]]], truths: list[set[int]], seconds: list[float]) -> dict[str, object]:
    return {"method": name} | loci.score(sets, truths) | {"median seconds": np.median(seconds)}


def run() -> str:
    X, rng = datasets.regression("n3finemapping")[0].to_numpy(), np.random.default_rng(0)
    truths, responses = [], []
    for k in range(RESPONSES):
        effects = rng.choice(X.shape[1], 1 + k % 5, replace=False)
        signal, share = X[:, effects] @ rng.standard_normal(len(effects)), (0.05, 0.1, 0.2, 0.4)[k // 5 % 4]
        responses.append(signal / signal.std() * np.sqrt(share / (1 - share)) + rng.standard_normal(len(X)))
        truths.append(set(effects.tolist()))
    fits = [timed(ss.regress, X, y, seed=0, n_jobs=1) for y in responses]
    ours = [loci.positions(fit.credible_sets()) for fit, _ in fits]
    susie = run_peer("susie.R", np.column_stack([*responses, X]), RESPONSES)
    rows = [
        _score("stanspike", ours, truths, [seconds for _, seconds in fits]),
        _score("susieR", susie["sets"], truths, susie["seconds"]),
    ]
    return f"""{RESPONSES} responses simulated on n3finemapping's genotypes, with one to five normal effects that \
explain 5% to 40% of the variance. Coverage is the share of 95% credible sets that hold an effect, and power the \
share of effects that some set holds. Both run with their defaults on one core; \
{sum(fit.converged for fit, _ in fits)} of our fits converged.

{markdown(rows)}"""
