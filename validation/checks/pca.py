"""The paper's sparse PCA experiment."""

import numpy as np
import pandas as pd
from sklearn.decomposition import PCA, SparsePCA
from sklearn.utils.parallel import Parallel, delayed

import stanspike as ss

from .. import datasets
from ..outcome import Outcome, quietly

P, SETTINGS, ALPHAS = 1000, [(5, 100), (5, 1000), (20, 100), (20, 1000)], (1, 2, 3, 5, 8)
THETA = np.pad([0.5, 0.5, 0, 0.5, 0.5], (0, P - 5))
SUPPORT = np.flatnonzero(THETA)


def error(vector: np.ndarray, theta: np.ndarray = THETA) -> float:
    """‖vv' − θθ'‖₂ for unit vectors, which is the sine of their angle."""
    return float(np.sqrt(max(1 - (vector @ theta) ** 2 / max(vector @ vector, 1e-300), 0)))


def data(strength: float, n: int, seed: int) -> np.ndarray:
    return datasets.spiked(np.random.default_rng([strength, n, seed]), n, np.sqrt(strength) * THETA[None])


def peer(X: np.ndarray, alpha: float) -> float:
    return error(SparsePCA(1, alpha=alpha, method="cd", random_state=0).fit(X).components_[0])


def _replicate(X: np.ndarray, alpha: float | None, prior: ss.Prior | None = None) -> dict[str, float]:
    fit, oracle = quietly(ss.sparse_pca, X, prior=prior, seed=0), np.zeros(P)
    oracle[SUPPORT], table = PCA(1).fit(X[:, SUPPORT]).components_[0], fit.summary(0.9).iloc[SUPPORT]
    row = {
        "spiked": error(fit.loadings["PC1"].to_numpy()),
        "true support": error(oracle),
        "coverage": ((table["lower"] <= 0.5) & (table["upper"] >= 0.5)).mean(),
    }
    if alpha is not None:
        row["regression"] = error(quietly(ss.sparse_pca, X, method="regression", seed=0).loadings["PC1"].to_numpy())
        row |= {"PCA": error(PCA(1, random_state=0).fit(X).components_[0]), "SparsePCA": peer(X, alpha)}
    return row


def run(quick: bool) -> Outcome:
    repeats, settings = (20, SETTINGS[::2]) if quick else (100, SETTINGS)
    margin = 0.1 if quick else 0.05  # 80 intervals give a coverage only to ±0.035
    tuning = 1 if quick else 3  # data sets that choose alpha; the other methods are shown, but not judged
    compared = tuning if quick else repeats
    outcome = Outcome(
        "Sparse PCA: the paper's experiment",
        f"Projection error ‖vv' − θ*θ*'‖₂ at p = {P}, averaged over "
        f"{repeats} data sets, with the coverage of 90% intervals for the four non-zero loadings. SparsePCA "
        f"has whichever alpha of {ALPHAS} is closest to the truth on {tuning} of the data sets. "
        f"The other methods run on {compared}.",
    )
    rows = []
    for (strength, n), axes in zip(settings, outcome.panels(2, rows=len(settings) // 2).flat, strict=True):
        misses = [sum(peer(data(strength, n, seed), own) for seed in range(tuning)) for own in ALPHAS]
        alpha = ALPHAS[np.argmin(misses)]
        jobs = (
            delayed(_replicate)(data(strength, n, seed), alpha if seed < compared else None) for seed in range(repeats)
        )
        table = pd.DataFrame(Parallel(n_jobs=1 if quick else -1)(jobs))
        errors = table.drop(columns="coverage")
        axes.boxplot([own.dropna() for _, own in errors.items()], tick_labels=errors.columns, orientation="horizontal")
        axes.set(xscale="log", title=f"ϑ = {strength}, n = {n}")
        rows.append({"ϑ": strength, "n": n, **errors.mean(), "alpha": alpha, "coverage": table["coverage"].mean()})
        ratio, coverage = rows[-1]["spiked"] / rows[-1]["true support"], rows[-1]["coverage"]
        text = (
            f"ϑ = {strength}, n = {n}: the error is {ratio:.2f} of the true support's (at most 1.25), "
            f"and coverage {coverage:.3f} is within {margin} of 0.9"
        )
        outcome.criteria[text] = ratio <= 1.25 and abs(coverage - 0.9) <= margin
    outcome.tables.append(pd.DataFrame(rows))
    dense = _replicate(data(5, 100, 0), None, ss.Prior(0.9))
    outcome.controls[f"a dense prior (error {dense['spiked'] / dense['true support']:.1f} of the true support's)"] = (
        dense["spiked"] > 1.25 * dense["true support"]
    )
    return outcome
