"""Simulation-based calibration (Talts et al., 2018), for each family that is a true likelihood."""

import numpy as np
import pandas as pd
from scipy import special, stats

import stanspike as ss

from .. import datasets, faults
from ..outcome import Outcome, quietly

PRIOR = ss.Prior(ss.Beta(2, 4), slab_variance=ss.InvGamma(4, 0.6))
FAMILIES = ("gaussian", "binomial", "poisson", "negative_binomial")
BINS = 8


def _ranks(family: str, seed: int) -> dict[str, int]:
    """The rank of the truth among 63 spaced draws, ties broken at random.

    σ² and the Gaussian intercept have invariant priors, under which ranks are uniform at any fixed true value.
    """
    rng = np.random.default_rng([seed, *family.encode()])
    X = stats.zscore(datasets.correlated(rng, 40, 6, 0.6))
    truth = {"slab_variance": 0.6 / rng.gamma(4)}
    theta = (rng.random(6) < rng.beta(2, 4)) * rng.normal(0, np.sqrt(truth["slab_variance"]), 6)
    eta = X @ theta
    if family == "gaussian":
        truth |= {"noise_variance": 1.0, "intercept": 0.0}
        y = rng.normal(eta)
    elif family == "binomial":
        y = rng.binomial(1, special.expit(eta))
    elif family == "poisson":
        y = rng.poisson(np.exp(eta))
    else:
        truth["dispersion"] = np.exp(rng.normal(0, 2))
        y = rng.poisson(np.exp(eta) * rng.gamma(1 / truth["dispersion"], truth["dispersion"], 40))
    if np.ptp(y) == 0:  # refused; leaving it out depends on the data alone, so the ranks stay uniform
        return {}
    fit = quietly(ss.regress, X, y, family, PRIOR, intercept=family == "gaussian", chains=1, draws=252, seed=seed)
    coefficients, draws = fit.draws().to_numpy()[3::4], fit.parameter_draws().iloc[3::4]
    draws = draws.assign(coefficient=coefficients[:, 0], fit_to_data=coefficients @ X.T @ y)
    truth |= {"model_size": np.count_nonzero(theta), "coefficient": theta[0], "fit_to_data": eta @ y}
    return {
        name: (draws[name] < value).sum() + rng.integers((draws[name] == value).sum() + 1)
        for name, value in truth.items()
    }


def _study(family: str, repeats: int) -> tuple[pd.DataFrame, pd.Series]:
    ranks = pd.DataFrame([_ranks(family, seed) for seed in range(repeats)]).dropna().astype(int)
    counts = ranks.apply(lambda own: np.bincount(own * BINS // 64, minlength=BINS))
    return counts, counts.apply(lambda own: stats.chisquare(own).pvalue)


def run(quick: bool) -> Outcome:
    repeats = 120 if quick else 1500
    outcome = Outcome(
        "Simulation-based calibration",
        f"{repeats} data sets a family (n = 40, p = 6) are drawn from the "
        "prior, with q and v random too. If the sampler is right, the truth's rank among its draws is "
        "uniform. The table gives χ² p-values.",
    )
    rows = []
    for family, axes in zip(FAMILIES, np.atleast_1d(outcome.panels(len(FAMILIES))), strict=True):
        counts, p_values = _study(family, repeats)
        rows.append({"family": family, **p_values})
        axes.plot(counts / counts.mean(), lw=1)
        axes.set(title=family, xlabel="rank bin", ylim=(0, 2))
        floor = 0.01 / len(p_values) / len(FAMILIES)
        outcome.criteria[f"{family} ranks are uniform (smallest p-value {p_values.min():.3f})"] = p_values.min() > floor
        with faults.wrong_acceptance_ratio(20):
            smallest = _study(family, 120 if family == "gaussian" else 30)[1].min()
        outcome.controls[f"a wrong acceptance ratio, {family} (p-value {smallest:.0e})"] = smallest < floor
    outcome.figures[0].supylabel("count / expected", fontsize=10)
    outcome.tables.append(pd.DataFrame(rows))
    return outcome
