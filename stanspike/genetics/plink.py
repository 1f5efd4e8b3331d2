"""PLINK 1 and PLINK 2 files, through bed-reader and pgenlib."""

import csv
import math
import os
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..runtime.compiled import Array
from ..runtime.errors import InputError
from .regions import Region, chromosome_names, within
from .source import CHUNK, COLUMNS, Genotypes, Keep, library

_BED_START = b"\x6c\x1b\x01"  # the last byte says that one variant follows another
_SAMPLES_PER_BYTE = 4

# The columns of files without a header, under PLINK 2's names for them.
_FAM_COLUMNS = ["FID", "IID", "PAT", "MAT", "SEX", "PHENO1"]
_BIM_COLUMNS = ["CHROM", "ID", "CM", "POS", "ALT", "REF"]


def _header(path: Path) -> tuple[int, list[str] | None]:
    """How many lines open with #, and the names in the last of them if it has any."""
    count = 0
    names = None
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as stream:
            for line in stream:
                if not line.startswith("#"):
                    break
                count += 1
                names = None if line.startswith("##") else line[1:].split()
    except OSError as error:
        message = f"Cannot read {path}: {error.strerror}."
        if path.with_name(path.name + ".zst").exists():
            message += " Unpack its .zst with plink2 --zst-decompress."
        raise InputError(message) from None
    return count, names


def _padded(default: list[str], width: int) -> list[str]:
    """The names of so many columns without a header: any beyond the usual ones are further phenotypes."""
    extra = width - len(default)
    return default + [f"PHENO{k + 2}" for k in range(extra)]


def _chunks(path: Path, default: list[str]) -> Iterator[pd.DataFrame]:
    """A PLINK text file as text, with its own names or else the ``default`` ones and then PHENO2, PHENO3, …"""
    count, names = _header(path)
    options: dict[str, Any] = {
        "sep": "\t" if names and "INFO" in names else r"\s+",  # INFO may hold spaces
        "header": None,
        "skiprows": count,
        "dtype": object,
        "keep_default_na": False,
        "quoting": csv.QUOTE_NONE,
    }
    try:
        with pd.read_csv(path, chunksize=CHUNK, **options) as reader:
            for chunk in reader:
                columns = names or _padded(default, chunk.shape[1])
                has_short_line = (chunk.iloc[:, -1].fillna("") == "").any()
                if len(columns) != chunk.shape[1] or has_short_line:
                    raise ValueError(f"a line does not have {len(columns)} fields")
                yield chunk.set_axis(columns, axis=1)
    except ValueError as error:
        raise InputError(f"{path} is truncated or damaged: {str(error).strip()}.") from None


class Plink(Genotypes):
    """A PLINK 1 set. ``variants`` must come before ``read``, as it counts the variants, which the reader must know."""

    suffixes = (".bed", ".bim", ".fam")  # of the genotypes, the variants and the samples

    def __init__(self, path: Path) -> None:
        self.path = path.with_suffix(self.suffixes[0])
        self.table = path.with_suffix(self.suffixes[1])
        people = path.with_suffix(self.suffixes[2])
        if not self.path.is_file():
            raise InputError(f"Cannot read {self.path}: there is no such file.")
        self.samples = pd.concat(_chunks(people, _FAM_COLUMNS))
        self.count = 0
        self.extra_alleles: dict[int, int] = {}  # beyond two, by the variant's row

    def variants(self, regions: list[Region] | None, also: Keep | None = None) -> pd.DataFrame:
        parts = []
        self.count = 0
        for chunk in _chunks(self.table, _BIM_COLUMNS):
            table = self._standard(chunk)
            self.count += len(table)
            if "," in "".join(table["allele"]):  # far quicker than counting in each, and seldom true
                commas = table["allele"].str.count(",")
                self.extra_alleles |= commas[commas > 0].to_dict()
            if regions is not None:
                wanted = within(table, regions)
                if also is not None:
                    wanted |= also(table)
                table = table[wanted]
            parts.append(table)
        self._check_size()
        return pd.concat(parts)

    def _standard(self, chunk: pd.DataFrame) -> pd.DataFrame:
        """A chunk of the .bim or .pvar as a table of variants."""
        try:
            table = chunk[["ID", "CHROM", "POS", "ALT", "REF"]].set_axis(COLUMNS, axis=1)
            positions = table["position"].astype(int)
        except (KeyError, ValueError) as error:
            raise InputError(f"{self.table} is not a table of variants: {error}.") from None
        return table.assign(chromosome=chromosome_names(table["chromosome"]), position=positions)

    def _check_size(self) -> None:
        """Refuse a .bed whose length is not what its samples and variants need, as it would be read out of step."""
        with self.path.open("rb") as stream:
            if stream.read(len(_BED_START)) != _BED_START:
                raise InputError(f"{self.path} is not a PLINK .bed file with one variant after another.")
        whole = self.path.stat().st_size
        size = whole - len(_BED_START)
        width = math.ceil(len(self.samples) / _SAMPLES_PER_BYTE)
        if size == width * self.count:
            return
        cause = "It is probably truncated, or the .fam is not its own."
        if size % width == 0:
            cause = f"It holds {size // width:,} variants: {self.table} has the wrong length, or it is truncated."
        raise InputError(
            f"{self.path} has {whole:,} bytes, but {len(self.samples):,} samples and {self.count:,} variants need "
            f"{len(_BED_START) + width * self.count:,}. {cause}"
        )

    def _blocks(self, variants: pd.DataFrame) -> Iterator[Array]:
        with library("bed_reader").open_bed(self.path, len(self.samples), self.count, num_threads=1) as bed:
            for part in self._parts(variants):
                yield bed.read(np.s_[:, part.astype(np.intp)]).T


class Plink2(Plink):
    """A PLINK 2 set, which may hold dosages and variants of more than two alleles."""

    suffixes = (".pgen", ".pvar", ".psam")

    def _open(self) -> Any:
        """A reader to use in a ``with``."""
        pgenlib = library("pgenlib")
        alleles = {}
        if self.extra_alleles:  # the .pgen does not record them
            counts = np.full(self.count, 2, np.uintp)
            counts[list(self.extra_alleles)] += np.fromiter(self.extra_alleles.values(), np.uintp)
            alleles["allele_idx_offsets"] = np.append(np.uintp(0), counts.cumsum())
        try:
            return closing(pgenlib.PgenReader(os.fsencode(self.path), len(self.samples), self.count, **alleles))
        except RuntimeError as error:
            raise InputError(
                f"{self.path} is truncated, or {self.table} and the .psam are not its own: {error}"
            ) from None

    def _check_size(self) -> None:
        """pgenlib compares the counts of samples and variants with the .pgen's own as it opens it."""
        with self._open():
            pass

    def _blocks(self, variants: pd.DataFrame) -> Iterator[Array]:
        with self._open() as reader:
            for part in self._parts(variants):
                block = np.empty((len(part), len(self.samples)), np.float32)
                try:
                    reader.read_dosages_list(part, block)
                except RuntimeError as error:
                    raise InputError(f"{self.path} is truncated or damaged: {error}") from None
                yield np.where(block < 0, np.float32(np.nan), block)  # pgenlib gives −9 for a missing one
