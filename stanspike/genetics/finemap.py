"""Fine-mapping from summary statistics, for one region or many."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from ..core.priors import Prior
from ..frames.covariance import sample_size
from ..models.finemapping.inputs import checked_panel_size
from ..models.summary.solving import Plan
from ..runtime.checkpoint import Checkpoint
from ..runtime.compiled import Array
from ..runtime.errors import InputError
from ..runtime.files import PathLike
from ..runtime.settings import Settings
from ..specification.record import checked_prior
from ..tables.matrix import read_matrix
from .correlations import Matrix, Panel, Source
from .genotypes import open_genotypes
from .region_fits import CODEC, Fitter, data_digest, fit_regions
from .regions import PARTS_OF_X, Region, named_regions, within
from .statistics import read_statistics


def finemap(
    statistics: Any,
    correlation: Any = None,
    panel: PathLike | None = None,
    regions: Any = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    *,
    region: Any = None,
    n: float | None = None,
    columns: dict[str, str] | None = None,
    panel_size: int | None = None,
    background: bool = False,
    keep_ambiguous: bool = False,
    prior: Prior | None = None,
    chains: int = 4,
    draws: int | None = None,
    tolerance: float = 0.01,
    max_steps: int | None = None,
    seed: Any = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Any:
    """Find which variants of a region have an effect, from a study's summary statistics.

    Parameters
    ----------
    statistics : file or DataFrame
        As plink2, REGENIE, SAIGE, BOLT-LMM, METAL, FINEMAP or the GWAS Catalog write them, compressed or not.
    correlation : file, array or DataFrame, optional
        Signed correlations of the effect alleles: with the variants' names, or in the order of ``statistics``.
    panel : a .bed, .pgen or VCF file, optional
        In place of ``correlation``: genotypes to compute it from. Variants are matched, and alleles aligned.
    regions : file, list or dict, optional
        Many regions, each fitted apart. A file has one on each line, or is in BED format.
    executor, checkpoint : optional
        With ``regions``, as for ``graph``.
    region : str, optional
        One region, such as ``"1:34000000-36000000"``. By default all of ``statistics`` is one.
    n : int, optional
        The study's size, in place of a column that gives it. For a meta-analysis, that of all its cohorts.
    columns : dict, optional
        Headers that are not recognized, by role: variant, chromosome, position, effect_allele, other_allele, z, beta,
        odds_ratio, se, p, log10p, n, frequency or test.
    panel_size : int, optional
        The number of people behind ``correlation``.
    keep_ambiguous : bool
        Take A/T and C/G variants to be on the panel's strand, and do not set them aside.

    The other parameters are those of ``regress_summary``.

    Returns
    -------
    Fit, or Regions if ``regions`` is given
        ``variants`` says what became of each variant, and ``info["variants"]`` counts each kind.
    """
    _check_combination(correlation, panel, panel_size, region, regions, executor, checkpoint)
    plan = Plan(checked_prior(prior))
    settings = Settings.checked(chains, draws, tolerance, max_steps, seed, n_jobs, progress)
    named = None if regions is None else named_regions(regions)
    spans = _spans(named, region)
    label = str(statistics) if isinstance(statistics, str | os.PathLike) else "statistics"
    study, total = _read_study(statistics, columns, spans, n, label)
    source: Source
    if panel is None:
        source = _matrix(correlation, panel_size, study, total)
    else:
        path = panel if executor is None else Path(panel).absolute()  # a worker may be in another folder
        source, study = _panel(path, study, spans, keep_ambiguous, label)
    study = _cut(study, spans, label)
    fitter = Fitter(label, bool(background), plan, settings)
    if named is None:
        return fitter.fit(study, source)
    store = None
    if checkpoint is not None:
        run = {  # a checkpoint is resumed only if all of this is as it was
            "data": data_digest(study, source),
            "regions": [[name, str(span)] for name, span in named.items()],
            "background": background,
            "keep_ambiguous": keep_ambiguous,
            "panel_size": source.size,
            "chains": chains,
            "draws": draws,
            "tolerance": tolerance,
            "max_steps": max_steps,
            "prior": asdict(plan.prior),
        }
        store = Checkpoint(checkpoint, CODEC, run, settings.seed, seed is not None)
    return fit_regions(study, source, named, fitter, executor, store)


def _check_combination(
    correlation: Any, panel: Any, panel_size: Any, region: Any, regions: Any, executor: Any, checkpoint: Any
) -> None:
    """Refuse arguments that do not go together, before any file is read."""
    if (correlation is None) == (panel is None):
        raise InputError("Give either correlation= or panel=.")
    if regions is None and (executor is not None or checkpoint is not None):
        raise InputError("executor and checkpoint go with regions.")
    two_extents = region is not None and regions is not None
    two_panel_sizes = panel is not None and panel_size is not None
    if two_extents or two_panel_sizes:
        raise InputError("region and regions cannot be used together, nor panel and panel_size.")


def _spans(named: dict[str, Region] | None, region: Any) -> list[Region] | None:
    """What is to be read. None stands for everything."""
    if named is not None:
        return list(named.values())
    return None if region is None else [Region.of(region)]


def _read_study(
    statistics: Any, columns: dict[str, str] | None, spans: list[Region] | None, n: float | None, label: str
) -> tuple[pd.DataFrame, int]:
    """The statistics that may lie in the spans, with their sample sizes; and how many variants the whole has."""
    size = None if n is None else sample_size(n)
    study, total = read_statistics(statistics, columns or {}, spans, size)
    if len(study) and study["n"].isna().all():
        raise InputError(f"{label} has no column of sample sizes, so n must be given.")
    return study, total


def _cut(study: pd.DataFrame, spans: list[Region] | None, label: str) -> pd.DataFrame:
    """The variants in the spans. This comes after the panel is opened, which may supply their places."""
    if spans is None or not len(study):
        return study
    if study["position"].isna().all() or study["chromosome"].isna().all():
        raise InputError(f"{label} has no chromosomes and positions, so it cannot be cut into regions.")
    return study[within(study, spans)]


def _matrix(correlation: Any, panel_size: int | None, study: pd.DataFrame, total: int) -> Matrix:
    """The correlations that the user gave, as a file or as numbers."""
    size = checked_panel_size(panel_size)
    if isinstance(correlation, str | os.PathLike):
        return Matrix.of(read_matrix(str(correlation)), str(correlation), size, study, total)
    return Matrix.of(correlation, "correlation", size, study, total)


def _panel(
    path: PathLike, study: pd.DataFrame, spans: list[Region] | None, keep_ambiguous: bool, label: str
) -> tuple[Panel, pd.DataFrame]:
    """The panel's variants that could match; and the study, with the panel's positions if it has none."""
    if len(study) and study["allele"].isna().all():
        raise InputError(
            f"{label} has no column of effect alleles, so it cannot be aligned with a panel. Name it with columns=."
        )
    file = open_genotypes(path)
    names = pd.Index(study["variant"].dropna().unique())
    placed = study["position"].notna().any()

    def named_in_study(table: pd.DataFrame) -> Array:
        """On another genome build, these can lie outside the spans."""
        return names.get_indexer(table["variant"]) >= 0

    # A study without positions has not been cut to the spans, so its names could bring in the whole panel.
    variants = file.variants(spans, named_in_study if placed else None)
    if not placed or study["chromosome"].isna().all():
        places = variants.drop_duplicates("variant").set_index("variant")
        chromosomes = study["variant"].map(places["chromosome"])
        positions = study["variant"].map(places["position"])
        study = study.assign(chromosome=chromosomes, position=positions)
    return Panel(file, variants, bool(keep_ambiguous)), _with_parts_of_x(study, variants)


def _with_parts_of_x(study: pd.DataFrame, variants: pd.DataFrame) -> pd.DataFrame:
    """A variant that only its position can match gets the panel's name for its part of X, such as PAR1."""
    on_x = variants[variants["chromosome"].isin(PARTS_OF_X)]
    has_name = study["variant"].isin(variants["variant"]) & (study["variant"] != ".")
    loose = study[study["chromosome"].isin(PARTS_OF_X) & ~has_name]
    if on_x.empty or loose.empty:
        return study
    parts = on_x[["position", "chromosome"]].drop_duplicates()
    parts = parts.drop_duplicates("position", keep=False)  # a position that two parts have settles nothing
    names = loose["position"].map(parts.set_index("position")["chromosome"]).dropna()
    study = study.copy()
    study.loc[names.index, "chromosome"] = names
    return study
