"""Open a file of genotypes of any kind, and read it as a table."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from ..runtime.errors import InputError, listing, warn
from ..runtime.files import PathLike
from .plink import Plink, Plink2
from .regions import Region
from .source import Genotypes
from .vcf import Vcf


def is_genotype_file(path: PathLike) -> bool:
    """By its name alone."""
    return str(path).lower().endswith((".bed", ".pgen", ".vcf", ".vcf.gz", ".vcf.bgz", ".bcf"))


def open_genotypes(path: PathLike) -> Genotypes:
    """The reader for the file's kind. A PLINK set may also be named by its prefix."""
    completed = [name for name in (f"{path}.pgen", f"{path}.bed") if os.path.exists(name)]
    for name in (str(path), *completed):
        if is_genotype_file(name):
            kind = {".bed": Plink, ".pgen": Plink2}.get(Path(name).suffix, Vcf)
            return kind(Path(name))
    raise InputError(f"{path} is not named as genotypes are: .bed, .pgen, .vcf, .vcf.gz or .bcf.")


def _joined(parts: Iterable[Any]) -> str:
    """A name such as 1:12345:A:G, from the parts that are known."""
    return ":".join(str(part) for part in parts if not pd.isna(part)) or "variant"


def unique_names(variants: pd.DataFrame) -> pd.Index:
    """Identifiers; place and alleles for a variant whose identifier is absent or repeated."""
    names = variants["variant"].astype(object).fillna(".").copy()
    poor = names.isin([".", ""]) | names.duplicated(keep=False)
    if poor.any():
        parts = variants.loc[poor, ["chromosome", "position", "other", "allele"]].astype({"position": "Int64"})
        names[poor] = [_joined(row) for row in parts.to_numpy(object)]
        occurrence = names.groupby(names).cumcount() + 1
        repeated = occurrence > 1
        names[repeated] += "#" + occurrence[repeated].astype(str)
    return pd.Index(names.tolist())


def genotype_table(file: Genotypes, region: Any) -> pd.DataFrame:
    """What ``read_genotypes`` returns, from a file that is open already."""
    variants = file.variants(None if region is None else [Region.of(region)])
    several = variants["allele"].astype(object).str.contains(",")
    if several.any():
        warn(f"Left out, as they have more than two alleles: {listing(unique_names(variants[several]))}.")
        variants = variants[~several]
    if variants.empty and region is None:
        raise InputError(f"{file.path} has no variants.")
    if variants.empty:
        raise InputError(f"{file.path} has no variants in {Region.of(region)}. Check the genome build.")
    return pd.DataFrame(file.read(variants), _sample_names(file.samples), unique_names(variants), copy=False)


def _sample_names(samples: pd.DataFrame) -> pd.Index:
    """The IIDs; or FID_IID, where they are unique only within a family."""
    names = samples["IID"]
    if names.duplicated().any() and "FID" in samples:
        names = samples["FID"] + "_" + names
    return pd.Index(names.tolist(), name="sample")


def read_genotypes(path: PathLike, region: Any = None) -> pd.DataFrame:
    """Genotypes as ``regress`` takes them: a row for each sample and a column for each variant, by identifier.

    Parameters
    ----------
    path : a .bed, .pgen, .vcf, .vcf.gz or .bcf file
    region : str, optional
        Such as ``"1:34000000-36000000"``, or a chromosome. Other variants are not loaded.

    Returns
    -------
    DataFrame
        Counts of the ALT allele (A1 in PLINK 1), as int8; or float32, if any is missing (NaN) or a dosage.
    """
    return genotype_table(open_genotypes(path), region)
