"""Read genotypes from PLINK 1, PLINK 2 and VCF files, a region or a list of variants at a time.

A table of variants has the columns ``variant``, ``chromosome``, ``position``, ``allele`` (the one that is counted) and
``other``. Its index is each variant's place in the file.
"""

import importlib
import os
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..runtime.compiled import Array
from ..runtime.errors import InputError, listing, warn
from ..runtime.files import PathLike
from .regions import Region, chromosome_name, chromosome_names, within

_COLUMNS = ["variant", "chromosome", "position", "allele", "other"]
_BLOCK = 2**22  # genotypes read at a time
_BGZF_END = b"\x1b\0\3\0\0\0\0\0\0\0\0\0"

Keep = Callable[[pd.DataFrame], Array]


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"Reading this file needs {name}: install stanspike with its extra [genetics].") from None


def _header(path: Path) -> tuple[int, list[str] | None]:
    """How many lines open with #, and the names in the last of them if it has any."""
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as stream:
            count, names = 0, None
            while (line := stream.readline()).startswith("#"):
                count, names = count + 1, None if line.startswith("##") else line[1:].split()
    except OSError as error:
        packed = " Unpack its .zst with plink2 --zst-decompress." * path.with_name(path.name + ".zst").exists()
        raise InputError(f"Cannot read {path}: {error.strerror}.{packed}") from None
    return count, names


def _chunks(path: Path, default: list[str]) -> Iterator[pd.DataFrame]:
    """A PLINK text file as text, with its own names or else the ``default`` ones and then PHENO2, PHENO3, …"""
    count, names = _header(path)
    options: dict[str, Any] = {
        "header": None,
        "skiprows": count,
        "dtype": object,
        "keep_default_na": False,
        "quoting": 3,
    }
    try:
        with pd.read_csv(
            path, sep="\t" if names and "INFO" in names else r"\s+", chunksize=250_000, **options
        ) as reader:
            for chunk in reader:
                own = names or default + [f"PHENO{k}" for k in range(2, chunk.shape[1] - len(default) + 2)]
                if len(own) != chunk.shape[1] or (chunk.iloc[:, -1].fillna("") == "").any():
                    raise ValueError(f"a line does not have {len(own)} fields")
                yield chunk.set_axis(own, axis=1)
    except ValueError as error:
        raise InputError(f"{path} is truncated or damaged: {str(error).strip()}.") from None


