"""Simulation-based calibration (Talts et al., 2018), for each family that is a true likelihood."""

from itertools import count, islice

import numpy as np
import pandas as pd
from scipy import special, stats

import stanspike as ss

from .. import datasets, faults
from ..outcome import Outcome, quietly, spread_out

PRIOR = ss.Prior(ss.Beta(2, 4), slab_variance=ss.InvGamma(4, 0.6))
#: With 400 rows the general engine leaps on its quadratic stand-in.
CASES = [(family, 40) for family in ("gaussian", "binomial", "poisson", "negative_binomial")]
CASES += [("cox", 40), ("ordinal", 40), ("binomial", 400), ("poisson", 400), ("cox", 400)]
BINS = 8


def _ordinal(rng: np.random.Generator, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Four categories, with the cutpoints' level drawn as if from a flat prior. A constant if one is empty."""
    cuts = rng.uniform(-12, 12) + np.append(0, rng.exponential(4, 2).cumsum())
    y = np.digitize(rng.logistic(eta), cuts)
    return y * (len(set(y)) == 4), cuts


def _ranks(family: str, n: int, seed: int) -> dict[str, int]:
    """The rank of the truth among 63 spaced draws, ties broken at random.

    σ² and the Gaussian intercept have invariant priors, under which ranks are uniform at any fixed true value.
    """
    rng = np.random.default_rng([seed, *family.encode()])
    X = stats.zscore(datasets.correlated(rng, n, 6, 0.6))
    truth = {"slab_variance": 0.6 / rng.gamma(4)}
    theta = (rng.random(6) < rng.beta(2, 4)) * rng.normal(0, np.sqrt(truth["slab_variance"]), 6)
    eta, event = X @ theta, None
    if family == "gaussian":
        truth |= {"noise_variance": 1.0, "intercept": 0.0}
        y = rng.normal(eta)
    elif family == "binomial":
        y = rng.binomial(1, special.expit(eta))
    elif family == "poisson":
        y = rng.poisson(np.exp(eta))
    elif family == "cox":  # the ranks of uncensored times have exactly the partial likelihood
        y, event = stats.rankdata(rng.exponential(np.exp(-eta))), 1
    elif family == "ordinal":
        y, cuts = _ordinal(rng, eta)
        truth |= {"cutpoint_1": cuts[0], "cutpoint_3": cuts[2]}
    else:
        truth["dispersion"] = np.exp(rng.normal(0, 2))
        y = rng.poisson(np.exp(eta) * rng.gamma(1 / truth["dispersion"], truth["dispersion"], n))
    if np.ptp(y) == 0:  # refused; leaving it out depends on the data alone, so the ranks stay uniform
        return {}
    fit = quietly(
        ss.regress, X, y, family, PRIOR, intercept=family == "gaussian", event=event, chains=1, draws=252, seed=seed
    )
    coefficients, draws = fit.draws().to_numpy()[3::4], fit.parameter_draws().iloc[3::4]
    draws = draws.assign(coefficient=coefficients[:, 0], fit_to_data=coefficients @ X.T @ y)
    truth |= {"model_size": np.count_nonzero(theta), "coefficient": theta[0], "fit_to_data": eta @ y}
    return {
        name: (draws[name] < value).sum() + rng.integers((draws[name] == value).sum() + 1)
        for name, value in truth.items()
    }


def _study(family: str, n: int, repeats: int, here: bool = False) -> tuple[pd.DataFrame, pd.Series]:
    """A deliberate fault needs the fits to run ``here``."""
    found, seeds = [], count()
    while len(found) < repeats:
        jobs = [(family, n, seed) for seed in islice(seeds, repeats - len(found))]
        found += filter(None, spread_out(_ranks, jobs, here))
    ranks = pd.DataFrame(found)
    counts = ranks.apply(lambda own: np.bincount(own * BINS // 64, minlength=BINS))
    return counts, counts.apply(lambda own: stats.chisquare(own).pvalue)


def run(quick: bool) -> Outcome:
    repeats = 120 if quick else 1500
    outcome = Outcome(
        "Simulation-based calibration",
        f"{repeats} data sets a case (p = 6) are drawn from the "
        "prior, with q and v random too. If the sampler is right, the truth's rank among its draws is "
        "uniform. The table gives χ² p-values.",
    )
    rows = []
    for (family, n), axes in zip(CASES, outcome.panels(3, 3).flat, strict=True):
        (counts, p_values), name = _study(family, n, repeats), f"{family}, n = {n}"
        rows.append({"case": name, **p_values})
        axes.plot(counts / counts.mean(), lw=1)
        axes.set(title=name, xlabel="rank bin", ylim=(0, 2))
        floor = 0.01 / len(p_values) / len(CASES)
        outcome.criteria[f"{name}: ranks are uniform (smallest p-value {p_values.min():.3f})"] = p_values.min() > floor
        with faults.wrong_acceptance_ratio(20) if n == 40 else faults.wrong_correction(5):
            smallest = _study(family, n, 30 if n == 40 and family != "gaussian" else 120, here=True)[1].min()
        outcome.controls[
            f"a wrong {'acceptance ratio' if n == 40 else 'correction'}, {name} (p-value {smallest:.0e})"
        ] = smallest < floor
    outcome.figures[0].supylabel("count / expected", fontsize=10)
    outcome.tables.append(pd.DataFrame(rows))
    return outcome
