"""The cost of checks and of dependence"""

from typing import Any
from unittest import mock

import numpy as np
from scipy.signal import lfilter

import stanspike as ss
from stanspike.models.regression import model, pipeline

from .. import datasets
from .common import markdown, timed

SHAPES = [(300, 100), (1000, 100), (1000, 1000), (10_000, 100), (100_000, 50), (100_000, 500), (1000, 100_000)]


def _plain(X: np.ndarray, y: np.ndarray, **options: Any) -> tuple[float, float]:
    """The seconds of a fit without its checks, and of the checks within the same call."""
    spent = []

    def watched(module: Any, name: str) -> Any:
        function = getattr(module, name)

        def call(*arguments: Any) -> Any:
            result, seconds = timed(function, *arguments)
            spent.append(seconds)
            return result

        return mock.patch.object(module, name, call)

    with watched(pipeline, "check"), watched(model, "missing_dimensions"):
        whole = timed(ss.regress, X, y, **options)[1]
    return whole - sum(spent), sum(spent)


def run() -> str:
    rows = []
    for n, p in SHAPES:
        rng, seeds = np.random.default_rng(0), range(3 if n * p > 1e7 else 7)
        X, y, _ = datasets.planted(rng, n, p, 5, 0.3, 0.6)
        fit, checks = np.median([_plain(X, y, seed=seed) for seed in seeds], axis=0)
        row = {"n": n, "p": p, "fit, s": fit, "its checks, ms": 1000 * checks, "share": checks / fit}
        labels, times = np.arange(n) // 20, np.arange(n)
        levels, drift = rng.normal(size=n)[labels], lfilter([0.6], [1, -0.8], rng.normal(size=n))
        signal = X[:, :: p // 5] @ np.full(5, 0.3)
        for name, (noise, related) in {
            "clusters": (levels + rng.normal(size=n), {"clusters": labels}),
            "time": (drift, {"time": times}),
            "both": (levels + drift, {"clusters": labels, "time": times}),
        }.items():
            seconds = [timed(ss.regress, X, signal + noise, seed=seed, **related)[1] for seed in seeds]
            row[f"`{name}`" if name != "both" else name] = np.median(seconds) / (fit + checks)
        rows.append(row)
    return f"""Default Gaussian fits on both cores, with five effects of 0.3 and neighbours correlated at 0.6 \
(medians of 3 to 7 seeds). The last three columns are the time with clusters of 20, an AR(1) series or both, over \
that of a plain fit to independent noise, checks included.

{markdown(rows)}"""
