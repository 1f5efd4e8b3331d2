"""Could a variant that was set aside be the cause of a signal? A credible set cannot hold a variant that it lacks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from ...checks.finding import Finding
from ...runtime.compiled import Array
from ...specification.remedies import Remedy, by_hand
from .agreement import Agreement

_ASSOCIATED = 5.0  # |z|, a little under genome-wide significance
_RELATED = 0.3  # the correlation with a signal's lead, below which a variant shows under a tenth of its χ²
_MOST_LOST = 0.25  # of a signal's evidence. Panels lack a tenth of the variants as a matter of course
_WORTH_NAMING = 0.05  # of the evidence for the likeliest variant that the signal has lost
_EXCESS = 5.0  # by which |z| must pass what the kept variants imply, to be a signal of its own
_LEAST_LEFT = 0.02  # of a variant's variance, so that a near-copy of one lead cannot seem to rival another

#: By the reason for which the variants were set aside.
_REMEDIES = {
    "outlier": by_hand("Check their alleles: if they are the wrong way round, change the sign of the effect."),
    "ambiguous": Remedy(
        {"keep_ambiguous": True},
        when="Or, if the study and the panel are on one strand",
        by_hand="Give the allele frequencies.",
    ),
    "duplicated": by_hand("Keep one row for each, in the statistics and in the panel."),
    "absent": by_hand("Use a panel or correlations that have them, with the study's alleles."),
}


@dataclass(frozen=True)
class Signal:
    """A clear association. Both series have the variants whose correlations are known."""

    lead: Any
    correlations: pd.Series  # with the lead
    evidence: pd.Series  # the log likelihood ratio of each as the cause, against the lead, beside the other signals
    scale: float  # z's variance


def find_signals(z: Array, matrix: Array, agreement: Agreement, names: list[Any]) -> list[Signal]:
    """An outlier is judged by the z that it would have if its alleles were turned."""
    index = pd.Index(names, tupleize_cols=False)
    scale = 1.0 if agreement.noise is None else max(agreement.noise.scale, 1.0)
    turned = z.copy()
    turned[agreement.outliers] *= -1
    signals = []
    for lead in agreement.effects:
        others = [j for j in agreement.effects if j != lead]
        weights = matrix[:, others] @ np.linalg.pinv(matrix[np.ix_(others, others)], hermitian=True)
        variances = 1 - (weights * matrix[:, others]).sum(axis=1)
        squares = (turned - weights @ turned[others]) ** 2 / np.maximum(variances, _LEAST_LEFT)
        evidence = pd.Series((squares - squares[lead]) / (2 * scale), index)
        signals.append(Signal(names[lead], pd.Series(matrix[:, lead].copy(), index), evidence, scale))
    return signals


def check_set_aside(variants: pd.DataFrame, signals: list[Signal]) -> Finding:
    """``variants`` has a ``variable``, ``z``, ``expected_z`` and ``status`` in each row, and perhaps a ``position``.

    A variant is at risk if its association is the region's strongest, if no signal explains it, or if it and its like
    hold much of the evidence for a signal. The statistic is the largest |z| set aside, over the largest kept.
    """
    table = variants.set_index("variable")
    size = table["z"].abs().fillna(0)
    used = table["status"] == "used"
    lost = ~used & (size > _ASSOCIATED)
    at_risk = lost & (size > size[used].max())
    explained = pd.Series(False, table.index)
    for signal in signals:
        members = _members(table, signal)
        explained |= members
        at_risk |= _rivals(size, used, members, signal)
    outlier = table["status"] == "outlier"
    unexplained = ~explained & ~outlier
    unexplained |= outlier & (size - table["expected_z"].abs() >= _EXCESS)
    unexplained |= table["status"] == "ambiguous"  # or its neighbours would have settled its sign
    at_risk |= lost & unexplained
    statistic = float(size[~used].to_numpy().max(initial=0) / max(size[used].max(), 1e-300))
    if not at_risk.any():
        return Finding(statistic)
    names = size[at_risk].sort_values(ascending=False).index
    reasons = dict.fromkeys(status if status in _REMEDIES else "absent" for status in table.loc[names, "status"])
    problem = "Variants were set aside whose association those kept may not explain, so a set may lack its effect."
    return Finding(statistic, problem, names.tolist(), tuple(_REMEDIES[reason] for reason in reasons))


def _members(table: pd.DataFrame, signal: Signal) -> pd.Series:
    """The variants that may belong to a signal: those related to its lead, and any of unknown relation among them.

    The stretch reaches to the next kept variant on each side. Rows count as places if there are no positions.
    """
    known = signal.correlations.reindex(table.index)
    related = known.abs() >= _RELATED
    places = pd.Series(np.arange(len(table), dtype=float), table.index)
    if "position" in table and table["position"].notna().all():
        places = table["position"].astype(float)
    kept = places[table["status"] == "used"]
    before = kept[kept < places[related].min()].to_numpy().max(initial=-np.inf)
    after = kept[kept > places[related].max()].to_numpy().min(initial=np.inf)
    return related | (known.isna() & places.between(before, after))


def _rivals(size: pd.Series, used: pd.Series, members: pd.Series, signal: Signal) -> pd.Series:
    """The variants set aside that hold much of the signal's evidence. Without correlations, z alone must tell."""
    marginal = (size**2 - size[signal.lead] ** 2) / (2 * signal.scale)
    evidence = signal.evidence.reindex(size.index).fillna(marginal[members & (size > _ASSOCIATED)])
    lost = pd.Series(softmax(evidence.fillna(-np.inf).to_numpy()), size.index).mask(used, 0.0)
    return (lost > _WORTH_NAMING * lost.max()) & (lost.sum() > _MOST_LOST)
