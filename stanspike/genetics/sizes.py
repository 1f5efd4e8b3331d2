"""The number of people behind each variant's statistic."""

import numpy as np
import pandas as pd

from ..runtime.errors import InputError, warn
from .headers import Header
from .rows import Rows

_HALVES = ("neff_half", "neffdiv2")  # the Psychiatric Genomics Consortium's headers for half the effective size
_CASES = "n_case n_cases n.cases num_cases nca ncas"
_CONTROLS = "n_ctrl n_controls n.controls num_controls nco ncon"

# A column N may count studies. It is taken to if it is below the first of these; or below the second, and one variant
# would explain half of the trait.
_FEWEST_PEOPLE = 20
_MOST_STUDIES = 100

# The largest z²/n that is believed. At the first, one variant explains 99% of a trait. A test of cases against controls
# cannot pass 2, and the second leaves room for an effective size.
_MOST_PER_PERSON = 100
_MOST_PER_PERSON_FOR_RATIOS = 4

_TOP = 0.9  # the quantile of the variants' precisions that stands for the whole study
_NEARLY_ALL = 0.75  # of that: rounding, imputation and large effects can cost as much with no cohort missing
_ENOUGH_VARIANTS = 20  # for some to be common, and so for their errors to be compared without frequencies


def stated_sizes(rows: Rows) -> pd.Series:
    """From a column of sizes, or those of cases and of controls."""
    header = rows.header
    if header.key_of("n") in _HALVES and "n" not in header.given:
        return 2 * rows.numbers("n")
    if "n" in header.roles:
        return rows.numbers("n")
    cases = rows.numbers_or_missing(header.spare(_CASES))
    controls = rows.numbers_or_missing(header.spare(_CONTROLS))
    if header.program == "htp":  # all who have a quantitative trait are its cases
        controls = controls.fillna(0)
    return cases + controls


def cohort_evidence(rows: Rows) -> dict[str, pd.Series]:
    """Columns from which ``settle_sizes`` can tell how much of a meta-analysis each variant is in."""
    header = rows.header
    if header.program == "plink meta":
        return {"studies": rows.numbers_or_missing(header.spare("n"))}
    if header.program == "metal":
        # Direction has a sign for each cohort, and ? for one that lacks the variant.
        cohorts = rows.text(header.spare("direction")).str.replace(r"[^?]", "+", regex=True)
        return {"cohorts": cohorts, "se": rows.numbers("se")}
    return {}


def settle_sizes(study: pd.DataFrame, header: Header, n: float | None, ratios: bool, label: str) -> pd.Series:
    """The file's sizes; or ``n``, and less for a variant that some of a meta-analysis's cohorts lack."""
    if n is None:
        sizes = study["n"]
        _refuse_counts_of_studies(study, header, label)
    else:
        sizes = n * _shares(study, header, label).fillna(1.0)
    _refuse_too_few(study["z"], sizes.max(), ratios, label)
    return sizes


def _largest(z: pd.Series) -> float:
    return float(z[np.isfinite(z)].abs().max())


def _refuse_counts_of_studies(study: pd.DataFrame, header: Header, label: str) -> None:
    if header.program == "plink meta" and "n" not in header.roles:
        raise InputError(f"{label} is from PLINK, whose N counts studies. Give n, the number of people.")
    if header.key_of("n") != "n" or "n" in header.given:
        return
    most = study["n"].max()
    z = _largest(study["z"])
    if most < _FEWEST_PEOPLE or (most < _MOST_STUDIES and z**2 > most):
        raise InputError(
            f"Column {header.roles['n']!r} of {label} is at most {most:g}, and |z| reaches {z:.3g}, so it seems to "
            "count studies, not people. Give n, the number of people."
        )


def _refuse_too_few(scores: pd.Series, n: float, ratios: bool, label: str) -> None:
    z = _largest(scores)
    if z**2 > n * (_MOST_PER_PERSON_FOR_RATIOS if ratios else _MOST_PER_PERSON):
        raise InputError(
            f"{label} has a |z| of {z:.3g}, which a study of {n:g} people cannot give. Give n, the number of people."
        )


def _shares(study: pd.DataFrame, header: Header, label: str) -> pd.Series:
    """Of the largest size among the variants."""
    if header.program not in ("plink meta", "metal") or study.empty:
        return pd.Series(1.0, study.index)
    if study["n"].notna().any():
        return study["n"] / study["n"].max()
    if header.program == "plink meta":
        if study["studies"].nunique() > 1:
            warn(f"Some variants of {label} are in fewer studies than others. The studies are taken to be of one size.")
        return study["studies"] / study["studies"].max()
    if (study["cohorts"] == "").all():
        return _shares_by_variant(_precisions(study))
    return _shares_by_cohorts(study, label)


def _precisions(study: pd.DataFrame) -> pd.Series:
    """1/(se² f(1 − f)), which is proportional to the number of people."""
    variance = study["se"] ** 2 * study["frequency"] * (1 - study["frequency"])
    return 1 / variance.where(variance > 0)


def _shares_by_variant(precisions: pd.Series) -> pd.Series:
    complete = precisions > _NEARLY_ALL * precisions.quantile(_TOP)
    return (precisions / precisions[complete].median()).mask(complete, 1.0)


def _shares_by_cohorts(study: pd.DataFrame, label: str) -> pd.Series:
    """Variants that are in the same cohorts get one share."""
    cohorts = study["cohorts"].where(study["cohorts"] != "")
    if cohorts.nunique() == 1:
        return pd.Series(1.0, study.index)
    if study["frequency"].notna().any():
        precisions = _precisions(study).groupby(cohorts).transform("median")
    else:
        warn(
            f"Some variants of {label} lack a cohort, and without frequencies their sizes can be told only roughly. "
            "Run METAL with AVERAGEFREQ ON, or name a column of sizes with columns=."
        )
        groups = (1 / study["se"].where(study["se"] > 0) ** 2).groupby(cohorts)
        precisions = groups.transform("quantile", _TOP).where(groups.transform("count") >= _ENOUGH_VARIANTS)
    counts = cohorts.str.count(r"\+")
    fullest = counts == counts.max()
    shares = precisions / precisions[fullest].max()
    return shares.fillna(counts / counts.max()).clip(upper=1.0)
