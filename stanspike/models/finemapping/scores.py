"""Regression from z-scores: find out whether the correlations fit them, and say what was done about it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ...checks.finding import Finding, Picture
from ...frames.covariance import ROUNDING
from ...frames.dataset import Dataset
from ...runtime.compiled import Array
from ...runtime.errors import InputError, listing
from ...specification.remedies import by_hand
from .agreement import Agreement, reconcile
from .set_aside import Signal, check_set_aside, find_signals
from .shortcut import decompose
from .slips import FEWEST_FOR_SIGNS, refuse_slips
from .spectrum import Noise
from .study import Study

_MOST_INDEFINITE = 0.05  # of the largest eigenvalue. Rounding and missing genotypes give far less
_MOST_INDEPENDENT = 0.5  # s. Beyond it, a z is as much its own noise as its neighbours'
_MOST_SCALE = 20.0  # a. Beyond it, the panel's error is over four times the study's
_BEYOND_PANEL = 4.0  # times the a that a panel's size explains. Real panels of another ancestry gave 6 or more
_SMALL_PANEL = 200  # people, taken for a panel whose size is not given
_ROUNDING_SCALE = 1.2  # a and s up to these need no warning: printing R to three digits gives as much
_ROUNDING_INDEPENDENT = 1e-3


@dataclass
class Statistics:
    """X'X, X'y and y'y, or what stands for them."""

    gram: Array
    xty: Array
    yty: float
    n: float
    findings: dict[str, Finding] = field(default_factory=dict)
    modelled: bool = False  # if so they are already on the prior's scale, and the noise variance is 1
    variants: pd.DataFrame | None = None
    signals: list[Signal] = field(default_factory=list)
    info: dict[str, Any] = field(default_factory=dict)
    largest: float = 0.0  # |z|
    correlations: Array | None = None  # of the variables, if the Gram matrix does not give them


def from_scores(data: Dataset, given: Array, study: Study, zellner: bool) -> Statistics:
    """``data`` holds the correlations, with a row of zeros for a variant that has none. It may be overwritten."""
    present = np.flatnonzero(data.values.diagonal())
    names = [data.schema.names[j] for j in present]
    matrix = data.values if len(present) == len(given) else data.values[np.ix_(present, present)]
    study = replace(study, shares=study.shares[present])
    t = given[present]
    z = t * np.sqrt((study.counts - 1) / (t**2 + study.counts - 2))  # √(n − 1) times the correlation with the trait
    agreement = _agreement(z, matrix, study)

    variants = pd.DataFrame({"variable": data.schema.names, "z": given})
    variants["expected_z"] = np.nan
    variants.loc[present, "expected_z"] = agreement.expected * np.divide(t, z, out=np.ones(len(z)), where=z != 0)
    variants["status"] = "no correlations"
    variants.loc[present, "status"] = "used"
    variants.loc[present[agreement.outliers], "status"] = "outlier"
    signals = find_signals(z, matrix, agreement, names)
    findings = {"agreement": _finding(agreement, z, study, names)}
    if (variants["status"] != "used").any():
        findings["lead"] = check_set_aside(variants, signals)

    if agreement.noise is None:
        statistics = _plain(data.values, z, present, study.observations, ridged=agreement.singular and not zellner)
    else:
        _tell(data, agreement, agreement.noise, study, names)
        statistics = _modelled(data.values, agreement, present, study.observations)
        statistics.largest = float(np.abs(z).max())
        statistics.info["mismatch"] = agreement.noise._asdict()
        statistics.info["set_aside"] = [names[j] for j in agreement.outliers]
    return replace(statistics, findings=findings, variants=variants, signals=signals)


