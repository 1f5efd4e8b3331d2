"""Fine-mapping of effects so strong that they could be taken for errors."""

import itertools
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import stanspike as ss
from stanspike.models.finemapping import rivals
from stanspike.models.finemapping.spectrum import ANY_BACKGROUND

from .. import loci
from ..outcome import Outcome, plausible, quietly, spread_out

FAULTS = ["none", "panel", "flip", "panel and flip"]
_CONTROL_LOCI = 20


def _one(seed: int, pattern: str, strength: str, fault: str) -> dict[str, Any]:
    rng = np.random.default_rng([seed, list(loci.PATTERNS).index(pattern)])
    study, n = loci.strong_locus(rng, pattern, strength, fault)
    row = {"pattern": pattern, "strength": strength, "fault": fault}
    try:
        fit = quietly(ss.regress_summary, z=study.z, correlation=study.correlation, n=n, seed=0, n_jobs=1)
    except ss.InputError:
        return row | {"refused": True, "cause set aside": False, "trusted": False, "sets": [], "truth": study.effects}
    aside = set(loci.positions([fit.info.get("set_aside", [])])[0])
    facts = {"refused": False, "cause set aside": bool(aside & study.effects), "trusted": fit.trusted}
    return row | facts | {"sets": loci.positions(fit.credible_sets()), "truth": study.effects}


def _summary(rows: pd.DataFrame) -> pd.Series:
    score = loci.score(list(rows["sets"]), list(rows["truth"]))
    shares = rows[["cause set aside", "refused", "trusted"]].mean()
    return pd.Series({"loci": len(rows), **shares, "coverage": score["coverage"], "power": score["power"]})


def run(quick: bool) -> Outcome:
    repeats = 1 if quick else 20
    outcome = Outcome(
        "Strong effects",
        f"{repeats} loci for each of five patterns of correlation, three kinds of strong effect and four faults. "
        "Every effect's own alleles are right. A panel has 2,000 people, and its size is not given.",
    )
    jobs = list(itertools.product(range(repeats), loci.PATTERNS, loci.STRENGTHS, FAULTS))
    rows = pd.DataFrame(spread_out(_one, jobs))
    for keys in (["strength", "fault"], ["pattern"]):
        outcome.tables.append(rows.groupby(keys, sort=False)[list(rows)].apply(_summary).reset_index())
    lost = rows["cause set aside"].sum()
    coverage = _summary(rows)["coverage"]
    outcome.criteria = {
        f"a cause is set aside in at most 1% of loci ({lost} of {len(rows)})": plausible(lost, len(rows), 0.01, quick),
        f"no locus is refused ({rows['refused'].sum()})": not rows["refused"].any(),
        f"coverage is at least 0.92 ({coverage:.3f})": coverage >= (0.85 if quick else 0.92),
    }
    with mock.patch.multiple(rivals, _MOST_EFFECTS=0, _SMOOTH=0, NO_BACKGROUND=ANY_BACKGROUND):
        unopposed = [_one(seed, "stars", loci.STRENGTHS[0], "flip")["cause set aside"] for seed in range(_CONTROL_LOCI)]
    control = f"errors with no effects for rivals ({sum(unopposed)} of {_CONTROL_LOCI} causes set aside)"
    outcome.controls[control] = not plausible(sum(unopposed), _CONTROL_LOCI, 0.01, quick=True)
    return outcome
