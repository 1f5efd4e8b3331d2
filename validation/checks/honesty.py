"""Are the probabilities honest, or else flagged, when the data do not follow the model?"""

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

import stanspike as ss
from stanspike.likelihoods import family_names

from .. import misfits
from ..outcome import Outcome, plausible, quietly, spread_out

BRIEF = {"chains": 2, "tolerance": 0.04, "max_steps": 2_000_000, "n_jobs": 1}
SIZES = (30, 100, 1000, 10_000)


def one_misfit(make: Any, seed: int) -> dict[str, Any]:
    case = make(np.random.default_rng([seed, *make.__name__.encode()]))
    plain, mended = (
        quietly(ss.regress, case.X, case.y, seed=seed, **BRIEF, **own) for own in (case.plain, case.plain | case.remedy)
    )
    true, table = case.effects != 0, mended.summary().iloc[: len(case.effects)]
    before, after = (fit.pip.to_numpy()[: len(true)] > 0.9 for fit in (plain, mended))
    advice = [own.split(". ")[0] for own in plain.checks["advice"] if own]
    return {
        "case": make.__name__,
        "plain false": (before & ~true).sum(),
        "plain listed": before.sum(),
        "wrong": (wrong := (before & ~true).any()),
        "flagged": wrong and not plain.checks["passed"].all(),
        "advised": wrong and any(re.search(case.advice or "$^", own) for own in advice),
        "false": (after & ~true).sum(),
        "found": (after & true).sum(),
        "covered": (after & true & (table["lower"] <= case.effects) & (case.effects <= table["upper"])).sum(),
        "passing": mended.checks["passed"].all(),
        "converged": mended.converged,
        "visible": case.advice is not None,
    }


def one_clean(family: str, n: int, seed: int) -> dict[str, Any]:
    X, y = misfits.clean(np.random.default_rng([seed, n, *family.encode()]), family, n)
    options = BRIEF | {"chains": 1, "max_steps": 1_000_000, "event": "event" if family == "cox" else None}
    checks = quietly(ss.regress, X, y, family, seed=seed, **options).checks
    return {"family": family, "n": n, "warned": not checks["passed"].all(), "by": list(checks.index[~checks["passed"]])}


def run(quick: bool) -> Outcome:
    repeats = 3 if quick else 100
    outcome = Outcome(
        "Data that do not follow the model",
        f"{repeats} data sets a case, each with three effects, fitted plainly and with the remedy (two chains, to a "
        "tolerance of 0.04). A variable is listed if its probability is over 0.9, and a fit is wrong if it lists a "
        "false one. Coverage is that of the listed true effects' 95% intervals.",
    )
    broken = spread_out(one_misfit, [(make, seed) for make in misfits.CASES for seed in range(repeats)])
    settings = [(family, n) for family in family_names() for n in SIZES[: 3 if quick else 4]]
    clean = pd.DataFrame(spread_out(one_clean, [(*setting, seed) for setting in settings for seed in range(repeats)]))
    sums = pd.DataFrame(broken).groupby("case", sort=False).sum()
    listed, power = sums["false"] + sums["found"], np.array(list(misfits.CASES.values()))
    seen = sums[sums["visible"] > 0]
    warned = clean.pivot_table("warned", "family", "n", "sum")
    flagged = f"of {seen['wrong'].sum()} wrong plain fits, {seen['advised'].sum()} fail a check with the right advice"
    silent = f"at most 5% of clean fits warn, in every family and at every n ({clean['warned'].mean():.1%} in all)"
    outcome.criteria = {
        "with the remedy at most 5% of the listed variables are false, in every case": plausible(
            sums["false"], listed, 0.05, quick
        ),
        "intervals cover at least 90%, in every case": plausible(
            sums["found"] - sums["covered"], sums["found"], 0.1, quick
        ),
        "power is at least 0.9 where it is required": plausible(
            (3 * repeats - sums["found"])[power > 0], 3 * repeats, 0.1, quick
        ),
        flagged: plausible((seen["wrong"] - seen["advised"]).sum(), seen["wrong"].sum(), 0.1, quick),
        silent: plausible(warned.sum(axis=0), repeats * len(warned), 0.05, quick)
        and plausible(warned.sum(axis=1), repeats * warned.shape[1], 0.05, quick),
    }
    share = sums["plain false"].sum() / sums["plain listed"].sum()
    outcome.controls[f"the plain fits, of whose listed variables {share:.0%} are false"] = share > 0.05
    sums = sums.drop(columns="visible").assign(
        power=sums["found"] / 3 / repeats, coverage=sums["covered"] / sums["found"]
    )
    causes = Counter(name for names in clean["by"] for name in names)
    outcome.tables = [sums.reset_index(), warned.rename(columns=str).reset_index(), pd.DataFrame([causes])]
    return outcome
