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

_NUMBERED = {"23": "X", "24": "Y", "25": "XY", "26": "MT", "M": "MT"}


def chromosome_name(name: Any) -> str:
    """One spelling for chr1, 1 and 01, and for 23 and X."""
    name = re.sub(r"^(CHR)?0*(?=.)|(?<=\d)\.0+$", "", str(name).strip().upper())
    return _NUMBERED.get(name, name)


def chromosome_names(names: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(names)
    return pd.Series(np.array([*map(chromosome_name, distinct), None], dtype=object)[codes], names.index, object)


class Region(NamedTuple):
    """Positions count from 1, and both ends are included."""

    chromosome: str
    start: float = 0
    end: float = np.inf

    @classmethod
    def of(cls, given: Any) -> "Region":
        """From "1:1000-2000", "chr1" or (1, 1000, 2000)."""
        written = "{}:{}-{}".format(*given) if isinstance(given, tuple | list) and len(given) == 3 else str(given)
        found = re.fullmatch(r"([\w.]+)(?::(\d+)-(\d+))?", re.sub(r"[,\s]", "", written))
        if not found or (found[2] and int(found[2]) > int(found[3])):
            raise InputError(f"A region is written as 1:1000000-2000000, or as a chromosome, not as {given!r}.")
        return cls(chromosome_name(found[1]), *map(int, filter(None, found.groups()[1:])))

    def __str__(self) -> str:
        return self.chromosome if self.end == np.inf else f"{self.chromosome}:{self.start}-{self.end}"


def within(variants: pd.DataFrame, regions: Sequence[Region]) -> Array:
    """Which rows lie in any of the regions."""
    codes, names = pd.factorize(variants["chromosome"])
    positions, inside = variants["position"].to_numpy(float), np.zeros(len(variants), dtype=bool)
    for region in regions:
        if region.chromosome in names:
            inside |= (
                (codes == names.get_loc(region.chromosome)) & (positions >= region.start) & (positions <= region.end)
            )
    return inside


def _from_file(path: Any) -> list[tuple[str, Region]]:
    """A line holds a region, or a chromosome and two ends; a name may follow. A .bed file's starts count from 0."""
    found: list[tuple[str, Region]] = []
    begun = False
    for number, line in enumerate(text.decode(formats.read_bytes(str(path)), None).splitlines(), 1):
        cells = [own.strip('"') for own in re.split(r"\s+" if ":" in line else r"[\s,;]+", line.strip())]
        if not any(cells) or cells[0].startswith(("#", "track", "browser")):
            continue
        # Only the first line can be a header, and only with words for ends: a mistyped region must not pass for one.
        is_header = not begun and len(cells) > 2 and ":" not in line and all(own[:1].isalpha() for own in cells[1:3])
        begun = True
        if is_header:
            continue
        width = 1 if ":" in cells[0] or len(cells) < 3 else 3
        try:
            region = Region.of(cells[0] if width == 1 else cells[:3])
        except InputError as error:
            raise InputError(f"Line {number} of {path}: {error}") from None
        region = region._replace(start=region.start + (".bed" in Path(path).suffixes))
        found.append((cells[width] if len(cells) > width else str(region), region))
    return found


def named_regions(given: Any) -> dict[str, Region]:
    """From a file, a list, or a mapping by name."""
    if isinstance(given, os.PathLike) or (isinstance(given, str) and (os.path.exists(given) or ":" not in given)):
        pairs = _from_file(given)
    elif isinstance(given, Mapping):
        pairs = [(str(name), Region.of(own)) for name, own in given.items()]
    else:
        pairs = [(str(own), own) for own in map(Region.of, [given] if isinstance(given, str) else given)]
    if (names := pd.Index([name for name, _ in pairs])).has_duplicates or not pairs:
        raise InputError(f"regions repeats {listing(names[names.duplicated()])}." if pairs else "regions is empty.")
    return dict(pairs)
