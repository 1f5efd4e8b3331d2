"""What a file of genotypes provides: its variants by region, and the genotypes of chosen ones.

A table of variants has the columns ``variant``, ``chromosome``, ``position``, ``allele`` (the one that is counted) and
``other``. Its index is each variant's place in the file.
"""

import importlib
import platform
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..runtime.compiled import Array
from ..runtime.errors import InputError
from .regions import Region

COLUMNS = ["variant", "chromosome", "position", "allele", "other"]
CHUNK = 250_000  # lines of a table read at a time
_BLOCK = 2**22  # genotypes read at a time: 16 MB as float32

#: From a table of variants to which of its rows are wanted.
Keep = Callable[[pd.DataFrame], Array]


def library(name: str) -> Any:
    """An optional reader's module, or a refusal that says how to get it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"Reading this file needs {name}: install stanspike with its extra [genetics].") from None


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
        """The variants' places, in blocks."""
        count = min(1 + len(variants) * len(self.samples) // _BLOCK, len(variants))
        return np.array_split(variants.index.to_numpy(np.uint32), count)

    def read(self, variants: pd.DataFrame) -> Array:
        """(samples, variants) counts of ``allele``: int8, or float32 if any is missing or a dosage."""
        if not self.path.is_file():  # it was there when it was opened, which may have been on another machine
            raise InputError(
                f"Cannot read {self.path} on {platform.node()}: there is no such file. Workers must see that path."
            )
        values: Array = np.empty((len(variants), len(self.samples)), np.int8)
        first = 0
        for block in self._blocks(variants):
            if values.dtype == np.int8 and not (block == block.round()).all():
                values = values.astype(np.float32)
            values[first : first + len(block)] = block
            first += len(block)
        return values.T
