"""Are a graph's edges honest, or else flagged, when the rows do not follow the model?"""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

import stanspike as ss

from .. import datasets, networks
from ..outcome import Outcome, plausible, quietly, spread_out
from .dependence import unrelated_prices

BRIEF = {"tolerance": 0.04, "max_steps": 1_000_000, "n_jobs": 1}
SIZES = (30, 100, 400, 2000)


def one_misfit(make: Any, seed: int) -> dict[str, Any]:
    case = make(np.random.default_rng([seed, *make.__name__.encode()]))
    plain, mended = (quietly(ss.graph, **{"Z": case.Z} | own, seed=seed, **BRIEF) for own in ({}, case.remedy))
    (false, true), (still_false, found) = (networks.errors(own, case.truth) for own in (plain, mended))
    wrong = false > 0.2 * (false + true)
    return {
        "case": make.__name__,
        "plain rate": false / max(false + true, 1),
        "wrong": wrong,
        "flagged": wrong and not plain.checks["passed"].all(),
        "advised": wrong and any(case.advice in own for own in plain.checks["advice"]),
        "rate": still_false / max(still_false + found, 1),
        "found": found,
        "edges": np.triu(case.truth, 1).sum(),
        "trusted": mended.trusted,
    }


def one_clean(n: int, seed: int) -> dict[str, Any]:
    case = networks.clean(np.random.default_rng([seed, n]), n)
    graph = quietly(ss.graph, case.Z, seed=seed, **BRIEF)
    (false, true), failed = networks.errors(graph, case.truth), graph.checks.query("not passed")
    return {"n": n, "warned": not graph.trusted, "rate": false / max(false + true, 1), "by": list(failed.index)}


def one_market(prices: np.ndarray, seed: int) -> dict[str, Any]:
    remedy = {"time": np.arange(len(prices)), "normal_scores": True}
    plain, timed = (quietly(ss.graph, prices, seed=seed, **own, **BRIEF) for own in ({}, remedy))
    return {"plain edges": len(plain.edges()), "plain trusted": plain.trusted, "with the remedy": len(timed.edges())}


def run(quick: bool) -> Outcome:
    repeats = 3 if quick else 50
    outcome = Outcome(
        "Graphs whose rows do not follow the model",
        f"{repeats} data sets a case, of 15 to 40 nodes, fitted plainly and with the remedy to a tolerance of 0.04. "
        "The rate is the mean share of false edges in edges(fdr=0.1), and a graph is wrong if its share is over 0.2.",
    )
    runs = pd.DataFrame(spread_out(one_misfit, [(make, seed) for make in networks.CASES for seed in range(repeats)]))
    clean = pd.DataFrame(spread_out(one_clean, [(n, seed) for n in SIZES for seed in range(repeats)]))
    table = runs.groupby("case", sort=False).agg(
        {name: "mean" if "rate" in name else "sum" for name in runs.columns[1:]}
    )
    table["power"] = table.pop("found") / table.pop("edges")
    wrong, flagged, worst = table["wrong"].sum(), table["flagged"].sum(), table["rate"].max()
    rate = runs["rate"].mean() if quick else worst  # three data sets say little of one case
    outcome.criteria = {
        f"{flagged} of {wrong} wrong graphs fail a check": plausible(wrong - flagged, wrong, 0.1, quick),
        f"with the remedy the rate is under 0.15 ({'on average' if quick else 'at most'} {rate:.3f})": rate < 0.15,
        f"{clean['warned'].sum()} of {len(clean)} clean graphs warn": plausible(
            clean["warned"].sum(), len(clean), 0.05, quick
        ),
    }
    plain = runs["plain rate"].mean()
    outcome.controls[f"the plain graphs, whose rate is {plain:.2f}"] = plain > 0.15
    by_size = clean.groupby("n").agg({"warned": "sum", "rate": "mean"}).reset_index()
    outcome.tables = [table.reset_index(), by_size, pd.DataFrame([Counter(clean["by"].sum())])]
    if datasets.DATA.is_dir():
        prices = np.log(datasets.table("stock_prices").to_numpy())
        jobs = [(unrelated_prices(prices, seed)[:, :30], seed) for seed in range(1 if quick else 20)]
        outcome.tables.append(market := pd.DataFrame(spread_out(one_market, jobs)).sum().to_frame().T)
        text = f"none of {len(jobs)} plain graphs of unrelated stock prices is trusted"
        outcome.criteria[text] = market.loc[0, "plain trusted"] == 0
        if not quick:
            share = _within_sectors()
            outcome.criteria[f"at least 75% of the edges of 452 stocks' returns join one sector ({share:.1%})"] = (
                share >= 0.75
            )
    return outcome


def _within_sectors() -> float:
    sector = datasets.table("stock_info")["sector"].to_numpy()
    i, j = np.nonzero(ss.graph(datasets.stock_returns(), seed=0).edge_probability.to_numpy() > 0.5)
    return float((sector[i] == sector[j]).mean())
