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
from ..models.assembly import checked_prior
from ..models.summary import Plan
from ..results import saved
from ..results.fit import Fit
from ..results.regions import Regions
from ..runtime.checkpoint import Checkpoint, Codec
from ..runtime.compiled import Array
from ..runtime.dispatch import run_parts
from ..runtime.errors import InputError, check_count, without_warnings
from ..runtime.files import PathLike
from ..runtime.settings import Settings
from ..runtime.threads import single_threaded_blas
from ..tables.matrix import read_matrix
from .correlations import Matrix, Panel, Source
from .genotypes import open_genotypes
from .locus import fit_locus
from .regions import Region, named_regions, within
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
        As plink2, REGENIE, BOLT-LMM, FINEMAP or the GWAS Catalog write them, compressed or not.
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
        The study's size, in place of a column that gives it.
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
    plan, settings = (
        Plan(checked_prior(prior)),
        Settings.checked(chains, draws, tolerance, max_steps, seed, n_jobs, progress),
    )
    named = None if regions is None else named_regions(regions)
    spans = list(named.values()) if named else None if region is None else [Region.of(region)]
    label = str(statistics) if isinstance(statistics, str | os.PathLike) else "statistics"
    study, total = read_statistics(statistics, columns or {}, spans)
    if n is not None:
        study["n"] = sample_size(n)
    elif len(study) and study["n"].isna().all():
        raise InputError(f"{label} has no column of sample sizes, so n must be given.")
    source: Source
    if panel is not None:
        source, study = _panel(panel, study, spans, keep_ambiguous, label)
    else:
        in_file = isinstance(correlation, str | os.PathLike)
        size = None if panel_size is None else check_count("panel_size", panel_size, 3)
        matrix = read_matrix(str(correlation)) if in_file else correlation
        source = Matrix.of(matrix, str(correlation) if in_file else "correlation", size, study, total)
    if spans is not None and len(study):
        if study["position"].isna().all() or study["chromosome"].isna().all():
            raise InputError(f"{label} has no chromosomes and positions, so it cannot be cut into regions.")
        study = study[within(study, spans)]
    if named is None:
        with single_threaded_blas():
            return fit_locus(study, source, label, bool(background), plan, settings)
    store = None
    if checkpoint is not None:
        run = {"data": _digest(study, source), "regions": [[name, str(own)] for name, own in named.items()]}
        options: dict[str, Any] = {
            "background": background,
            "keep_ambiguous": keep_ambiguous,
            "panel_size": source.size,
        }
        options |= {"chains": chains, "draws": draws, "tolerance": tolerance, "max_steps": max_steps}
        store = Checkpoint(
            checkpoint, _CODEC, run | options | {"prior": asdict(plan.prior)}, settings.seed, seed is not None
        )
        settings = replace(settings, seed=store.seed)
    packed = np.frombuffer(pickle.dumps((study, source)), np.uint8)
    job = _Job(
        packed,
        list(named.values()),
        label,
        bool(background),
        plan,
        replace(settings, threads=1, progress=False, task=0),
    )
    with single_threaded_blas():
        results = dict(zip(named, run_parts(job, len(named), store, executor, settings, "Regions"), strict=True))
    failures = {name: own for name, own in results.items() if isinstance(own, str)}
    if len(failures) == len(results):
        raise InputError("No region could be fitted. For {!r}: {}".format(*next(iter(failures.items()))))
    result = Regions({name: own for name, own in results.items() if name not in failures}, failures)
    result._announce()
    return result


def _panel(
    path: PathLike, study: pd.DataFrame, spans: list[Region] | None, keep_ambiguous: bool, label: str
) -> tuple[Panel, pd.DataFrame]:
    """The panel's variants that could match; and the study, with the panel's positions if it has none."""
    if len(study) and study["allele"].isna().all():
        raise InputError(
            f"{label} has no column of effect alleles, so it cannot be aligned with a panel. Name it with columns=."
        )
    file, names, placed = (
        open_genotypes(path),
        pd.Index(study["variant"].dropna().unique()),
        study["position"].notna().any(),
    )
    variants = file.variants(spans, lambda table: placed & (names.get_indexer(table["variant"]) >= 0))
    if not placed or study["chromosome"].isna().all():
        places = variants.drop_duplicates("variant").set_index("variant")
        study = study.assign(**{name: study["variant"].map(places[name]) for name in ("chromosome", "position")})
    return Panel(file, variants, bool(keep_ambiguous)), study


def _digest(study: pd.DataFrame, source: Source) -> str:
    study = study.drop(columns="frequency")  # checkpoints of earlier releases were made without it
    digest = hashlib.sha256(
        pd.util.hash_pandas_object(study.astype(dict.fromkeys(["variant", "allele", "other"], object))).to_numpy()
    )
    if isinstance(source, Matrix):
        digest.update(source.data.values)
        digest.update(repr(source.data.schema.names).encode())
    elif isinstance(source, Panel):  # a panel may be huge: its variants, and a megabyte from each of 16 places
        digest.update(pd.util.hash_pandas_object(source.variants).to_numpy())
        with source.file.path.open("rb") as stream:
            for part in range(16):
                stream.seek(source.file.path.stat().st_size * part // 16)
                digest.update(stream.read(2**20))
    return digest.hexdigest()


def _keep(result: Fit | str, path: Path) -> None:
    if isinstance(result, Fit):  # a failure is tried again
        result.save(path)


_CODEC = Codec("region-{}.stanspike", saved.load, _keep)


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
        job, study = self.job, self.study[within(self.study, [region])]
        try:
            with single_threaded_blas(), without_warnings():
                return fit_locus(study, self.source, job.label, job.background, job.plan, job.settings)
        except Exception as error:  # whatever it is, the other regions are worth having
            return str(error) if isinstance(error, InputError) else repr(error)
