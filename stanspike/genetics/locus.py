"""Fine-map one region: line its statistics up with a source of correlations, fit, and account for every variant."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ..checks.finding import Finding
from ..frames.covariance import checked_matrix
from ..frames.dataset import Dataset
from ..frames.schema import Schema
from ..models.summary import Plan, of_scores, solve
from ..results.fit import Fit
from ..runtime.compiled import Array
from ..runtime.errors import InputError, listing, warn
from ..runtime.settings import Settings
from .genotypes import unique_names
from .matching import REASONS, match
from .source import Genotypes

MOST_VARIANTS = 20_000


class Source(Protocol):
    """Of correlations."""

    @property
    def name(self) -> str: ...

    @property
    def size(self) -> int | None:
        """The number of people behind them, if it is known."""

    def match(self, study: pd.DataFrame) -> pd.DataFrame:
        """As ``matching.match``."""

    def correlations(self, matched: pd.DataFrame) -> Array:
        """Among these rows of ``match``, for the study's effect alleles. A variant that has none gets zeros."""


@dataclass
class Panel:
    file: Genotypes
    variants: pd.DataFrame
    keep_ambiguous: bool

    @property
    def name(self) -> str:
        return str(self.file.path)

    @property
    def size(self) -> int:
        return len(self.file.samples)

    def match(self, study: pd.DataFrame) -> pd.DataFrame:
        near = self.variants["variant"].isin(study["variant"].dropna()) | self.variants["position"].isin(
            study["position"]
        )
        return match(study, self.variants[near], self.keep_ambiguous)

    def correlations(self, matched: pd.DataFrame) -> Array:
        """A missing genotype counts as its variant's mean, which keeps the matrix positive semidefinite."""
        places = matched["place"].to_numpy()
        genotypes = self.file.read(self.variants.loc[np.sort(places)])
        order, known = np.argsort(np.argsort(places)), (~np.isnan(genotypes)).sum(axis=0)
        means, products = (np.nansum(genotypes, axis=0, dtype=float) / np.maximum(known, 1))[order], 0
        for first in range(0, len(genotypes), 2000):
            band = np.nan_to_num(genotypes[first : first + 2000, order] - means, copy=False)
            products = band.T @ band if first == 0 else products + band.T @ band
        matrix = np.asarray(products)
        lengths = np.sqrt(matrix.diagonal())
        signs = np.where(matched["alignment"].str.startswith("swapped"), -1.0, 1.0)
        gain = np.divide(signs, lengths, out=np.zeros(len(signs)), where=lengths > 1e-6)
        matrix *= gain
        matrix *= gain[:, None]
        return matrix


@dataclass
class Matrix:
    """Correlations that the user has computed, for the study's effect alleles."""

    name: str
    data: Dataset
    size: int | None
    rows: pd.Index | None  # the study's rows that the matrix's stand for; None if it has names

    @classmethod
    def of(cls, matrix: Any, name: str, size: int | None, study: pd.DataFrame, total: int) -> "Matrix":
        data, count = checked_matrix(matrix, "correlation", lenient=True), len(matrix)
        if data.schema.named and data.schema.names != list(range(count)):
            return cls(name, data, size, None)
        if count not in (len(study), total):
            raise InputError(
                f"{name} has {count} rows, but there are {len(study)} variants. A matrix without names must follow "
                "the statistics row by row."
            )
        return cls(name, data, size, study.index if count == len(study) else pd.RangeIndex(total))

    def match(self, study: pd.DataFrame) -> pd.DataFrame:
        if self.rows is None:
            places = pd.Index(map(str, self.data.schema.names)).get_indexer(study["variant"].fillna(""))
        else:
            places = self.rows.get_indexer(study.index)
        status = np.select(
            [study["z"].isna(), places < 0, pd.Index(places).duplicated(False)],
            ["no statistic", "absent", "duplicated"],
            "used",
        )
        return pd.DataFrame({"status": status.astype(object), "place": places}, study.index)

    def correlations(self, matched: pd.DataFrame) -> Array:
        return self.data.values[np.ix_(matched["place"], matched["place"])]


def _lead_finding(table: pd.DataFrame) -> Finding:
    """A set cannot hold an effect that is not among the variants. One that outdoes all the rest may well be it."""
    size, used = table["z"].abs(), table["status"] == "used"
    best = float(size[used].max())
    lost = table[~used & (size > max(best, 5.0)) & (table["status"] != "outlier")]
    if lost.empty:
        return Finding(float(size[~used].fillna(0).to_numpy().max(initial=0)) / max(best, 1e-300))
    advice = "Use a panel that has them."
    if (lost["status"] == "ambiguous").all():
        advice = "If the study and the panel are on one strand, use keep_ambiguous=True."
    problem = "The variant with the strongest association was set aside, so its credible set may lack the effect."
    return Finding(
        float(size.max()) / max(best, 1e-300),
        problem,
        lost.sort_values("z", key=abs)["variable"].tolist()[::-1],
        advice,
    )


def fit_locus(study: pd.DataFrame, source: Source, label: str, background: bool, plan: Plan, settings: Settings) -> Fit:
    """``study`` has its sample sizes; ``label`` names it."""
    if study.empty:
        raise InputError(f"{label} has no variants in the region. Check the chromosome and the genome build.")
    study = study.assign(z=study["z"].where(study["n"] >= 3))
    table = pd.concat([study.drop(columns="variant"), source.match(study)], axis=1).assign(variable=unique_names(study))
    if not (used := table["status"] == "used").any():
        counts = ", ".join(f"{count} {REASONS[str(why)]}" for why, count in table["status"].value_counts().items())
        raise InputError(
            f"{label} and {source.name} have no variants in common: {counts}. They probably use other identifiers and "
            f"another genome build; the study's first is {table['variable'].iloc[0]!r}."
        )
    if used.sum() > MOST_VARIANTS:
        raise InputError(f"{used.sum():,} variants are more than the {MOST_VARIANTS:,} of one fit. Give regions.")
    matrix = source.correlations(table[used])
    if not (varies := matrix.diagonal() > 0).all():
        table.loc[table.index[used][~varies], "status"] = "no correlations"
        matrix, used = matrix[np.ix_(varies, varies)], table["status"] == "used"
    data = Dataset(matrix, Schema(table.loc[used, "variable"].tolist(), True), {}, [])
    aside = {why: table.loc[table["status"] == why, "variable"] for why in REASONS}
    if parts := [f"{len(own)} that {REASONS[why]} ({listing(own, 2)})" for why, own in aside.items() if len(own)]:
        data.notices.append(f"Of {len(table)} variants, set aside {'; '.join(parts)}.")
        warn(data.notices[-1])
    z, n = (table.loc[used, name].to_numpy() for name in ("z", "n"))
    statistics = of_scores(data, z, n, source.size, background, plan.prior)
    assert statistics.variants is not None
    table["expected_z"] = np.nan
    for name in ("expected_z", "status"):
        table.loc[used, name] = statistics.variants[name].to_numpy()
    table = table.rename(columns={"allele": "effect_allele", "other": "other_allele"}).drop(columns="place")
    statistics.variants, statistics.findings["lead"] = table.reset_index(drop=True), _lead_finding(table)
    found = {str(key): int(count) for key, count in table["status"].value_counts().items()}
    tally = dict.fromkeys(["used", *REASONS, "outlier"], 0) | found
    if "alignment" in table:
        tally |= {way: int(table.loc[used, "alignment"].str.contains(way).sum()) for way in ("swapped", "other strand")}
    statistics.info = (statistics.info or {}) | {"variants": tally}
    return solve(statistics, data, plan, settings)
