"""Sparse PCA under unequal noise, its checks, and its mixing over rotations."""

from collections import Counter
from contextlib import nullcontext
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.signal import lfilter
from sklearn.datasets import load_breast_cancer

import stanspike as ss

from .. import datasets, faults
from ..outcome import Outcome, plausible, quietly, spread_out
from . import pca

PRIOR = ss.Prior(ss.Beta(3, 3), slab_variance=ss.InvGamma(4, 6))
CALIBRATED = [("separate", 1), ("separate", 2), ("common", 2)]
SETTINGS = [(5, 100), (20, 100), (5, 1000)]
BINS = 8


def _fit(X: Any, count: int = 1, **options: Any) -> ss.Components:
    return quietly(ss.sparse_pca, X, count, **{"n_jobs": 1, "max_steps": 2_000_000} | options)


def _ranks(noise: str, count: int, seed: int, faulty: bool) -> dict[str, int]:
    """Of quantities that neither the components' order nor their signs change. The prior on the noise's scale is
    invariant, so any true scale serves.
    """
    rng, n, p = np.random.default_rng([seed, count]), 25, 6
    variances = datasets.separate_noise(rng, n - 1, p) if noise == "separate" else np.ones(p)
    theta = (rng.random((p, count)) < rng.beta(3, 3, count)) * rng.standard_normal((p, count))
    theta *= np.sqrt(6 / rng.gamma(4, size=count) * variances[:, None])
    X = rng.standard_normal((n, count)) @ theta.T + np.sqrt(variances) * rng.standard_normal((n, p))
    with faults.wrong_noise_prior() if faulty else nullcontext():
        fit = _fit(X, count, prior=PRIOR, noise=noise, chains=1, draws=63 * 40, seed=seed, checks=False)
    posterior = fit.to_arviz().posterior
    drawn, noises = (posterior[name].to_numpy()[0, 39::40] for name in ("loading", "noise_variance"))
    units = np.concatenate([[theta / np.maximum(np.linalg.norm(theta, axis=0), 1e-300)], drawn])
    quantities = {
        "size": (units != 0).sum(axis=(1, 2)),
        "shared": (units != 0).all(axis=2).sum(axis=1),
        "loading": (units[:, 0] ** 2).sum(axis=1).round(12),
        "fit to data": np.einsum("djk,ji,dik->d", units, np.corrcoef(X.T), units).round(12),
        "noise": np.append(variances.mean(), noises),
    }
    return {name: (own[1:] < own[0]).sum() + rng.integers((own == own[0]).sum()) for name, own in quantities.items()}


