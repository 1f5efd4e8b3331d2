"""Fine-mapping from z-scores whose correlations do not match them."""

import warnings
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import stanspike as ss
from stanspike.models.finemapping import scores
from stanspike.models.finemapping.agreement import Agreement

from .. import datasets, loci
from ..benchmarks.common import r_has, run_peer
from ..outcome import Outcome, spread_out

PEER_STUDIES = 60  # susie_rss takes seconds for each where the correlations do not match
SETTINGS = [("none", 0), ("half", 0), *((fault, panel) for fault in ("panel", "flip") for panel in (200, 500, 5000))]


def _fit(z: np.ndarray, correlation: np.ndarray, n: float = loci.PEOPLE, **options: Any) -> tuple[ss.Fit, bool]:
    """The fit, and whether it warned."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        return ss.regress_summary(z=z, correlation=correlation, n=n, seed=0, **options), bool(caught)


def _one(study: loci.Locus, options: dict[str, Any]) -> tuple[Any, dict[str, bool]]:
    fit, warned = _fit(study.z, study.correlation, n_jobs=1, **options)
    facts = {"warned": warned, "trusted": fit.trusted, "plain model": "mismatch" not in fit.info}
    return loci.positions(fit.credible_sets()), facts


def _peer(studies: list[loci.Locus]) -> list[Any]:
    blocks = np.hstack([np.column_stack([own.z, np.nan_to_num(own.correlation)]) for own in studies])
    return run_peer("susie_rss.R", blocks, loci.PEOPLE)["sets"]


def _scored(studies: list[loci.Locus], here: bool = False, **options: Any) -> dict[str, float]:
    """A deliberate fault needs the fits to run ``here``."""
    sets, facts = zip(*spread_out(_one, [(own, options) for own in studies], here), strict=True)
    return loci.score(list(sets), [own.effects for own in studies]) | pd.DataFrame(facts).mean().to_dict()


def _beside_the_peer(studies: list[loci.Locus]) -> dict[str, float]:
    """Both programs' scores on the same studies."""
    parts = spread_out(_peer, [(studies[first : first + 10],) for first in range(0, len(studies), 10)])
    peer = loci.score([own for part in parts for own in part], [own.effects for own in studies])
    ours = _scored(studies)
    return {
        "coverage": ours["coverage"],
        "power": ours["power"],
        "susieR's coverage": peer["coverage"],
        "susieR's power": peer["power"],
    }


def _real_studies(outcome: Outcome) -> None:
    flipped, weak = (
        np.load(datasets.DATA / "genetics" / f"{name}.npz") for name in ("flipped_allele", "gwas_with_panel")
    )
    fit = _fit(flipped["z"], flipped["correlation"], int(flipped["n"]))[0]
    found = ["x50" in own for own in fit.credible_sets()], fit.info["set_aside"]
    outcome.criteria["flipped_allele gives one set, with variant 50, and sets 157 aside"] = found == ([True], ["x157"])
    fit, warned = _fit(weak["z"], weak["correlation"], int(weak["n"]))
    outcome.criteria[f"gwas_with_panel warns, and gives {len(fit.credible_sets())} sets"] = (
        warned and len(fit.credible_sets()) < 2
    )


def run(quick: bool) -> Outcome:
    repeats = 12 if quick else 200
    X = loci.population()
    rows = []
    paired = []
    outcome = Outcome(
        "Summary statistics that do not match",
        f"{repeats} studies of 200,000 people for each fault, with one to three effects among {X.shape[1]} variants. "
        "Coverage is the share of 95% sets that hold an effect, and power the share of effects in some set. "
        f"In the full study susieR, if it is installed, gets the first {PEER_STUDIES}, and we are scored on those too.",
    )
    for fault, panel in SETTINGS:
        studies = [loci.locus(X, np.random.default_rng([seed, panel]), fault, panel) for seed in range(repeats)]
        row = {"fault": fault, "panel": panel} | _scored(studies)
        if panel:
            row |= {
                f"{name}, given panel_size": value
                for name, value in _scored(studies, panel_size=panel).items()
                if name in ("coverage", "power")
            }
        if not quick and r_has("susieR"):
            paired.append({"fault": fault, "panel": panel} | _beside_the_peer(studies[:PEER_STUDIES]))
        rows.append(row)
    table, slack = pd.DataFrame(rows), 0.15 if quick else 0.0
    coverage = table[["coverage", "coverage, given panel_size"]].min(axis=None)
    power = table.loc[table["panel"] == 500, ["power", "power, given panel_size"]].min(axis=None)
    outcome.criteria = {
        f"coverage is at least 0.92 (the least is {coverage:.3f})": coverage >= 0.92 - slack,
        f"power from a panel of 500 is at least 0.75 ({power:.3f})": power >= 0.75 - slack,
        f"{table['plain model'][0]:.1%} of consistent studies get the plain model, and {table['warned'][0]:.1%} warn": (
            table["plain model"][0] >= 0.95 - slack and table["warned"][0] <= 0.05 + slack
        ),
    }
    studies = [loci.locus(X, np.random.default_rng(seed), "panel", 500) for seed in range(6)]
    with mock.patch.object(scores, "reconcile", lambda z, *_: Agreement(z, np.ones(len(z)), True, [])):
        trusting = _scored(studies, here=True, max_steps=500_000)["coverage"]
    outcome.controls[f"taking a panel of 500 for the study's sample (coverage {trusting:.2f})"] = trusting < 0.77
    outcome.tables.append(table)
    if paired:
        outcome.tables.append(pd.DataFrame(paired))
    if datasets.DATA.is_dir():
        _real_studies(outcome)
    return outcome
