"""Fine-map one region: line its statistics up with a source of correlations, fit, and account for every variant."""

import numpy as np
import pandas as pd

from ..frames.dataset import Dataset
from ..frames.schema import Schema
from ..models.finemapping.inputs import FEWEST_PEOPLE, of_scores
from ..models.finemapping.set_aside import check_set_aside
from ..models.summary.solving import Plan, solve
from ..results.fit import Fit
from ..runtime.errors import InputError, listing
from ..runtime.settings import Settings
from .correlations import Source
from .genotypes import unique_names
from .matching import REASONS

MOST_VARIANTS = 20_000  # their correlations take 3 GB


def fit_locus(study: pd.DataFrame, source: Source, label: str, background: bool, plan: Plan, settings: Settings) -> Fit:
    """``study`` has its sample sizes; ``label`` names it."""
    if study.empty:
        raise InputError(f"{label} has no variants in the region. Check the chromosome and the genome build.")
    study = study.assign(z=study["z"].where(study["n"] >= FEWEST_PEOPLE))
    table = pd.concat([study.drop(columns="variant"), source.match(study)], axis=1)
    table["variable"] = unique_names(study)
    data = _correlations(table, source, label)
    used = table["status"] == "used"
    z = table.loc[used, "z"].to_numpy()
    n = table.loc[used, "n"].to_numpy()
    statistics = of_scores(data, z, n, source.size, background, plan.prior)
    assert statistics.variants is not None
    table["expected_z"] = np.nan
    for name in ("expected_z", "status"):
        table.loc[used, name] = statistics.variants[name].to_numpy()
    statistics.findings["lead"] = check_set_aside(table, statistics.signals)
    statistics.info["variants"] = _tally(table, used)
    table = table.drop(columns=["place", "otherwise", "frequency"], errors="ignore")
    table = table.rename(columns={"allele": "effect_allele", "other": "other_allele"})
    statistics.variants = table.reset_index(drop=True)
    return solve(statistics, data, plan, settings)


def _correlations(table: pd.DataFrame, source: Source, label: str) -> Dataset:
    """Of the variants that can be used. The table's ``status`` is brought up to date, and the rest are announced."""
    _require_variants(table, ["used", "ambiguous"], source, label)
    if (count := (table["status"] == "used").sum()) > MOST_VARIANTS:
        raise InputError(f"{count:,} variants are more than the {MOST_VARIANTS:,} of one fit. Give regions.")
    ambiguous = table["status"] == "ambiguous"
    matrix = source.correlations(table)
    _require_variants(table, ["used"], source, label)
    varies = matrix.diagonal() > 0
    if not varies.all():
        table.loc[table.index[table["status"] == "used"][~varies], "status"] = "no correlations"
        matrix = matrix[np.ix_(varies, varies)]
    used = table["status"] == "used"
    data = Dataset(matrix, Schema(table.loc[used, "variable"].tolist(), True), {}, [])
    if settled := (ambiguous & used).sum():
        data.notices.append(f"Aligned {settled} A/T, C/G or I/D variants by their neighbours or frequencies.")
    reasons = []
    for status, reason in REASONS.items():
        names = table.loc[table["status"] == status, "variable"]
        if len(names):
            reasons.append(f"{len(names)} that {reason} ({listing(names, 2)})")
    if reasons:
        data.notice(f"Of {len(table)} variants, set aside {'; '.join(reasons)}.")
    return data


def _require_variants(table: pd.DataFrame, statuses: list[str], source: Source, label: str) -> None:
    if table["status"].isin(statuses).any():
        return
    counts = ", ".join(f"{count} {REASONS[str(why)]}" for why, count in table["status"].value_counts().items())
    raise InputError(
        f"{label} and {source.name} have no variants in common: {counts}. They probably use other identifiers and "
        f"another genome build; the study's first is {table['variable'].iloc[0]!r}."
    )


def _tally(table: pd.DataFrame, matched: pd.Series) -> dict[str, int]:
    """How many variants have each status, and how many of the ``matched`` had to be turned."""
    tally = {status: int((table["status"] == status).sum()) for status in ["used", *REASONS, "outlier"]}
    if "alignment" in table:
        for way in ("swapped", "other strand"):
            tally[way] = int(table.loc[matched, "alignment"].str.contains(way).sum())
    return tally
