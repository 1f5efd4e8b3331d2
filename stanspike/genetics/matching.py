"""Match a study's variants to a panel's, and align their alleles. Both are tables in the readers' form."""

import numpy as np
import pandas as pd

_COMPLEMENT = str.maketrans("ACGT", "TGCA")

#: Why a variant may be set aside, in the words of a notice.
REASONS = {
    "no statistic": "have no statistic or sample size",
    "absent": "are not among the correlations",
    "duplicated": "are duplicated",
    "other alleles": "have other alleles in the panel",
    "ambiguous": "are A/T or C/G, whose strand cannot be told",
    "no correlations": "do not vary in the panel",
}


def _flipped(alleles: pd.Series) -> pd.Series:
    """As read on the other strand. Only single bases can be."""
    return alleles.map(lambda own: own.translate(_COMPLEMENT) if own in tuple("ACGT") else "?")


def _pairs(study: pd.DataFrame, panel: pd.DataFrame) -> pd.DataFrame:
    """Rows of the two with one identifier; and for the study's other rows, those at one position."""
    left, right = (
        own[["variant", "chromosome", "position", "allele", "other"]].astype(object) for own in (study, panel)
    )
    left, right = left.assign(row=study.index), right.assign(place=panel.index)
    named = left[left["variant"].notna() & (left["variant"] != ".")].merge(right, on="variant", suffixes=("", "_panel"))
    rest = left[~left["row"].isin(named["row"])].dropna(subset=["chromosome", "position"])
    placed = rest.merge(right, on=["chromosome", "position"], suffixes=("", "_panel"))
    columns = ["row", "place", "allele", "other", "allele_panel", "other_panel"]
    return pd.concat([named[columns], placed[columns]], ignore_index=True)


def match(study: pd.DataFrame, panel: pd.DataFrame, keep_ambiguous: bool = False) -> pd.DataFrame:
    """For each of the study's rows: its ``status``, its ``place`` in the panel, and its ``alignment``.

    That is "same" or "swapped", for whether the two count one allele, with ", other strand" where they differ in that.
    """
    pairs = _pairs(study, panel)
    allele, other = pairs["allele"].astype(object), pairs["other"].astype(object)
    counted, rest = (pairs[name].map(str.upper) for name in ("allele_panel", "other_panel"))
    unknown = other.isna()
    ways = {
        "same": (allele == counted) & ((other == rest) | unknown),
        "swapped": (allele == rest) & ((other == counted) | unknown),
        "same, other strand": (_flipped(allele) == counted) & (_flipped(other) == rest),
        "swapped, other strand": (_flipped(allele) == rest) & (_flipped(other) == counted),
    }
    pairs["alignment"] = np.select([own.to_numpy(bool) for own in ways.values()], list(ways), "")
    pairs["ambiguous"] = (_flipped(counted) == rest) & (not keep_ambiguous)
    result = pd.DataFrame({"status": "absent", "place": -1, "alignment": ""}, study.index)
    result.loc[pairs["row"], "status"] = "other alleles"
    pairs = pairs[(pairs["alignment"] != "") & pairs["row"].map(study["z"].notna()).astype(bool)]
    repeated = pairs["row"].duplicated(keep=False) | pairs["place"].duplicated(keep=False)
    result.loc[pairs["row"][repeated], "status"] = "duplicated"
    single = pairs[~repeated].set_index("row")
    result.loc[single.index, "status"] = np.where(single["ambiguous"], "ambiguous", "used")
    result.loc[single.index, "place"] = single["place"].astype(int)
    result.loc[single.index, "alignment"] = single["alignment"]
    result.loc[study["z"].isna(), "status"] = "no statistic"
    return result
