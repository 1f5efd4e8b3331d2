"""Linear regression beside susieR and BMS"""

from typing import Any

import numpy as np

import stanspike as ss

from .. import datasets
from .common import markdown, run_peer, timed

BMS_ITERATIONS = 50_000


def _beside_susie(name: str, X: Any, y: Any, repeats: int) -> dict[str, object]:
    fits = [timed(ss.regress, X, y, seed=seed, n_jobs=1) for seed in range(5)]
    ours = np.median([seconds + timed(fit.credible_sets)[1] for fit, seconds in fits])
    susie = np.median(run_peer("susie.R", np.column_stack([y] * repeats + [X]), repeats)["seconds"])
    return {"data": name, "n": len(y), "p": X.shape[1], "stanspike, s": ours, "susieR, s": susie, "ratio": ours / susie}


def _beside_bms(name: str) -> dict[str, object]:
    X, y = datasets.regression(name)
    prior = ss.Prior(5 / X.shape[1], "g", len(y))
    truth = timed(ss.regress, X, y, prior=prior, tolerance=0.002, seed=99)[0].pip.to_numpy()
    fits = [timed(ss.regress, X, y, prior=prior, seed=seed, n_jobs=1) for seed in range(9)]
    peers = [run_peer("bms.R", np.column_stack([y, X]), 5, BMS_ITERATIONS, seed) for seed in range(3)]
    row, costs = {"data": name}, []
    for label, runs in {
        "stanspike": [(fit.pip.to_numpy(), seconds) for fit, seconds in fits],
        "BMS": [(own["pip"], own["seconds"]) for own in peers],
    }.items():
        errors, seconds = np.array([pip for pip, _ in runs]) - truth, np.mean([own for _, own in runs])
        row |= {f"{label}, s": seconds, f"{label}, largest error": np.abs(errors).max(axis=1).mean()}
        costs.append((errors**2).sum(axis=1).mean() * seconds)
    return row | {"times as efficient": costs[1] / costs[0]}


def run() -> str:
    X, y = datasets.regression("n3finemapping")
    timed(ss.regress, X, y, seed=0)  # load the kernels
    hard = np.load(datasets.DATA / "genetics" / "unmappable.npz")
    rows = [_beside_susie("n3finemapping", X, y, 5), _beside_susie("unmappable", hard["X"], hard["y"], 3)]
    return f"""Default fits to real genotypes with their credible sets, on one thread each (medians of 3 to 5). \
susieR is a variational approximation, here with L = 10.

{markdown(rows)}

BMS samples the same posterior as `Prior(5/p, "g", n)`. It makes {BMS_ITERATIONS:,} iterations (3 seeds), and \
stanspike a default run on one thread (9 seeds). Errors are in the inclusion probabilities, against a stanspike run \
to a tolerance of 0.002. Efficiency is the inverse of summed squared error times seconds.

{markdown([_beside_bms(name) for name in ("fls_growth", "diabetes64", "eyedata")])}"""
