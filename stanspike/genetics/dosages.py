"""Each sample's count of ALT alleles, from one record of a VCF file as cyvcf2 gives it.

As in PLINK, a haploid sample counts 0 or 2. A polyploid one counts all its copies.
"""

from typing import Any

import numpy as np
import pandas as pd

from ..runtime.compiled import Array
from ..runtime.errors import InputError

# In cyvcf2's array of alleles
_UNKNOWN = -1
_NO_COPY = -2  # pads a sample that has fewer copies than another

_ROUNDING = 0.05  # in a sum of dosages or probabilities, which may have two decimals


def alt_counts(record: Any) -> Array:
    """From the dosage DS where a sample has one, or else the call GT; from the probabilities GP if there is neither."""
    fields = record.FORMAT
    if "GT" in fields:
        calls, copies = _calls(record)
        if "DS" not in fields:
            return calls
        dosages = _on_the_calls_scale(_dosages(record), calls, copies)
        return np.where(np.isnan(dosages), calls, dosages)  # plink2 leaves out a dosage that equals the call
    if "DS" in fields:
        return _dosages(record)
    if "GP" in fields:
        return _expected(record)
    raise InputError(f"has none of the fields GT, DS and GP, only {':'.join(fields) or '.'}")


def _calls(record: Any) -> tuple[Array, Array]:
    """The counts, and each sample's number of copies."""
    alleles = record.genotype.array()[:, :-1].T.copy()  # the last column is the phase
    copies = (alleles != _NO_COPY).sum(axis=0)
    counts = (alleles > 0).sum(axis=0, dtype=np.float32)
    counts[copies == 1] *= 2
    counts[(alleles == _UNKNOWN).any(axis=0) | (copies == 0)] = np.nan
    return counts, copies


def _numbers(record: Any, field: str) -> Array:
    """(samples, values) of a field, with NaN where one is missing."""
    values = record.format(field)
    if values is None:
        raise InputError(f"has a field {field} that cannot be read")
    if values.dtype.kind == "U":  # the header does not declare it, or not as a number
        cells = pd.Series(values, dtype=object).str.split(",", expand=True).to_numpy(object, na_value=".")
        try:
            values = np.where((cells == ".") | (cells == ""), "nan", cells).astype(np.float32)
        except ValueError as error:
            raise InputError(f"has a {field} that is not a number ({error})") from None
    values = values.astype(np.float32)
    values[values < 0] = np.nan  # −1, or htslib's code for a missing integer
    return values


def _dosages(record: Any) -> Array:
    values = _numbers(record, "DS")
    alternatives = max(len(record.ALT), 1)
    if values.shape[1] <= alternatives:
        return values.sum(axis=1)
    totals = values.sum(axis=1)
    if values.shape[1] > alternatives + 1 or (np.abs(totals - totals.round()) > _ROUNDING).any():
        raise InputError("has a DS that is neither a dosage for each ALT allele, nor one for each allele")
    dosages = values[:, 1:].sum(axis=1)  # Number=R: that of REF comes first
    dosages[totals.round() == 0] = np.nan
    if "GT" not in record.FORMAT:
        dosages[totals.round() == 1] *= 2
    return dosages


def _on_the_calls_scale(dosages: Array, calls: Array, copies: Array) -> Array:
    """Most programs give haploid dosages from 0 to 1, and some from 0 to 2."""
    most = max(copies.max(), 2)
    if (dosages > most + _ROUNDING).any() and not np.isnan(calls).all():
        raise InputError(f"has a DS of {np.nanmax(dosages):g}, but no sample with more than {most} copies")
    single = copies == 1
    has_haploids = (single & ~np.isnan(calls)).any()  # a lone "." may also stand for a diploid's missing call
    if has_haploids and not (dosages[single] > 1 + _ROUNDING).any():
        return np.where(single, 2 * dosages, dosages)
    return dosages


def _expected(record: Any) -> Array:
    """GP has the probabilities of 0, 1, 2, … copies of ALT. Up to VCF 4.2 they may be on the Phred scale."""
    values = _numbers(record, "GP")
    if len(record.ALT) > 1:
        return np.full(len(values), np.nan, np.float32)
    lengths = (~np.isnan(values)).sum(axis=1)
    known = np.nansum(values, axis=1) > 0
    for scale in (values, 10 ** (-values / 10)):
        probabilities = np.nan_to_num(scale[known])
        totals = probabilities.sum(axis=1)
        if (np.abs(totals - 1) <= _ROUNDING).all() and (lengths[known] > 1).all():
            counts = np.full(len(values), np.nan, np.float32)
            counts[known] = probabilities @ np.arange(values.shape[1]) / totals
            counts[lengths == 2] *= 2
            return counts
    raise InputError("has only GP, whose probabilities do not add up to 1")
