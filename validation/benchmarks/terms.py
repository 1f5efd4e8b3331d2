"""Groups, survival and ordinal responses"""

import numpy as np

import stanspike as ss

from .. import datasets
from .common import markdown, timed


def _pair(name: str, ours: dict[str, object], plain: dict[str, object]) -> dict[str, object]:
    runs = [[timed(ss.regress, **own, seed=seed) for own in (ours, plain)] for seed in range(3)]
    seconds = np.median([[own for _, own in pair] for pair in runs], axis=0)
    converged = all(fit.converged for pair in runs for fit, _ in pair)
    return {
        "fit": name,
        "seconds": seconds[0],
        "beside, s": seconds[1],
        "ratio": np.divide(*seconds),
        "converged": converged,
    }


def run() -> str:
    rng, rows = np.random.default_rng(0), []
    X = datasets.correlated(rng, 1000, 2500, 0.6)
    groups = {f"g{k}": list(range(5 * k, 5 * k + 5)) for k in range(500)}
    for name, columns in (
        ("whole groups", np.add.outer(np.arange(5) * 500, np.arange(5)).ravel()),
        ("lone columns", np.arange(10) * 250),
    ):
        eta = X[:, columns] @ rng.choice([-1, 1], len(columns)) * (1 / np.sqrt(len(columns)))
        for family in ("gaussian", "binomial")[: 1 + (name == "lone columns")]:
            plain = {
                "X": X,
                "y": datasets.response(rng, family, eta * (1 if family == "gaussian" else 2)),
                "family": family,
            }
            rows.append(
                _pair(f"500 groups, {family}, effects in {name}; beside no groups", plain | {"groups": groups}, plain)
            )
    X, _, theta = datasets.planted(rng, 1000, 5000, 10, 0.4, 0.6)
    binary = {"X": X, "y": datasets.response(rng, "binomial", 1.5 * X @ theta), "family": "binomial"}
    time, event = datasets.survival(rng, 0.75 * X @ theta)
    rows.append(_pair("Cox; beside binomial", {"X": X, "y": time, "event": event, "family": "cox"}, binary))
    ordinal = binary | {"y": datasets.response(rng, "ordinal", 1.5 * X @ theta), "family": "ordinal"}
    rows.append(_pair("ordinal; beside binomial", ordinal, binary))
    return f"""Default fits on both cores at n = 1000, with neighbours correlated at 0.6 (medians of 3 seeds). The \
groups have 5 columns each, and the effects fill 5 of them or lie in 10 lone columns. The Cox and ordinal fits have \
p = 5000 and ten effects.

{markdown(rows)}"""
