"""Fine-mapping from summary statistics, for one region or many."""

import hashlib
import os
import pickle
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.priors import Prior
from ..frames.covariance import sample_size
from ..models.summary.solving import Plan
from ..results.fit import Fit
from ..results.regions import Regions
from ..results.saved.loading import load
from ..runtime.checkpoint import Checkpoint, Codec
from ..runtime.compiled import Array
from ..runtime.dispatch import run_parts
from ..runtime.errors import InputError, check_count, without_warnings
from ..runtime.files import PathLike
from ..runtime.settings import Settings
from ..runtime.threads import single_threaded_blas
from ..specification.record import checked_prior
from ..tables.matrix import read_matrix
from .correlations import Matrix, Panel, Source
from .genotypes import open_genotypes
from .locus import fit_locus
from .regions import PARTS_OF_X, Region, named_regions, within
from .statistics import read_statistics
from .zscores import refuse_unbounded

# A panel may be huge, so a checkpoint knows it by its variants and this many pieces of this size.
_PIECES = 16
_PIECE = 2**20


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
    if (correlation is None) == (panel is None):
        raise InputError("Give either correlation= or panel=.")
    if regions is None and (executor is not None or checkpoint is not None):
        raise InputError("executor and checkpoint go with regions.")
    if (region is not None and regions is not None) or (panel is not None and panel_size is not None):
        raise InputError("region and regions cannot be used together, nor panel and panel_size.")
    plan = Plan(checked_prior(prior))
    settings = Settings.checked(chains, draws, tolerance, max_steps, seed, n_jobs, progress)
    named = None if regions is None else named_regions(regions)
    spans = _spans(named, region)
    label = str(statistics) if isinstance(statistics, str | os.PathLike) else "statistics"
    study, total = read_statistics(statistics, columns or {}, spans, None if n is None else sample_size(n))
    if len(study) and study["n"].isna().all():
        raise InputError(f"{label} has no column of sample sizes, so n must be given.")
    source: Source
    if panel is None:
        source = _matrix(correlation, panel_size, study, total)
    else:
        path = panel if executor is None else Path(panel).absolute()  # a worker may be in another folder
        source, study = _panel(path, study, spans, keep_ambiguous, label)
    if spans is not None and len(study):
        if study["position"].isna().all() or study["chromosome"].isna().all():
            raise InputError(f"{label} has no chromosomes and positions, so it cannot be cut into regions.")
        study = study[within(study, spans)]
    if named is None:
        return _fit(study, source, label, bool(background), plan, settings)
    store = None
    if checkpoint is not None:
        run = {
            "data": _digest(study, source),
            "regions": [[name, str(own)] for name, own in named.items()],
            "background": background,
            "keep_ambiguous": keep_ambiguous,
            "panel_size": source.size,
            "chains": chains,
            "draws": draws,
            "tolerance": tolerance,
            "max_steps": max_steps,
            "prior": asdict(plan.prior),
        }
        store = Checkpoint(checkpoint, _CODEC, run, settings.seed, seed is not None)
        settings = replace(settings, seed=store.seed)
    packed = np.frombuffer(pickle.dumps((study, source)), np.uint8)
    in_worker = replace(settings, threads=1, progress=False, task=0)
    job = _Job(packed, list(named.values()), label, bool(background), plan, in_worker)
    with single_threaded_blas():
        results = run_parts(job, len(named), store, executor, settings, "Regions")
    return _gathered(dict(zip(named, results, strict=True)))


def _spans(named: dict[str, Region] | None, region: Any) -> list[Region] | None:
    """What is to be read. None stands for everything."""
    if named is not None:
        return list(named.values())
    return None if region is None else [Region.of(region)]


def _fit(study: pd.DataFrame, source: Source, label: str, background: bool, plan: Plan, settings: Settings) -> Fit:
    refuse_unbounded(study, label)
    with single_threaded_blas():
        return fit_locus(study, source, label, background, plan, settings)


def _gathered(results: dict[str, Any]) -> Regions:
    """Each of the results is a fit, or why there is none."""
    failures = {name: own for name, own in results.items() if isinstance(own, str)}
    fits = {name: own for name, own in results.items() if name not in failures}
    if not fits:
        name, reason = next(iter(failures.items()))
        raise InputError(f"No region could be fitted. For {name!r}: {reason}")
    result = Regions(fits, failures)
    result._announce()
    return result


def _matrix(correlation: Any, panel_size: int | None, study: pd.DataFrame, total: int) -> Matrix:
    size = None if panel_size is None else check_count("panel_size", panel_size, 3)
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
    variants = file.variants(spans, lambda table: placed & (names.get_indexer(table["variant"]) >= 0))
    if not placed or study["chromosome"].isna().all():
        places = variants.drop_duplicates("variant").set_index("variant")
        study = study.assign(**{name: study["variant"].map(places[name]) for name in ("chromosome", "position")})
    return Panel(file, variants, bool(keep_ambiguous)), _with_parts_of_x(study, variants)


def _with_parts_of_x(study: pd.DataFrame, variants: pd.DataFrame) -> pd.DataFrame:
    """A variant that only its position can match gets the panel's name for its part of X, such as PAR1."""
    on_x = variants[variants["chromosome"].isin(PARTS_OF_X)]
    has_name = study["variant"].isin(variants["variant"]) & (study["variant"] != ".")
    loose = study[study["chromosome"].isin(PARTS_OF_X) & ~has_name]
    if on_x.empty or loose.empty:
        return study
    parts = on_x[["position", "chromosome"]].drop_duplicates().drop_duplicates("position", keep=False)
    names = loose["position"].map(parts.set_index("position")["chromosome"]).dropna()
    study = study.copy()
    study.loc[names.index, "chromosome"] = names
    return study


def _digest(study: pd.DataFrame, source: Source) -> str:
    study = study.drop(columns="frequency")  # checkpoints of earlier releases were made without it
    study = study.astype(dict.fromkeys(["variant", "allele", "other"], object))
    digest = hashlib.sha256(pd.util.hash_pandas_object(study).to_numpy())
    if isinstance(source, Matrix):
        digest.update(source.data.values)
        digest.update(repr(source.data.schema.names).encode())
    elif isinstance(source, Panel):
        digest.update(pd.util.hash_pandas_object(source.variants).to_numpy())
        size = source.file.path.stat().st_size
        with source.file.path.open("rb") as stream:
            for piece in range(_PIECES):
                stream.seek(size * piece // _PIECES)
                digest.update(stream.read(_PIECE))
    return digest.hexdigest()


def _keep(result: Fit | str, path: Path) -> None:
    if isinstance(result, Fit):  # a failure is tried again
        result.save(path)


_CODEC = Codec("region-{}.stanspike", load, _keep)


@dataclass
class _Job:
    matrix: Array  # the study and the source, pickled, so that a worker is sent them once
    regions: list[Region]
    label: str
    background: bool
    plan: Plan
    settings: Settings

    def workshop(self) -> "_Workshop":
        return _Workshop(self, *pickle.loads(self.matrix.data))


@dataclass
class _Workshop:
    job: _Job
    study: pd.DataFrame
    source: Source

    def solve(self, parts: list[int]) -> list[Fit | str]:
        return [self._solve(self.job.regions[part]) for part in parts]

    def _solve(self, region: Region) -> Fit | str:
        """The fit, or why there is none."""
        job = self.job
        study = self.study[within(self.study, [region])]
        try:
            with without_warnings():
                return _fit(study, self.source, job.label, job.background, job.plan, job.settings)
        except Exception as error:  # whatever it is, the other regions are worth having
            return str(error) if isinstance(error, InputError) else repr(error)
