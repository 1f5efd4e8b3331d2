"""VCF and BCF files, through cyvcf2."""

from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from ..runtime.compiled import Array
from ..runtime.errors import InputError
from .dosages import alt_counts
from .regions import Region, chromosome_name, within
from .source import CHUNK, COLUMNS, Genotypes, Keep, library

_BGZF_MARK = slice(12, 14)  # where a gzip header has "BC", if bgzip wrote it
_BGZF_END = b"\x1b\0\3\0\0\0\0\0\0\0\0\0"  # the tail of the empty block with which bgzip closes a file
_LAST_POSITION = 2**31 - 2  # that an index can be asked for


def _check_ending(path: Path) -> None:
    """Refuse a bgzipped file that was cut short. Cut between two blocks, it would read as one with fewer variants."""
    with path.open("rb") as stream:
        blocked = stream.read(_BGZF_MARK.stop)[_BGZF_MARK] == b"BC"
        stream.seek(max(path.stat().st_size - len(_BGZF_END), 0))
        if blocked and stream.read() != _BGZF_END:
            raise InputError(f"{path} is truncated: it lacks bgzip's closing block.")


def _row(record: Any) -> tuple[Any, ...]:
    """In the order of ``COLUMNS``."""
    return record.ID or ".", chromosome_name(record.CHROM), record.POS, ",".join(record.ALT) or ".", record.REF


def _advance_to(wanted: Any, records: Iterator[Any]) -> Any:
    """The next of the records that is this row of a table of variants, or None."""
    for record in records:
        if wanted.position == record.POS and _row(record) == wanted:  # the first test is the cheap one
            return record
    return None


class Vcf(Genotypes):
    """With a .tbi or .csi index beside it only a region's records are read; without, the file is scanned."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.indexed = any(path.with_name(path.name + own).exists() for own in (".tbi", ".csi"))
        try:
            _check_ending(path)
            with self._open() as file:
                self.samples = pd.DataFrame({"IID": file.samples}, dtype=object)
                # The file's own spelling of each chromosome, by which its index is asked.
                self.contigs = {chromosome_name(name): name for name in file.seqnames} if self.indexed else {}
        except InputError:
            raise
        except Exception as error:  # cyvcf2 raises the base class
            raise InputError(f"Cannot read {path} as VCF: {error}") from None
        if self.samples.empty:
            raise InputError(f"{path} holds no genotypes.")

    def _open(self) -> Any:
        """A reader to use in a ``with``."""
        return closing(library("cyvcf2").VCF(str(self.path.absolute())))

    def _records(self, regions: list[Region] | None) -> Iterator[Any]:
        """At least those in the regions."""
        with self._open() as file:
            try:
                if regions is None or not self.indexed:
                    yield from file
                else:
                    yield from self._looked_up(file, regions)
            except Exception as error:
                raise InputError(f"{self.path} is truncated or damaged: {error}") from None

    def _looked_up(self, file: Any, regions: list[Region]) -> Iterator[Any]:
        """Regions may overlap, and each record is wanted once, in order."""
        spans = [(name, region.start, region.end) for region in regions for name in region.chromosomes()]
        reached: dict[str, int] = {}
        for name, start, end in sorted(spans):
            first = max(int(start), reached.get(name, 0) + 1)
            last = int(min(end, _LAST_POSITION))
            if name in self.contigs and first <= last:
                reached[name] = last
                overlapping = file(f"{self.contigs[name]}:{first}-{last}")
                # The index also gives a long variant that starts earlier and reaches in.
                yield from (record for record in overlapping if first <= record.POS)

    def variants(self, regions: list[Region] | None, also: Keep | None = None) -> pd.DataFrame:
        rows = map(_row, self._records(regions))
        parts = [pd.DataFrame(columns=COLUMNS)]
        while chunk := list(islice(rows, CHUNK)):
            table = pd.DataFrame(chunk, columns=COLUMNS, dtype=object)
            parts.append(table if regions is None else table[within(table, regions)])
        return pd.concat(parts, ignore_index=True).astype({"position": int})

    def _blocks(self, variants: pd.DataFrame) -> Iterator[Array]:
        """The variants are in the file's order, and are found again by what they are."""
        spans = variants.groupby("chromosome", sort=False)["position"].agg(["min", "max"])
        records = self._records([Region(*row) for row in spans.itertuples(name=None)])
        for wanted in variants[COLUMNS].itertuples(index=False):
            record = _advance_to(wanted, records)
            if record is None:
                raise InputError(f"{self.path} is not sorted by position, or changed while it was read.")
            try:
                counts = alt_counts(record)
            except InputError as error:
                raise InputError(f"The variant at {record.CHROM}:{record.POS} of {self.path} {error}.") from None
            yield counts[None]