def _p_values(noise: str, count: int, repeats: int, faulty: bool = False) -> pd.Series:
    ranks = pd.DataFrame(spread_out(_ranks, [(noise, count, seed, faulty) for seed in range(repeats)]))
    return ranks.apply(lambda own: stats.chisquare(np.bincount(own * BINS // 64, minlength=BINS)).pvalue)


def _calibration(outcome: Outcome, quick: bool) -> None:
    repeats = 6 * BINS if quick else 1000  # the χ² test wants over five ranks in a bin
    rows = [{"model": own[0], "components": own[1], **_p_values(*own, repeats)} for own in CALIBRATED]
    outcome.tables.append(table := pd.DataFrame(rows))
    smallest, floor = table.iloc[:, 2:].min(axis=None), 0.01 / table.iloc[:, 2:].size
    outcome.criteria[f"ranks are uniform (smallest p-value {smallest:.3f})"] = smallest > floor
    wrong = _p_values("separate", 1, 100, faulty=True).min()
    outcome.controls[f"a wrong prior on the noise (p-value {wrong:.0e})"] = wrong < floor


def one_unequal(seed: int) -> dict[str, bool]:
    X = datasets.unequal_component(np.random.default_rng(seed))
    plain, mended = (_fit(X, noise=own, seed=seed) for own in ("common", "separate"))
    before, after = (set(np.flatnonzero(own.pip["PC1"] > 0.5)) for own in (plain, mended))
    return {
        "plain wrong": (wrong := before != set(range(8))),
        "and advised": wrong and "noise='separate'" in plain.checks.loc["noise", "advice"],
        "exact support": after == set(range(8)),
        "true found": len(after & set(range(8))),
        "false found": len(after - set(range(8))),
        "trusted": mended.trusted,
    }


def one_common(strength: int, n: int, seed: int) -> dict[str, Any]:
    fits = {own: _fit(pca.data(strength, n, seed), noise=own, seed=seed) for own in ("common", "separate")}
    errors = {name: pca.error(own.loadings["PC1"].to_numpy()) for name, own in fits.items()}
    return {"ϑ": strength, "n": n, **errors}


def one_checked(fault: str, seed: int) -> dict[str, Any]:
    """One or two components of 4 to 10 columns each. A fit is wrong if it gives another column over 0.9."""
    rng = np.random.default_rng([seed, *fault.encode()])
    n, p, count = int(rng.choice([50, 200, 1000])), int(rng.integers(25, 120)), int(rng.integers(1, 3))
    theta = np.zeros((count, p))
    for k, size in enumerate(rng.integers(4, 11, count)):
        theta[k, 10 * k : 10 * k + size] = rng.uniform(0.6, 1.5, size) * rng.choice([-1, 1], size)
    X = datasets.spiked(rng, n, theta)
    if fault == "series":
        X = lfilter([1], [1, -rng.uniform(0.6, 0.95)], X, axis=0)
    elif fault == "wild rows":
        X /= np.sqrt(rng.chisquare(3, (n, 1)) / 3)
    fit = _fit(X, count, seed=seed)
    failed = list(fit.checks.query("not passed").index)
    wrong = bool((fit.pip.to_numpy()[~theta.any(axis=0)] > 0.9).any())
    return {"fault": fault, "warned": bool(failed), "wrong": wrong, "and flagged": wrong and bool(failed), "by": failed}


def _noise(outcome: Outcome, quick: bool) -> None:
    repeats = 6 if quick else 100
    sums = pd.DataFrame(spread_out(one_unequal, [(seed,) for seed in range(repeats)])).sum()
    text = (
        f"noise='separate' finds {sums['true found']} of {8 * repeats} true columns, and {sums['false found']} others"
    )
    outcome.criteria[text] = plausible(8 * repeats - sums["true found"] + sums["false found"], 8 * repeats, 0.05, quick)
    text = f"{sums['and advised']} of {sums['plain wrong']} wrong plain fits are told of it"
    outcome.criteria[text] = plausible(sums["plain wrong"] - sums["and advised"], sums["plain wrong"], 0.1, quick)
    outcome.controls["the plain fits under unequal noise"] = sums["plain wrong"] > repeats / 2
    jobs = [(*own, seed) for own in SETTINGS[: 1 if quick else 3] for seed in range(10 if quick else 60)]
    errors = pd.DataFrame(spread_out(one_common, jobs)).groupby(["ϑ", "n"]).mean().reset_index()
    ratio = (errors["separate"] / errors["common"]).max()
    outcome.criteria[f"under common noise its error is at most {ratio:.3f} times the plain fit's"] = ratio < 1.1
    jobs = [(own, seed) for own in ("none", "series", "wild rows") for seed in range(repeats * (1 + (own == "none")))]
    runs = pd.DataFrame(spread_out(one_checked, jobs))
    checked = runs.drop(columns="by").groupby("fault").sum()
    warned, (wrong, flagged) = checked.loc["none", "warned"], checked.drop("none").sum()[["wrong", "and flagged"]]
    outcome.criteria[f"{warned} of {2 * repeats} clean fits warn"] = plausible(warned, 2 * repeats, 0.05, quick)
    text = f"{flagged} of {wrong} wrong fits to series and to wild rows are flagged"
    outcome.criteria[text] = plausible(wrong - flagged, wrong, 0.1, quick)
    causes = pd.DataFrame([Counter(runs.query("fault == 'none'")["by"].sum())])
    outcome.tables += [sums.to_frame().T, errors, checked.reset_index(), causes]


def _rotations(outcome: Outcome, quick: bool) -> None:
    cases, rows = {"breast cancer": (load_breast_cancer().data, 2)}, []
    if datasets.DATA.is_dir() and not quick:
        cases["stocks"] = datasets.stock_returns(), 3
    for name, (X, count) in cases.items():
        for noise in ("common", "separate"):
            fits = [quietly(ss.sparse_pca, X, count, scale=True, noise=noise, seed=k) for k in range(2 if quick else 4)]
            gaps = {own: np.ptp([getattr(fit, own) for fit in fits], axis=0).max() for own in ("pip", "loadings")}
            rows.append({"data": name, "noise": noise, "converged": all(fit.converged for fit in fits), **gaps})
    outcome.tables.append(table := pd.DataFrame(rows))
    text = f"dense components converge, and seeds differ by at most {table['pip'].max():.3f} in a probability"
    outcome.criteria[text] = table["converged"].all() and table["pip"].max() < 0.08 and table["loadings"].max() < 0.02


def run(quick: bool) -> Outcome:
    outcome = Outcome(
        "Components under unequal noise, and their rotations",
        "Simulation-based calibration at n = 25, p = 6, with χ² p-values; a component of 8 among 300 columns whose "
        "noise differs; the paper's experiment under both models; the checks; and real data from several seeds.",
    )
    for part in (_calibration, _noise, _rotations):
        part(outcome, quick)
    return outcome
