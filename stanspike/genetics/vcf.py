"""VCF and BCF files, through cyvcf2."""

from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..runtime.compiled import Array
from ..runtime.errors import InputError
from .regions import Region, chromosome_name, within
from .source import COLUMNS, Genotypes, Keep, library

_BGZF_END = b"\x1b\0\3\0\0\0\0\0\0\0\0\0"


class Vcf(Genotypes):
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
            with closing(library("cyvcf2").VCF(str(path.absolute()))) as file:
                self.samples = pd.DataFrame({"IID": file.samples}, dtype=object)
                self.contigs = {chromosome_name(own): own for own in file.seqnames} if self.indexed else {}
        except InputError:
            raise
        except Exception as error:  # cyvcf2 raises the base class
            raise InputError(f"Cannot read {path} as VCF: {error}") from None
        if self.samples.empty:
            raise InputError(f"{path} holds no genotypes.")

    def _records(self, regions: list[Region] | None) -> Iterator[Any]:
        with closing(library("cyvcf2").VCF(str(self.path.absolute()), gts012=True, strict_gt=True)) as file:
            try:
                if regions is None or not self.indexed:
                    yield from file
                reached: dict[str, int] = {}  # regions may overlap, and each record is wanted once, in order
                for name, start, end in sorted(regions or ()) if self.indexed else ():
                    first, last = max(int(start), reached.get(name, 0) + 1), int(min(end, 2**31 - 2))
                    if name in self.contigs and first <= last:
                        reached[name] = last
                        yield from (own for own in file(f"{self.contigs[name]}:{first}-{last}") if first <= own.POS)
            except Exception as error:
                raise InputError(f"{self.path} is truncated or damaged: {error}") from None

    @staticmethod
    def _row(record: Any) -> tuple[Any, ...]:
        return record.ID or ".", chromosome_name(record.CHROM), record.POS, ",".join(record.ALT) or ".", record.REF

    def variants(self, regions: list[Region] | None, also: Keep | None = None) -> pd.DataFrame:
        rows, parts = map(self._row, self._records(regions)), [pd.DataFrame(columns=COLUMNS)]
        while chunk := list(islice(rows, 250_000)):
            table = pd.DataFrame(chunk, columns=COLUMNS, dtype=object)
            parts.append(table if regions is None else table[within(table, regions)])
        return pd.concat(parts, ignore_index=True).astype({"position": int})

    def _blocks(self, variants: pd.DataFrame) -> Iterator[Array]:
        """The variants are in the file's order, and are found again by what they are."""
        spans = variants.groupby("chromosome", sort=False)["position"].agg(["min", "max"])
        records = self._records([Region(*row) for row in spans.itertuples(name=None)])
        for wanted in variants[COLUMNS].itertuples(index=False, name=None):
            record = next((own for own in records if wanted[2] == own.POS and self._row(own) == wanted), None)
            if record is None:
                raise InputError(f"{self.path} is not sorted by position, or changed while it was read.")
            if "DS" in record.FORMAT:
                yield record.format("DS")[None, :, 0].astype(np.float32)
            else:
                yield np.where(record.gt_types == 3, np.float32(np.nan), record.gt_types.astype(np.float32))[None]
