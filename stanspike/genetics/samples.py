"""Phenotypes and covariates, matched to genotypes by sample identifier."""

import numpy as np
import pandas as pd

from ..frames.schema import check_unique
from ..runtime.errors import InputError, listing, warn
from ..tables import formats, text, values
from ..tables.values import looks_numeric
from .source import Genotypes

_OF_PEDIGREE = ("fid", "iid", "sid", "pat", "mat")


def _values(table: pd.DataFrame, delimiter: str = " ") -> pd.DataFrame:
    """Text cells as any table's are read. As in PLINK, −9 is missing."""
    cells = table.replace(["-9", "-9.0"], "NA").to_numpy(object)
    return values.convert(list(table.columns), cells, table.index, delimiter, None, (), ())


def own_phenotypes(file: Genotypes, samples: pd.Index) -> pd.DataFrame:
    """Those in a .fam or .psam file."""
    names = [name for name in file.samples if name.casefold() not in (*_OF_PEDIGREE, "sex")]
    return _values(file.samples[names].set_axis(samples))


def read_samples(path: str, samples: pd.Index, prefix: str) -> pd.DataFrame:
    """A file's columns for those of the samples that it has. Without a header they are named ``prefix`` and a number.

    The identifiers are in whichever column holds most of the samples', or are the first two joined by an underscore.
    """
    numbered, delimiter = text.split(text.decode(formats.read_bytes(path), None), None)
    numbered = [(number, [cell.strip() for cell in row]) for number, row in numbered if any(map(str.strip, row))]
    start = next(
        (k for k, (_, row) in enumerate(numbered) if any(own in samples or looks_numeric(own) for own in row)), 0
    )
    numbered = numbered[max(start - 1, 0) :]  # a header is the last line before the data
    if len(numbered) < 2:
        raise InputError(f"{path} has no rows of data.")
    for number, row in numbered:
        if len(row) != len(numbered[0][1]):
            raise InputError(f"Line {number} of {path} has {len(row)} fields, but the first has {len(numbered[0][1])}.")
    table = pd.DataFrame([row for _, row in numbered], dtype=object)
    header = [name.lstrip("#") for name in table.iloc[0]]
    stated = [k for k, name in enumerate(header) if name.casefold() == "iid"]
    keys = {k: table[k] for k in stated or range(min(table.shape[1], 3))[::-1]}  # of equals, IID comes after FID
    keys |= {-1: table[0] + "_" + table[1]} if table.shape[1] > 2 else {}
    best = max(keys, key=lambda k: (samples.isin(keys[k]).sum(), k == 1))
    ids, last = keys[best], 1 if best < 0 else best
    if not samples.isin(ids).any():
        raise InputError(
            f"{path} and the genotypes have no samples in common: it has identifiers such as {table.iloc[1, 0]!r}, "
            f"and they have {samples[0]!r}."
        )
    if stated or not (ids.iloc[0] in samples or any(map(looks_numeric, header[last + 1 :]))):
        kept = [k for k, name in enumerate(header) if name and k != last and name.casefold() not in _OF_PEDIGREE]
        check_unique([header[k] for k in kept], path)
        table, ids = table.iloc[1:, kept].set_axis([header[k] for k in kept], axis=1), ids.iloc[1:]
    else:
        table = table.iloc[:, last + 1 :].rename(columns=lambda k: f"{prefix}{k - last}")
    table = table.set_axis(pd.Index(ids, name="sample"))[ids.isin(samples).to_numpy()]
    if table.index.has_duplicates:
        raise InputError(f"{path} has more than one row for {listing(table.index[table.index.duplicated()].unique())}.")
    if len(absent := samples[~samples.isin(table.index)]):
        warn(f"Left out {len(absent)} of {len(samples)} samples that are not in {path}: {listing(absent, 3)}.")
    return _values(table, delimiter)


def case_control(y: pd.Series) -> pd.Series:
    """PLINK codes controls 1 and cases 2, and 0 is then missing."""
    return y.replace(0, np.nan) if set(y.dropna()) == {0, 1, 2} else y
