"""The engine against enumeration against Stan."""

from itertools import product

import numpy as np
import pandas as pd

import stanspike as ss

from .. import datasets, faults
from ..outcome import Outcome, quietly

PRIORS = {
    "default": ss.Prior(),
    "known noise, capped": ss.Prior(0.3, slab_variance=1, noise_variance=1, max_size=3),
    "g slab": ss.Prior(ss.Beta(1, 2), "g", 100),
}


def _columns(quick: bool) -> int:
    """Stan sums over every model, so each column doubles its time."""
    return 6 if quick else 8


def _cases(quick: bool) -> list[tuple[str, object, object, ss.Prior, dict[str, str]]]:
    grid = list(product((0.0, 0.5, 0.9), (0.2, 0.6), PRIORS))
    p = _columns(quick)
    cases = []
    for psi, size, name in [grid[k] for k in (1, 8, 15)] if quick else grid:
        X, y, _ = datasets.planted(np.random.default_rng(1), 100, p, 2, size, psi)
        cases.append((f"ψ = {psi}, effects ±{size}, {name}", X, y, PRIORS[name], {}))
    X, y, _ = datasets.planted(np.random.default_rng(1), 100, 5, 2, 0.25, 0.5)
    cases.append(("the paper's program", X, y, ss.Prior(0.3, slab_variance=1, noise_variance=1), {"program": "paper"}))
    if datasets.DATA.is_dir():
        X, y = datasets.regression("uscrime_log")
        cases.append((f"uscrime_log, {p} columns", X.iloc[:, :p], y, ss.Prior(), {}))
    return cases


def _other_families(outcome: Outcome, quick: bool) -> None:
    rng = np.random.default_rng(2)
    X, rows = datasets.correlated(rng, 100, 4 if quick else 6, 0.7), []
    eta = 0.3 + 0.45 * X[:, 0] - 0.25 * X[:, 2]
    cases = {
        "simulated binomial": (X, rng.random(100) < 1 / (1 + np.exp(-2 * eta)), "binomial"),
        "simulated Poisson": (X, rng.poisson(np.exp(eta)), "poisson"),
    }
    tall = datasets.correlated(rng, 400 if quick else 1200, 3 if quick else 4, 0.7)
    for family in ("poisson", "binomial"):  # enough rows for leaps on the quadratic stand-in
        y = datasets.response(rng, family, tall[:, :3] @ [4, 0, 2] / np.sqrt(len(tall)))
        cases[f"{family}, n = {len(tall)}"] = tall, y, family
    if datasets.DATA.is_dir() and not quick:
        cases["pima"] = (*datasets.regression("pima"), "binomial")
    for name, case in cases.items():
        gibbs, stan = (
            quietly(ss.regress, *case, method=method, tolerance=0.005, seed=1) for method in ("gibbs", "stan")
        )
        gap, passed = (gibbs.pip - stan.pip).abs().max(), ss.compare(gibbs, stan).passed
        rows.append({"case": name, "engine, Stan": gap, "compare": "passed" if passed else "FAILED"})
        outcome.criteria[f"{name}: the engine is within 0.02 of Stan ({gap:.4f}) and compare passes"] = (
            gap < 0.02 and passed
        )
        if case[0] is tall:
            with faults.wrong_correction():
                gap = (quietly(ss.regress, *case, tolerance=0.005, seed=1).pip - stan.pip).abs().max()
            outcome.controls[f"a wrong correction of leaps, {name} (difference {gap:.2f})"] = gap > 0.02
    outcome.tables.append(pd.DataFrame(rows))


def run(quick: bool) -> Outcome:
    outcome = Outcome(
        "Engine, enumeration and Stan agree",
        f"Three routes to one posterior at n = 100, p = {_columns(quick)}, over "
        "correlation, signal and prior, each run to a Monte Carlo error of 0.005. The table gives the "
        "largest difference in any inclusion probability.",
    )
    rows, axes, cases = [], outcome.panels(), _cases(quick)
    for name, X, y, prior, stan_options in cases:
        gibbs, exact, stan = (
            quietly(ss.regress, X, y, prior=prior, method=method, tolerance=0.005, seed=1, **options)
            for method, options in (("gibbs", {}), ("exact", {}), ("stan", stan_options))
        )
        pairs = {"engine, exact": (gibbs, exact), "Stan, exact": (stan, exact), "engine, Stan": (gibbs, stan)}
        passed = all(ss.compare(*pair, alpha=0.01 / len(cases)).passed for pair in pairs.values())
        rows.append(
            {"case": name}
            | {key: (a.pip - b.pip).abs().max() for key, (a, b) in pairs.items()}
            | {"compare": "passed" if passed else "FAILED", "runner": stan.info["runner"]}
        )
        axes.plot(exact.pip, gibbs.pip - exact.pip, "C0.", exact.pip, stan.pip - exact.pip, "C1x", ms=4)
    axes.set(xlabel="exact probability", ylabel="difference", ylim=(-0.025, 0.025))
    axes.legend(["engine", "Stan"], ncols=2)
    outcome.tables.append(table := pd.DataFrame(rows))
    largest = table[list(pairs)].to_numpy().max()
    outcome.criteria[f"every probability agrees within 0.02 (largest difference {largest:.4f})"] = largest < 0.02
    outcome.criteria[f"ss.compare passes all three pairs in all {len(cases)} cases"] = (
        table["compare"] == "passed"
    ).all()
    _other_families(outcome, quick)
    for name, fault, method in (
        ("a wrong acceptance ratio", faults.wrong_acceptance_ratio, "gibbs"),
        ("a dropped determinant", faults.dropped_determinant, "exact"),
    ):
        with fault():
            wrong = quietly(ss.regress, X, y, prior=prior, method=method, tolerance=0.005, seed=1)
        gap = (wrong.pip - stan.pip).abs().max()
        outcome.controls[f"{name} (difference {gap:.2f})"] = gap > 0.02 and not ss.compare(wrong, stan).passed
    return outcome
