"""Stretches of a chromosome."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..runtime.compiled import Array
from ..runtime.errors import InputError, listing
from ..tables import formats, text

_PLINK_CODES = {"23": "X", "24": "Y", "25": "XY", "26": "MT", "M": "MT"}
_CATALOG_CODES = _PLINK_CODES | {"25": "MT"}

#: PLINK files the ends of X, which Y shares, under names of their own. Their positions are still those on X.
PARTS_OF_X = ("X", "XY", "PAR1", "PAR2")
_CODES_OF_X = ("23", "25")  # PLINK's numbers for X and XY
_PARTS = 3  # of a region that is not one word: its chromosome, start and end


def _bare(name: Any) -> str:
    """In capitals, without "chr" or leading zeros, or the ".0" of a column that was read as floats."""
    return re.sub(r"^(CHR)?0*(?=.)|(?<=\d)\.0+$", "", str(name).strip().upper())


def chromosome_name(name: Any, catalog: bool = False) -> str:
    """One spelling for chr1, 1 and 01, and for 23 and X. Numbers are PLINK's, or else the GWAS Catalog's."""
    bare = _bare(name)
    codes = _CATALOG_CODES if catalog else _PLINK_CODES
    return codes.get(bare, bare)


def chromosome_names(names: pd.Series, catalog: bool = False) -> pd.Series:
    """``chromosome_name`` of each, computed once for each spelling. A missing name becomes None."""
    codes, distinct = pd.factorize(names)
    spelled = [chromosome_name(name, catalog) for name in distinct]
    by_code = np.array([*spelled, None], dtype=object)  # a missing name's code is −1
    return pd.Series(by_code[codes], names.index, object)


class Region(NamedTuple):
    """Positions count from 1, and both ends are included."""

    chromosome: str
    start: float = 0
    end: float = np.inf
    numbered: bool = False  # it was written as 23 or 25, which in other species are two chromosomes

    @classmethod
    def of(cls, given: Any) -> "Region":
        """From "1:1000-2000", "chr1" or (1, 1000, 2000)."""
        in_parts = isinstance(given, tuple | list) and len(given) == _PARTS
        written = "{}:{}-{}".format(*given) if in_parts else str(given)
        found = re.fullmatch(r"([\w.]+)(?::(\d+)-(\d+))?", re.sub(r"[,\s]", "", written))
        refusal = f"A region is written as 1:1000000-2000000, or as a chromosome, not as {given!r}."
        if not found:
            raise InputError(refusal)
        chromosome, start, end = found.groups()
        whole = cls(chromosome_name(chromosome), numbered=_bare(chromosome) in _CODES_OF_X)
        if start is None:
            return whole
        if int(start) > int(end):
            raise InputError(refusal)
        return whole._replace(start=int(start), end=int(end))

    def chromosomes(self) -> tuple[str, ...]:
        """The names under which a file may have its variants."""
        if self.chromosome not in PARTS_OF_X:
            return (self.chromosome,)
        if self.numbered:
            return (self.chromosome, "PAR1", "PAR2")
        if self.chromosome == "X" or self.end < np.inf:
            return PARTS_OF_X
        if self.chromosome == "XY":
            return ("XY", "PAR1", "PAR2")
        return (self.chromosome,)

    def __str__(self) -> str:
        return self.chromosome if self.end == np.inf else f"{self.chromosome}:{self.start}-{self.end}"


def within(variants: pd.DataFrame, regions: Sequence[Region]) -> Array:
    """Which rows lie in any of the regions."""
    codes, names = pd.factorize(variants["chromosome"])
    positions = variants["position"].to_numpy(float)
    inside = np.zeros(len(variants), dtype=bool)
    for region in regions:
        for name in region.chromosomes():
            if name in names:
                inside |= (codes == names.get_loc(name)) & (positions >= region.start) & (positions <= region.end)
    return inside


def _is_header(line: str, cells: list[str]) -> bool:
    """Only with words for ends: a mistyped region must not pass for one."""
    return len(cells) >= _PARTS and ":" not in line and all(end[:1].isalpha() for end in cells[1:_PARTS])


def _data_lines(path: Any) -> list[tuple[int, list[str]]]:
    """Each line's number and cells, but for blank lines, comments, a genome browser's settings and any header."""
    lines = []
    begun = False
    for number, line in enumerate(text.decode(formats.read_bytes(str(path)), None).splitlines(), 1):
        separator = r"\s+" if ":" in line else r"[\s,;]+"  # in 1:1,000-2,000 the commas are part of the numbers
        cells = [cell.strip('"') for cell in re.split(separator, line.strip())]
        if not any(cells) or cells[0].startswith(("#", "track", "browser")):
            continue
        if begun or not _is_header(line, cells):
            lines.append((number, cells))
        begun = True
    return lines


def _from_file(path: Any) -> list[tuple[str, Region]]:
    """A line holds a region, or a chromosome and two ends; a name may follow. A .bed file's starts count from 0."""
    found = []
    for number, cells in _data_lines(path):
        one_word = ":" in cells[0] or len(cells) < _PARTS
        try:
            region = Region.of(cells[0] if one_word else cells[:_PARTS])
        except InputError as error:
            raise InputError(f"Line {number} of {path}: {error}") from None
        if ".bed" in Path(path).suffixes:
            region = region._replace(start=region.start + 1)
        rest = cells[1:] if one_word else cells[_PARTS:]
        name = rest[0] if rest else str(region)
        found.append((name, region))
    return found


def _pairs(given: Any) -> list[tuple[str, Region]]:
    """Each region with its name, which by default is the region as it is written."""
    if isinstance(given, os.PathLike):
        return _from_file(given)
    if isinstance(given, str):
        is_file = os.path.exists(given) or ":" not in given
        return _from_file(given) if is_file else _pairs([given])
    if isinstance(given, Mapping):
        return [(str(name), Region.of(own)) for name, own in given.items()]
    return [(str(own), own) for own in map(Region.of, given)]


def named_regions(given: Any) -> dict[str, Region]:
    """From a file, a list, or a mapping by name."""
    pairs = _pairs(given)
    if not pairs:
        raise InputError("regions is empty.")
    names = pd.Index([name for name, _ in pairs])
    if names.has_duplicates:
        raise InputError(f"regions repeats {listing(names[names.duplicated()])}.")
    return dict(pairs)
