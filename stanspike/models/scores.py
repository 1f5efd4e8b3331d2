"""Regression from z-scores: find out whether the correlations fit them, and say what was done about it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..checks.finding import Finding, Picture
from ..dependence.mismatch import Agreement, Spectrum, Study, decompose, reconcile
from ..frames.covariance import ROUNDING
from ..frames.dataset import Dataset
from ..runtime.compiled import Array
from ..runtime.errors import InputError, listing


@dataclass
class Statistics:
    """X'X, X'y and y'y, or what stands for them."""

    gram: Array
    xty: Array
    yty: float
    n: float
    findings: dict[str, Finding]
    modelled: bool = False  # if so they are already on the prior's scale, and the noise variance is 1
    variants: pd.DataFrame | None = None
    info: dict[str, Any] | None = None
    largest: float = 0.0  # |z|
    correlations: Array | None = None  # of the variables, if the Gram matrix does not give them


def _name_the_fault(z: Array, matrix: Array) -> None:
    """Refuse the slips that no model of noise should absorb. Close neighbours must have close z-scores."""
    if len(z) >= 20 and matrix.min() >= 0:
        strong = np.abs(z) > np.quantile(np.abs(z), 0.6)
        opposed = matrix[np.ix_(strong & (z > 0), strong & (z < 0))] > 0.2
        if min(opposed.any(axis=0).sum(), opposed.any(axis=1).sum()) >= 3:
            raise InputError(
                "correlation seems to hold r², not r: it has no negative entry, though close variants have z-scores "
                "of opposite signs. Compute signed correlations."
            )
    rows = np.arange(0, len(z), 1 + len(z) // 1000)
    strength = np.abs(matrix[rows])
    strength[np.arange(len(rows)), rows] = 0
    partner = strength.argmax(axis=1)
    r = matrix[rows, partner]
    own, other = z[rows][np.abs(r) > 0.7], (np.sign(r) * z[partner])[np.abs(r) > 0.7]
    if len(own) < 12 or min(np.ptp(np.abs(own)), np.ptp(np.abs(other))) == 0:
        return
    if np.corrcoef(np.abs(own), np.abs(other))[0, 1] < 0.3 and np.corrcoef(own, other)[0, 1] < 0.4:
        raise InputError(
            "z and correlation seem to be in different orders, or of different regions: variants that are close "
            "copies of each other have unrelated z-scores. Give both with names, so that they can be matched."
        )
    clear = np.minimum(np.abs(own), np.abs(other)) > max(np.median(np.abs(z)), 1)
    if ((own * other < 0) & clear).sum() > max(5, 0.25 * clear.sum()):
        raise InputError(
            "z and correlation seem to count different alleles: close variants agree in the size of z, but often not "
            "in its sign. Align the effect alleles, or let finemap compute the correlations from a panel."
        )


def _finding(agreement: Agreement, z: Array, names: Any) -> Finding:
    """Whether even the model of the mismatch fails."""
    noise = agreement.noise
    if noise is None or not (agreement.more_outliers or noise.independent > 0.5 or noise.scale > 20):
        return Finding(agreement.statistic)
    worst = agreement.outliers or np.argsort(-np.abs(z - agreement.expected) / agreement.spread)[:5].tolist()
    return Finding(
        agreement.statistic,
        "The z-scores and the correlations disagree by more than a model of their mismatch can allow for.",
        [names[j] for j in worst],
        "Check the alleles, and use correlations from the study's own population.",
        Picture.of(agreement.expected, z, "z expected from the other variants", y_label="z"),
    )


def _tell(data: Dataset, agreement: Agreement, study: Study, names: Any) -> None:
    noise = agreement.noise
    assert noise is not None
    model = f"{noise.scale:.3g} R + {noise.independent:.2g} I" + f" + {noise.background:.2g} R²" * study.background
    unsigned = agreement.disagrees and len(names) >= 20 and data.values.min() >= 0
    expected = study.panel_size or (noise.scale < 1.2 and noise.independent < 1e-3)  # or no more than rounding
    if unsigned or (agreement.disagrees and not expected):
        data.notice(
            f"The z-scores and the correlations R do not come from one sample, so z's covariance is taken as {model}. "
            + ("R has no negative entry: is it r²?" if unsigned else "If R is from a panel, give its panel_size.")
        )
    else:
        data.notices.append(f"The covariance of z is taken as {model}.")
    if agreement.outliers:
        data.notice(
            "Set aside, as their z-scores contradict their neighbours' (check the alleles): "
            f"{listing((names[j] for j in agreement.outliers), 10)}."
        )


def from_scores(data: Dataset, given: Array, study: Study, zellner: bool) -> Statistics:
    """``data`` holds the correlations, with a row of zeros for a variant that has none. It may be overwritten."""
    present, n = np.flatnonzero(data.values.diagonal()), study.observations
    names, whole = [data.schema.names[j] for j in present], len(present) == len(given)
    matrix = data.values if whole else data.values[np.ix_(present, present)]
    study = Study(n, study.shares[present], study.panel_size, study.background)
    counts = study.shares * n
    z = given[present] * np.sqrt((counts - 1) / (given[present] ** 2 + counts - 2))  # √(n − 1) times the correlation
    agreement = decompose(z, matrix, bool(study.uneven or study.panel_size or study.background))
    if isinstance(spectrum := agreement, Spectrum):
        if spectrum.lowest < -0.05 * spectrum.values[-1]:
            raise InputError(
                f"correlation is indefinite by far more than rounding or missing genotypes explain: its eigenvalues "
                f"run from {spectrum.lowest:.3g} to {spectrum.values[-1]:.3g}. Recompute it from one sample."
            )
        agreement = reconcile(z, spectrum, study)
    assert isinstance(agreement, Agreement)
    if agreement.disagrees:
        _name_the_fault(z, matrix)
    variants = pd.DataFrame(
        {"variable": data.schema.names, "z": given, "expected_z": np.nan, "status": "no correlations"}
    )
    stretch = np.divide(given[present], z, out=np.ones(len(z)), where=z != 0)
    variants.loc[present, "expected_z"], variants.loc[present, "status"] = agreement.expected * stretch, "used"
    variants.loc[present[agreement.outliers], "status"] = "outlier"
    findings, xty = {"agreement": _finding(agreement, z, names)}, np.zeros(len(given))
    if (noise := agreement.noise) is None:
        xty[present] = np.sqrt(n - 1) * z
        data.values *= n - 1
        if agreement.singular and not zellner:  # as for sufficient statistics
            data.values.flat[:: len(given) + 1] *= 1 + ROUNDING
        return Statistics(data.values, xty, n - 1, n, findings, False, variants)
    _tell(data, agreement, study, names)
    agreement.gram *= n
    xty[present], gram = np.sqrt(n) * agreement.scores, agreement.gram if whole else np.zeros(data.values.shape)
    if not whole:
        gram[np.ix_(present, present)] = agreement.gram
    info = {"mismatch": noise._asdict(), "set_aside": [names[j] for j in agreement.outliers]}
    return Statistics(gram, xty, n, n, findings, True, variants, info, np.abs(z).max(), data.values)
