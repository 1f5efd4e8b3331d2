"""Match a study's variants to a panel's, and align their alleles. Both are tables in the readers' form."""

from typing import Any

import numpy as np
import pandas as pd

from ..runtime.compiled import Array

_COMPLEMENT = str.maketrans("ACGT", "TGCA")

#: Why a variant may be set aside, in the words of a notice.
REASONS = {
    "no statistic": "have no statistic or sample size",
    "absent": "are not among the correlations",
    "duplicated": "are duplicated",
    "other alleles": "have other alleles in the panel",
    "ambiguous": "are A/T, C/G or I/D, and neither frequencies nor neighbours show which way round",
    "no correlations": "do not vary in the panel",
}


#: What an alignment becomes if the study and the panel prove to be on opposite strands.
_ACROSS_STRANDS = {"same": "swapped, other strand", "swapped": "same, other strand"}
#: And if the letters I and D prove to be the other way round.
_ACROSS_CODES = {"same": "swapped", "swapped": "same"}

_SHORTER_CODES = ("D", "-")
_LONGER_CODES = ("I",)
_ALLELES = ["allele", "other", "allele_panel", "other_panel"]


def _complement(alleles: pd.Series) -> pd.Series:
    """As read on the other strand. Only single bases can be."""
    return alleles.map(lambda own: own.translate(_COMPLEMENT) if own in tuple("ACGT") else "?")


def _pairs(study: pd.DataFrame, panel: pd.DataFrame) -> pd.DataFrame:
    """Rows of the two with one identifier; and for the study's other rows, those at one position."""
    columns = ["variant", "chromosome", "position", "allele", "other"]
    left = study[columns].astype(object).assign(row=study.index)
    right = panel[columns].astype(object).assign(place=panel.index)
    identified = left[left["variant"].notna() & (left["variant"] != ".")]
    named = identified.merge(right, on="variant", suffixes=("", "_panel")).assign(named=True)
    rest = left[~left["row"].isin(named["row"])].dropna(subset=["chromosome", "position"])
    placed = rest.merge(right, on=["chromosome", "position"], suffixes=("", "_panel")).assign(named=False)
    kept = ["row", "place", "named", *_ALLELES]
    pairs = pd.concat([named[kept], placed[kept]], ignore_index=True).astype(dict.fromkeys(_ALLELES, object))
    for name in ("allele_panel", "other_panel"):
        pairs[name] = pairs[name].map(str.upper)
    return pairs


def _by_letters(pairs: pd.DataFrame) -> Array:
    """Each pair's alignment, or "" if the alleles differ."""
    allele, other, counted, rest = (pairs[name] for name in _ALLELES)
    unknown = other.isna()
    ways = {
        "same": (allele == counted) & ((other == rest) | unknown),
        "swapped": (allele == rest) & ((other == counted) | unknown),
        "same, other strand": (_complement(allele) == counted) & (_complement(other) == rest),
        "swapped, other strand": (_complement(allele) == rest) & (_complement(other) == counted),
    }
    return np.select([fits.to_numpy(bool) for fits in ways.values()], list(ways), "").astype(object)


def _excess_length(allele: Any, other: Any) -> int:
    """1 if ``allele`` is the longer of the two, −1 if it is the shorter, and 0 if neither is known to be."""
    if allele in _LONGER_CODES or other in _SHORTER_CODES:
        return 1
    if allele in _SHORTER_CODES or other in _LONGER_CODES:
        return -1
    if isinstance(allele, str) and isinstance(other, str):
        return int(np.sign(len(allele) - len(other)))
    return 0


def _by_length(named: bool, allele: Any, other: Any, counted: str, rest: str) -> str:
    """The likely alignment of a variant that one side codes as an insertion or deletion, or "" if neither does.

    Where the other side shows no difference of length, only a shared identifier makes the two one variant.
    """
    if not {allele, other, counted, rest} & {*_SHORTER_CODES, *_LONGER_CODES}:
        return ""
    agreement = _excess_length(allele, other) * _excess_length(counted, rest)
    if agreement < 0:
        return "swapped"
    return "same" if agreement > 0 or named else ""


def match(study: pd.DataFrame, panel: pd.DataFrame, keep_ambiguous: bool = False) -> pd.DataFrame:
    """For each of the study's rows: its ``status``, its ``place`` in the panel, and its ``alignment``.

    That is "same" or "swapped", for whether the two count one allele, with ", other strand" where they differ in that.
    For an ambiguous variant it is a guess, and ``otherwise`` is what it is if the guess is wrong.
    """
    pairs = _pairs(study, panel)
    pairs["alignment"] = _by_letters(pairs)
    pairs["otherwise"] = pairs["alignment"].map(_ACROSS_STRANDS).astype(object)
    pairs.loc[_complement(pairs["allele_panel"]) != pairs["other_panel"], "otherwise"] = None
    unaligned = pairs.loc[pairs["alignment"] == "", ["named", *_ALLELES]]
    for index, *alleles in unaligned.itertuples():
        guess = _by_length(*alleles)
        pairs.loc[index, ["alignment", "otherwise"]] = [guess, _ACROSS_CODES.get(guess)]

    result = pd.DataFrame({"status": "absent", "place": -1, "alignment": "", "otherwise": ""}, study.index)
    result.loc[pairs["row"], "status"] = "other alleles"
    measured = pairs["row"].map(study["z"].notna()).astype(bool)
    pairs = pairs[(pairs["alignment"] != "") & measured]
    repeated = pairs["row"].duplicated(keep=False) | pairs["place"].duplicated(keep=False)
    result.loc[pairs["row"][repeated], "status"] = "duplicated"
    single = pairs[~repeated].set_index("row")
    ambiguous = single["otherwise"].notna() & (not keep_ambiguous)
    result.loc[single.index, "status"] = np.where(ambiguous, "ambiguous", "used")
    result.loc[single.index, "place"] = single["place"].astype(int)
    result.loc[single.index, "alignment"] = single["alignment"]
    result.loc[single.index, "otherwise"] = single["otherwise"].fillna("")
    result.loc[study["z"].isna(), "status"] = "no statistic"
    return result