class Genotypes:
    """A file of genotypes. It holds no handle, so it can be sent to a worker."""

    path: Path
    samples: pd.DataFrame  # IID, and what else the file says of each

    def variants(self, regions: list[Region] | None, also: Keep | None = None) -> pd.DataFrame:
        """Those in the regions (None: all), and where it costs nothing any that ``also`` asks for."""
        raise NotImplementedError

    def _blocks(self, variants: pd.DataFrame) -> Iterator[Array]:
        """(variants, samples) float32 counts, with NaN where one is missing."""
        raise NotImplementedError

    def _parts(self, variants: pd.DataFrame) -> list[Array]:
        return np.array_split(
            variants.index.to_numpy(np.uint32), min(1 + len(variants) * len(self.samples) // _BLOCK, len(variants))
        )

    def read(self, variants: pd.DataFrame) -> Array:
        """(samples, variants) counts of ``allele``: int8, or float32 if any is missing or a dosage."""
        values: Array = np.empty((len(variants), len(self.samples)), np.int8)
        first = 0
        for block in self._blocks(variants):
            if values.dtype == np.int8 and not (block == block.round()).all():
                values = values.astype(np.float32)
            values[first : first + len(block)], first = block, first + len(block)
        return values.T


class _Plink(Genotypes):
    suffixes = (".bed", ".bim", ".fam")

    def __init__(self, path: Path) -> None:
        self.path, self.table, people = (path.with_suffix(own) for own in self.suffixes)
        if not self.path.is_file():
            raise InputError(f"Cannot read {self.path}: there is no such file.")
        self.samples = pd.concat(_chunks(people, ["FID", "IID", "PAT", "MAT", "SEX", "PHENO1"]))
        self.count, self.has_multiallelic = 0, False

    def variants(self, regions: list[Region] | None, also: Keep | None = None) -> pd.DataFrame:
        parts, self.count = [], 0
        for chunk in _chunks(self.table, ["CHROM", "ID", "CM", "POS", "ALT", "REF"]):
            try:
                table = chunk[["ID", "CHROM", "POS", "ALT", "REF"]].set_axis(_COLUMNS, axis=1)
                table = table.assign(
                    chromosome=chromosome_names(table["chromosome"]), position=table["position"].astype(int)
                )
            except (KeyError, ValueError) as error:
                raise InputError(f"{self.table} is not a table of variants: {error}.") from None
            self.count += len(table)
            self.has_multiallelic |= "," in "".join(table["allele"])
            parts.append(
                table if regions is None else table[within(table, regions) | (also is not None and also(table))]
            )
        self._check_size()
        return pd.concat(parts)

    def _check_size(self) -> None:
        with self.path.open("rb") as stream:
            if stream.read(3) != b"\x6c\x1b\x01":
                raise InputError(f"{self.path} is not a PLINK .bed file with one variant after another.")
        size, width = self.path.stat().st_size - 3, -(-len(self.samples) // 4)
        if size == width * self.count:
            return
        cause = "It is probably truncated, or the .fam is not its own."
        if size % width == 0:
            cause = f"It holds {size // width:,} variants: {self.table} has the wrong length, or it is truncated."
        raise InputError(
            f"{self.path} has {size + 3:,} bytes, but {len(self.samples):,} samples and {self.count:,} variants need "
            f"{3 + width * self.count:,}. {cause}"
        )

    def _blocks(self, variants: pd.DataFrame) -> Iterator[Array]:
        with _library("bed_reader").open_bed(self.path, len(self.samples), self.count, num_threads=1) as bed:
            for part in self._parts(variants):
                yield bed.read(np.s_[:, part.astype(np.intp)]).T


class _Plink2(_Plink):
    suffixes = (".pgen", ".pvar", ".psam")

    def _open(self) -> Any:
        pgenlib = _library("pgenlib")
        try:
            alleles = {"pvar": pgenlib.PvarReader(os.fsencode(self.table))} if self.has_multiallelic else {}
            return closing(pgenlib.PgenReader(os.fsencode(self.path), len(self.samples), self.count, **alleles))
        except RuntimeError as error:
            raise InputError(
                f"{self.path} is truncated, or {self.table} and the .psam are not its own: {error}"
            ) from None

    def _check_size(self) -> None:
        with self._open():
            pass

    def _blocks(self, variants: pd.DataFrame) -> Iterator[Array]:
        with self._open() as reader:
            for part in self._parts(variants):
                try:
                    reader.read_dosages_list(part, block := np.empty((len(part), len(self.samples)), np.float32))
                except RuntimeError as error:
                    raise InputError(f"{self.path} is truncated or damaged: {error}") from None
                yield np.where(block < 0, np.float32(np.nan), block)


class _Vcf(Genotypes):
    """With a .tbi or .csi index beside it only a region's records are read; without, the file is scanned."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.indexed = any(path.with_name(path.name + own).exists() for own in (".tbi", ".csi"))
        try:
            with path.open("rb") as stream:
                blocked = stream.read(14)[12:] == b"BC"
                stream.seek(max(path.stat().st_size - len(_BGZF_END), 0))
                if blocked and stream.read() != _BGZF_END:
                    raise InputError(f"{path} is truncated: it lacks bgzip's closing block.")
            with closing(_library("cyvcf2").VCF(str(path.absolute()))) as file:
                self.samples = pd.DataFrame({"IID": file.samples}, dtype=object)
                self.contigs = {chromosome_name(own): own for own in file.seqnames} if self.indexed else {}
        except InputError:
            raise
        except Exception as error:  # cyvcf2 raises the base class
            raise InputError(f"Cannot read {path} as VCF: {error}") from None
        if self.samples.empty:
            raise InputError(f"{path} holds no genotypes.")

    def _records(self, regions: list[Region] | None) -> Iterator[Any]:
        with closing(_library("cyvcf2").VCF(str(self.path.absolute()), gts012=True, strict_gt=True)) as file:
            try:
                if regions is None or not self.indexed:
                    yield from file
                for name, start, end in regions or () if self.indexed else ():
                    if name in self.contigs:
                        yield from file(f"{self.contigs[name]}:{max(int(start), 1)}-{int(min(end, 2**31 - 2))}")
            except Exception as error:
                raise InputError(f"{self.path} is truncated or damaged: {error}") from None

    @staticmethod
    def _row(record: Any) -> tuple[Any, ...]:
        return record.ID or ".", chromosome_name(record.CHROM), record.POS, ",".join(record.ALT) or ".", record.REF

    def variants(self, regions: list[Region] | None, also: Keep | None = None) -> pd.DataFrame:
        rows, parts = map(self._row, self._records(regions)), [pd.DataFrame(columns=_COLUMNS)]
        while chunk := list(islice(rows, 250_000)):
            table = pd.DataFrame(chunk, columns=_COLUMNS, dtype=object)
            parts.append(table if regions is None else table[within(table, regions)])
        table = pd.concat(parts, ignore_index=True).astype({"position": int})
        return table.drop_duplicates() if self.indexed and len(regions or ()) > 1 else table  # regions may overlap

    def _blocks(self, variants: pd.DataFrame) -> Iterator[Array]:
        """The variants are in the file's order, and are found again by what they are."""
        spans = variants.groupby("chromosome", sort=False)["position"].agg(["min", "max"])
        records = self._records([Region(*row) for row in spans.itertuples(name=None)])
        for wanted in variants[_COLUMNS].itertuples(index=False, name=None):
            record = next((own for own in records if wanted[2] == own.POS and self._row(own) == wanted), None)
            if record is None:
                raise InputError(f"{self.path} is not sorted by position, or changed while it was read.")
            if "DS" in record.FORMAT:
                yield record.format("DS")[None, :, 0].astype(np.float32)
            else:
                yield np.where(record.gt_types == 3, np.float32(np.nan), record.gt_types.astype(np.float32))[None]


def is_genotype_file(path: PathLike) -> bool:
    return str(path).lower().endswith((".bed", ".pgen", ".vcf", ".vcf.gz", ".vcf.bgz", ".bcf"))


def open_genotypes(path: PathLike) -> Genotypes:
    """A PLINK set may also be named by its prefix."""
    for name in (str(path), *(own for own in (f"{path}.pgen", f"{path}.bed") if os.path.exists(own))):
        if is_genotype_file(name):
            return {".bed": _Plink, ".pgen": _Plink2}.get(Path(name).suffix, _Vcf)(Path(name))
    raise InputError(f"{path} is not named as genotypes are: .bed, .pgen, .vcf, .vcf.gz or .bcf.")


def unique_names(variants: pd.DataFrame) -> pd.Index:
    """Identifiers; place and alleles for a variant whose identifier is absent or repeated."""
    names = variants["variant"].astype(object).fillna(".").copy()
    if (poor := names.isin([".", ""]) | names.duplicated(keep=False)).any():
        parts = variants.loc[poor, ["chromosome", "position", "other", "allele"]].astype({"position": "Int64"})
        names[poor] = [
            ":".join(str(own) for own in row if not pd.isna(own)) or "variant" for row in parts.to_numpy(object)
        ]
        copies = names.groupby(names).cumcount()
        names[copies > 0] += "#" + (copies[copies > 0] + 1).astype(str)
    return pd.Index(names.tolist())


def genotype_table(file: Genotypes, region: Any) -> pd.DataFrame:
    variants = file.variants(None if region is None else [Region.of(region)])
    if (several := variants["allele"].astype(object).str.contains(",")).any():
        warn(f"Left out, as they have more than two alleles: {listing(unique_names(variants[several]))}.")
        variants = variants[~several]
    if variants.empty:
        raise InputError(
            f"{file.path} has no variants" + (f" in {Region.of(region)}. Check the genome build." if region else ".")
        )
    people = file.samples["IID"]
    if people.duplicated().any() and "FID" in file.samples:
        people = file.samples["FID"] + "_" + people
    return pd.DataFrame(
        file.read(variants), pd.Index(people.tolist(), name="sample"), unique_names(variants), copy=False
    )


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
