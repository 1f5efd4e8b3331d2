"""Fit one region, or many as a job that can be shared among workers and resumed from a checkpoint."""

import hashlib
import pickle
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..models.summary.solving import Plan
from ..results.fit import Fit
from ..results.regions import Regions
from ..results.saved.loading import load
from ..runtime.checkpoint import Checkpoint, Codec
from ..runtime.compiled import Array
from ..runtime.dispatch import run_parts
from ..runtime.errors import InputError, without_warnings
from ..runtime.settings import Settings
from ..runtime.threads import single_threaded_blas
from .correlations import Matrix, Panel, Source
from .locus import fit_locus
from .regions import Region, within
from .zscores import refuse_unbounded

# A panel may be huge, so a checkpoint knows it by its variants and this many pieces of this size.
_PIECES = 16
_PIECE = 2**20


@dataclass(frozen=True)
class Fitter:
    """What is the same for every region."""

    label: str  # what messages call the study
    background: bool
    plan: Plan
    settings: Settings

    def fit(self, study: pd.DataFrame, source: Source) -> Fit:
        """All of ``study`` as one region."""
        refuse_unbounded(study, self.label)
        with single_threaded_blas():
            return fit_locus(study, source, self.label, self.background, self.plan, self.settings)


def fit_regions(
    study: pd.DataFrame,
    source: Source,
    regions: dict[str, Region],
    fitter: Fitter,
    executor: Any,
    store: Checkpoint | None,
) -> Regions:
    """Each region by itself, on one thread: the threads or workers share out the regions instead."""
    settings = fitter.settings
    if store is not None:
        settings = replace(settings, seed=store.seed)
    in_worker = replace(settings, threads=1, progress=False, task=0)
    packed = np.frombuffer(pickle.dumps((study, source)), np.uint8)
    job = _Job(packed, list(regions.values()), replace(fitter, settings=in_worker))
    with single_threaded_blas():
        results = run_parts(job, len(regions), store, executor, settings, "Regions")
    return _gathered(dict(zip(regions, results, strict=True)))


def _gathered(results: dict[str, Fit | str]) -> Regions:
    """Each of the results is a fit, or why there is none. Warns of the failures, and refuses if all failed."""
    fits = {name: result for name, result in results.items() if isinstance(result, Fit)}
    failures = {name: result for name, result in results.items() if isinstance(result, str)}
    if not fits:
        name, reason = next(iter(failures.items()))
        raise InputError(f"No region could be fitted. For {name!r}: {reason}")
    regions = Regions(fits, failures)
    regions._announce()
    return regions


def data_digest(study: pd.DataFrame, source: Source) -> str:
    """What a checkpoint knows the data by. Any change here makes the existing checkpoints unusable."""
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
    """Put a region's fit in the checkpoint. A failure is not kept, so that it is tried again."""
    if isinstance(result, Fit):
        result.save(path)


CODEC = Codec("region-{}.stanspike", load, _keep)


@dataclass
class _Job:
    """What ``run_parts`` sends to a worker. Its parts are the regions."""

    matrix: Array  # the study and the source, pickled, so that a worker is sent them once
    regions: list[Region]
    fitter: Fitter

    def workshop(self) -> "_Workshop":
        study, source = pickle.loads(self.matrix.data)
        return _Workshop(self, study, source)


@dataclass
class _Workshop:
    """The job, unpacked in one process."""

    job: _Job
    study: pd.DataFrame
    source: Source

    def solve(self, parts: list[int]) -> list[Fit | str]:
        return [self._solve(self.job.regions[part]) for part in parts]

    def _solve(self, region: Region) -> Fit | str:
        """The fit, or why there is none. Its warnings wait, to be given once for all the regions."""
        study = self.study[within(self.study, [region])]
        try:
            with without_warnings():
                return self.job.fitter.fit(study, self.source)
        except InputError as error:
            return str(error)
        except Exception as error:  # whatever it is, the other regions are worth having
            return repr(error)
