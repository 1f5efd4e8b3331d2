"""Dependent rows in real data: stock prices, beside R's nlme."""

import time

import numpy as np
import pandas as pd

import stanspike as ss

from .. import datasets
from ..benchmarks.common import r_has, run_peer
from ..outcome import Outcome, quietly


def unrelated_prices(prices: np.ndarray, seed: int, days: int = 250) -> np.ndarray:
    """51 stocks' log prices, each from a stretch of days of its own."""
    rng = np.random.default_rng(seed)
    stocks, starts = rng.choice(prices.shape[1], 51, replace=False), rng.choice(len(prices) - days, 51, replace=False)
    return np.column_stack([prices[start : start + days, stock] for stock, start in zip(stocks, starts, strict=True)])


def _beside_nlme(prices: np.ndarray, kind: str) -> dict[str, object]:
    """One stock's weekly price on four others', with a week in five missing; half-years are the clusters."""
    smooth = prices[:, np.abs(np.diff(prices, axis=0)).max(axis=0) < 0.2]  # without splits
    weeks = np.flatnonzero(np.random.default_rng(0).random(250) < 0.8)
    y, X, halves = smooth[5 * weeks, 0], smooth[5 * weeks, 1:5], weeks // 25
    related = {"clusters": None if kind == "time" else halves, "time": None if kind == "clusters" else weeks}
    fit = quietly(ss.regress, X, y, prior=ss.Prior(slab_variance=1e4), always=range(4), draws=2000, seed=0, **related)
    peer, table = run_peer("mixed.R", np.column_stack([y, halves, weeks, X]), kind), fit.summary()
    drawn = fit.parameter_draws()
    drawn["variance"] = drawn["noise_variance" if kind == "clusters" else "series_variance"]
    names = [name for name in ("variance", "autocorrelation", "cluster_variance") if name in drawn]
    return {
        "model": kind,
        "largest difference, in standard errors": (np.abs(table["mean"] - peer["coef"]) / peer["se"]).max(),
        "largest ratio of standard errors": np.exp(np.abs(np.log(table["sd"] / peer["se"])).max()),
        "parameters, ours and nlme's": "; ".join(
            f"{name} {drawn[name].median():.3g}, {peer[name]:.3g}" for name in names
        ),
        "their largest difference, in posterior sds": max(
            abs(drawn[name].median() - peer[name]) / drawn[name].std() for name in names
        ),
    }


def run(quick: bool) -> Outcome:
    repeats = 10 if quick else 100
    outcome = Outcome(
        "Dependent rows in real data",
        f"One stock's log price is regressed on 50 others from other stretches of days, {repeats} times; without the "
        "public data, on simulated random walks. Every variable is false.",
    )
    public = datasets.DATA.is_dir()
    walks = np.random.default_rng(0).normal(0, 0.02, (1258, 452)).cumsum(axis=0)
    prices, rows = np.log(datasets.table("stock_prices").to_numpy()) if public else walks, []
    for seed in range(repeats):
        table = unrelated_prices(prices, seed)
        plain, timed = (
            quietly(ss.regress, table[:, 1:], table[:, 0], time=own, seed=seed, tolerance=0.03)
            for own in (None, np.arange(250))
        )
        rows.append(
            {
                "plain listed": (plain.pip > 0.9).sum(),
                "plain flagged": not plain.checks["passed"].all(),
                "advised time=": "time=" in plain.checks.loc["serial", "advice"].split(". ")[0],
                "listed with time=": (timed.pip > 0.9).sum(),
                "of those, in trusted fits": (timed.pip > 0.9).sum() * timed.trusted,
            }
        )
    sums = pd.DataFrame(rows).sum()
    outcome.tables.append(sums.to_frame().T)
    outcome.criteria[f"{sums['plain flagged']} of {repeats} plain fits are flagged"] = (
        sums["plain flagged"] >= 0.9 * repeats
    )
    outcome.criteria[f"time= lists {sums['listed with time=']} of {50 * repeats} variables"] = (
        sums["listed with time="] <= repeats / 2
    )
    outcome.controls[f"the plain fits, which list {sums['plain listed']}"] = sums["plain listed"] > repeats
    if public:
        data, start = np.load(datasets.DATA / "genetics" / "adjusted_eqtl.npz"), time.perf_counter()
        fit = quietly(ss.regress, data["X"], data["y"], seed=0)
        finding = f"adjusted_eqtl ends in {time.perf_counter() - start:.1f} s, and names k = 22"
        outcome.criteria[finding] = "adjusted_for=22" in fit.checks.loc["subspace", "advice"]
    if public and not quick and r_has("nlme"):
        beside = pd.DataFrame([_beside_nlme(prices, kind) for kind in ("clusters", "time", "both")])
        outcome.tables.append(beside)
        close = (beside.iloc[:, 1] < 0.3) & (beside.iloc[:, 2] < 1.2) & (beside.iloc[:, 4] < 0.5)
        outcome.criteria["estimates, standard errors and parameters agree with nlme's"] = close.all()
    return outcome
