"""Phenotypes and covariates, matched to genotypes by sample identifier."""

import numpy as np
import pandas as pd

from ..frames.labels import Name
from ..frames.schema import check_unique
from ..runtime.errors import InputError, listing, warn
from ..tables import formats, text, values
from ..tables.values import looks_numeric
from .source import Genotypes

_OF_PEDIGREE = ("fid", "iid", "sid", "pat", "mat")
_MISSING_NUMBER = -9  # PLINK's codes
_MISSING_LABELS = ["NONE", "-9", "-9.0"]
_JOINED = -1  # in place of a column's number: the first two, joined by an underscore
_LEADING = 3  # columns that may hold the identifiers: FID, IID and one of row numbers
_IID = 1  # its usual column, after FID
_NAMED = 3  # of the samples that are left out


def _values(table: pd.DataFrame, delimiter: str = " ") -> pd.DataFrame:
    """Text cells as any table's are read, with PLINK's codes for what is missing."""
    cells = table.replace(_MISSING_LABELS, "NA").to_numpy(object)
    converted = values.convert(list(table.columns), cells, table.index, delimiter, None, (), ())
    return converted.mask(converted == _MISSING_NUMBER)


def own_phenotypes(file: Genotypes, samples: pd.Index) -> pd.DataFrame:
    """Those in a .fam or .psam file."""
    names = [name for name in file.samples if name.casefold() not in (*_OF_PEDIGREE, "sex")]
    return _values(file.samples[names].set_axis(samples))


def read_samples(path: str, samples: pd.Index, prefix: str) -> pd.DataFrame:
    """A file's columns for those of the samples that it has. Without a header they are named ``prefix`` and a number.

    The identifiers are in whichever column holds most of the samples', or are the first two joined by an underscore.
    """
    table, delimiter = _cells(path, samples)
    header = [name.lstrip("#") for name in table.iloc[0]]
    stated = [k for k, name in enumerate(header) if _is_iid(name)]
    ids, last = _identifiers(table, stated, samples)
    if not samples.isin(ids).any():
        raise InputError(
            f"{path} and the genotypes have no samples in common: it has identifiers such as {table.iloc[1, 0]!r}, "
            f"and they have {samples[0]!r}."
        )
    table = table.set_axis(pd.Index(ids, name="sample"))
    starts_with_data = ids.iloc[0] in samples or any(map(looks_numeric, header[last + 1 :]))
    if stated or not starts_with_data:
        table = _under_header(table, header, last, path)
    else:
        table = table.iloc[:, last + 1 :].rename(columns=lambda k: f"{prefix}{k - last}")
    return _values(_rows_of(samples, table, path), delimiter)


def _is_iid(cell: str) -> bool:
    """Whether a header's cell names the column of identifiers."""
    return cell.lstrip("#").casefold() == "iid"


def _under_header(table: pd.DataFrame, header: list[str], id_column: int, path: str) -> pd.DataFrame:
    """The rows below the first, in the columns that have a name and are neither identifiers nor the pedigree."""
    kept = [k for k, name in enumerate(header) if name and k != id_column and name.casefold() not in _OF_PEDIGREE]
    names: list[Name] = [header[k] for k in kept]
    check_unique(names, path)
    return table.iloc[1:, kept].set_axis(names, axis=1)


def _rows_of(samples: pd.Index, table: pd.DataFrame, path: str) -> pd.DataFrame:
    """The table's rows for the samples. Refuses a sample that has two, and warns of those that have none."""
    table = table[table.index.isin(samples)]
    if table.index.has_duplicates:
        raise InputError(f"{path} has more than one row for {listing(table.index[table.index.duplicated()].unique())}.")
    absent = samples[~samples.isin(table.index)]
    if len(absent):
        warn(f"Left out {len(absent)} of {len(samples)} samples that are not in {path}: {listing(absent, _NAMED)}.")
    return table


def _first_data_row(rows: list[list[str]], samples: pd.Index) -> int:
    """The first with a sample's identifier or a number; 0 if there is none."""
    for k, row in enumerate(rows):
        if any(cell in samples or looks_numeric(cell) for cell in row):
            return k
    return 0


def _header_row(rows: list[list[str]], start: int) -> int:
    """The last row before the data that is as wide and names IID; or else simply the last. 0 if the data come first."""
    for k in reversed(range(start)):
        if len(rows[k]) == len(rows[start]) and any(map(_is_iid, rows[k])):
            return k
    return max(start - 1, 0)


def _cells(path: str, samples: pd.Index) -> tuple[pd.DataFrame, str]:
    """The file as text, from its header on if it has one; and its delimiter."""
    numbered, delimiter = text.split(text.decode(formats.read_bytes(path), None), None)
    numbered = [(number, [cell.strip() for cell in row]) for number, row in numbered if any(map(str.strip, row))]
    rows = [row for _, row in numbered]
    start = _first_data_row(rows, samples)
    header = _header_row(rows, start)
    numbered = numbered[header : header + 1] + numbered[max(start, header + 1) :]
    if len(numbered) < 2:
        raise InputError(f"{path} has no rows of data.")
    width = len(rows[header])
    for number, row in numbered:
        if len(row) != width:
            raise InputError(f"Line {number} of {path} has {len(row)} fields, but the first has {width}.")
    return pd.DataFrame([row for _, row in numbered], dtype=object), delimiter


def _identifiers(table: pd.DataFrame, stated: list[int], samples: pd.Index) -> tuple[pd.Series, int]:
    """Each row's identifier, and the number of the last column that it is made from."""
    leading = reversed(range(min(table.shape[1], _LEADING)))
    candidates = {k: table[k] for k in stated or leading}
    if table.shape[1] > _IID + 1:  # so that a column of values is left
        candidates[_JOINED] = table[0] + "_" + table[_IID]
    best = max(candidates, key=lambda k: (samples.isin(candidates[k]).sum(), k == _IID))  # of equals, the usual one
    last = _IID if best == _JOINED else best
    return candidates[best], last


def case_control(y: pd.Series, family: str | None) -> pd.Series:
    """PLINK codes controls 1 and cases 2, and 0 is then missing. Only counts and ordered levels keep their zeros."""
    if set(y.dropna()) != {0, 1, 2}:
        return y
    zeros = int((y == 0).sum())
    if family in ("poisson", "negative_binomial", "ordinal"):
        warn(f"{y.name} is 0 for {zeros} samples, which is taken as a value. If it means missing, write NA.")
        return y
    warn(
        f"{y.name} has only 0, 1 and 2, which PLINK reads as missing, control and case. So {zeros} are missing. "
        "If 0 is a value, use --family ordinal or poisson, or add 1 to all."
    )
    return y.replace(0, np.nan)
