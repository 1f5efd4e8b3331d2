"""Cox and ordinal fits: against Stan and R, and whether their check of proportionality works."""

import numpy as np
import pandas as pd

import stanspike as ss

from .. import datasets, faults
from ..benchmarks.common import r_has, run_peer
from ..outcome import Outcome, quietly

BRIEF = {"chains": 2, "tolerance": 0.04}
R_PACKAGES = {"cox": "survival", "ordinal": "MASS"}


def _data(family: str, rng: np.random.Generator, eta: np.ndarray, ticks: int = 0) -> dict[str, object]:
    if family == "cox":
        return dict(zip(("y", "event"), datasets.survival(rng, eta, ticks), strict=True)) | {"family": family}
    return {"y": datasets.response(rng, family, eta), "family": family}


def _beside_stan(outcome: Outcome, family: str) -> None:
    X = datasets.correlated(rng := np.random.default_rng(1), 60, 3, 0.6)
    options = _data(family, rng, X @ [0.5, 0, -0.3], ticks=4) | {"seed": 0, "checks": False}
    fit, stan = (quietly(ss.regress, X, method=method, **options) for method in ("gibbs", "stan"))
    with faults.wrong_acceptance_ratio():
        wrong = quietly(ss.regress, X, **options)
    gap = (fit.pip - stan.pip).abs().max()
    outcome.criteria[f"{family} agrees with Stan (within {gap:.3f})"] = ss.compare(fit, stan).passed
    outcome.controls[f"a wrong acceptance ratio, {family}"] = not ss.compare(wrong, stan).passed


def _beside_r(outcome: Outcome, family: str, seeds: int) -> None:
    gaps = []
    for seed in range(seeds):
        X = datasets.correlated(rng := np.random.default_rng(seed), 300, 4, 0.5) * [1, 3, 1, 0.5] + [0, 5, 0, 1]
        data = _data(family, rng, (X - X.mean(axis=0)) @ [0.8, -0.15, 0, 0.4], ticks=2)
        prior = ss.Prior(slab_variance=100)
        fit = quietly(ss.regress, X, **data, prior=prior, always=range(4), draws=1000, seed=seed, checks=False)
        draws = fit.draws().join(fit.parameter_draws().filter(like="cutpoint"))
        peer = run_peer("ranks.R", np.column_stack([data["y"], data.get("event", data["y"]), X]), family)
        errors = np.array(peer["errors"])
        gaps.append([((draws.mean() - peer["estimates"]) / errors).abs().max(), (draws.std() / errors - 1).abs().max()])
    (mean, width), name = np.max(gaps, axis=0), "coxph, under heavy ties" if family == "cox" else "polr"
    outcome.criteria[f"means within 0.3 standard errors of {name} ({mean:.2f})"] = mean < 0.3
    outcome.criteria[f"widths within 12% of {name} ({width:.1%})"] = width < 0.12


def _flagged(family: str, broken: bool, seed: int) -> bool:
    """If ``broken``, x0 changes the response's spread: the hazards cross, and the odds differ by cut."""
    X = datasets.correlated(rng := np.random.default_rng([seed, broken]), 500, 20, 0.3)
    eta, spread = 0.5 * X[:, 5] - 0.4 * X[:, 10], np.exp(0.35 * X[:, 0] * broken)
    if family == "cox":
        time, end = (rng.exponential(size=500) * np.exp(-eta)) ** spread, rng.exponential(3, 500)
        data = {"y": np.minimum(time, end), "event": time <= end}
    else:
        data = {"y": np.digitize(eta + spread * rng.logistic(size=500), [-1.5, -0.3, 0.5, 2])}
    check = quietly(ss.regress, X, **data, family=family, seed=seed, **BRIEF).checks.loc["proportional"]
    return "x0" in check["variables"] if broken else not check["passed"]


def run(quick: bool) -> Outcome:
    repeats = 5 if quick else 200
    outcome = Outcome(
        "Survival and ordinal responses",
        "Against Stan at n = 60; against R, where it is installed, with every column in always and a wide slab. The "
        f"check of proportionality is tried on {repeats} data sets (500 × 20) that follow the model, and as many that "
        "do not.",
    )
    rows = []
    for family in ("cox", "ordinal"):
        _beside_stan(outcome, family)
        if r_has(R_PACKAGES[family]):
            _beside_r(outcome, family, 1 if quick else 10)
        sound, broken = (np.mean([_flagged(family, own, seed) for seed in range(repeats)]) for own in (False, True))
        rows.append({"family": family, "flagged when sound": sound, "named when broken": broken})
        outcome.criteria[
            f"{family}: the check names the column ({broken:.0%}), and is quiet otherwise ({sound:.1%})"
        ] = broken >= 0.6 and sound <= max(0.03, 1 / repeats)
    outcome.tables.append(pd.DataFrame(rows))
    return outcome