def _agreement(z: Array, matrix: Array, study: Study) -> Agreement:
    """Test z against R, and refuse a disagreement that is a slip of the user's."""
    spectrum = decompose(z, matrix, study)
    if isinstance(spectrum, Agreement):
        return spectrum
    if spectrum.lowest < -_MOST_INDEFINITE * spectrum.values[-1]:
        raise InputError(
            f"correlation is indefinite by far more than rounding or missing genotypes explain: its eigenvalues "
            f"run from {spectrum.lowest:.3g} to {spectrum.values[-1]:.3g}. Recompute it from one sample."
        )
    agreement = reconcile(z, spectrum, study)
    if agreement.disagrees or agreement.bend:
        refuse_slips(z, matrix, [] if agreement.more_outliers else agreement.outliers)
    return agreement


def _plain(correlations: Array, z: Array, present: Array, n: float, ridged: bool) -> Statistics:
    """The statistics of the study's own standardized data. They take the place of the correlations."""
    xty = np.zeros(len(correlations))
    xty[present] = np.sqrt(n - 1) * z
    correlations *= n - 1
    if ridged:  # as for sufficient statistics
        correlations.flat[:: len(correlations) + 1] *= 1 + ROUNDING
    return Statistics(correlations, xty, n - 1, n)


def _modelled(correlations: Array, agreement: Agreement, present: Array, n: float) -> Statistics:
    """The regression that stands for z under the learned noise, with zeros for variants that have no correlations."""
    xty = np.zeros(len(correlations))
    xty[present] = np.sqrt(n) * agreement.scores
    gram = agreement.gram
    gram *= n
    if len(present) < len(correlations):
        gram = np.zeros(correlations.shape)
        gram[np.ix_(present, present)] = agreement.gram
    return Statistics(gram, xty, n, n, modelled=True, correlations=correlations)


def _finding(agreement: Agreement, z: Array, study: Study, names: list[Any]) -> Finding:
    """Whether even the model of the mismatch fails."""
    noise = agreement.noise
    if noise is None:
        return Finding(agreement.statistic)
    strength = max(agreement.strength, float(np.abs(z).max()) ** 2)
    from_panel = 1 + strength / (study.panel_size or _SMALL_PANEL)
    most_scale = min(_MOST_SCALE, _BEYOND_PANEL * from_panel)
    if not (agreement.more_outliers or noise.independent > _MOST_INDEPENDENT or noise.scale > most_scale):
        return Finding(agreement.statistic)
    distances = np.abs(z - agreement.expected) / agreement.spread
    worst = agreement.outliers or np.argsort(-distances)[:5].tolist()
    return Finding(
        agreement.statistic,
        "The z-scores and the correlations disagree by more than a model of their mismatch can allow for.",
        [names[j] for j in worst],
        (by_hand("Check the alleles, and use correlations from the study's own population."),),
        Picture.of(agreement.expected, z, "z expected from the other variants", y_label="z"),
    )


def _tell(data: Dataset, agreement: Agreement, noise: Noise, study: Study, names: list[Any]) -> None:
    """Note the model that was taken, with a warning if the user had no reason to expect it."""
    model = f"{noise.scale:.3g} R + {noise.independent:.2g} I"
    if study.background:
        model += f" + {noise.background:.2g} R²"
    apart = f"The z-scores and the correlations R do not come from one sample, so z's covariance is taken as {model}."
    rounded = noise.scale < _ROUNDING_SCALE and noise.independent < _ROUNDING_INDEPENDENT
    if agreement.disagrees and len(names) >= FEWEST_FOR_SIGNS and data.values.min() >= 0:
        data.notice(f"{apart} R has no negative entry: is it r²?")
    elif agreement.disagrees and not (study.panel_size or rounded):
        data.notice(f"{apart} If R is from a panel, give its panel_size.")
    else:
        data.notices.append(f"The covariance of z is taken as {model}.")
    if agreement.bend:
        data.notices.append(
            f"The largest z-scores fall short of t statistics, as those of a score test or a logistic regression do, "
            f"so {agreement.bend:.2g} z³/n was added to each."
        )
    if agreement.outliers:
        data.notice(
            "Set aside, as their z-scores contradict their neighbours' (check the alleles): "
            f"{listing((names[j] for j in agreement.outliers), 10)}."
        )
