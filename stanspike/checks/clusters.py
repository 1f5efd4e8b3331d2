"""Do rows that share a label share their noise?

Pupils in one school are then worth fewer observations than their number, and columns that vary between schools look
like causes. For each label in the table, the fit is compared with a rival that has a level for each of its values.
That stands in for the likelihood-ratio test of a random intercept; rivals.py says why, and how.

The statistic is the correlation of the noise within a cluster, for the worst label: 0 for independent rows.
The cure is ``clusters=``.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..specification.remedies import Remedy, use
from .case import Case
from .finding import Finding, Picture, worst_label
from .labels import Label

# Clusters that put no reported variable at risk still fail if they are this many and this strong. Both are tuned.
_MANY_CLUSTERS = 8
_STRONG_SHARE = 0.15


def clusters(case: Case) -> Finding | None:
    """The finding for the worst label. It applies if the table has any."""
    finding, label = worst_label(case.labels, partial(_judge, case))
    if finding is None or label is None:
        return finding
    residuals = case.contest.residuals(case.rivals[label.name])
    return replace(finding, picture=Picture.by_label(label, residuals))


def failed_label(case: Case) -> Label | None:
    """The label that this check warns of, if any. The case keeps the rivals, so asking again costs little."""
    _, label = worst_label(case.labels, partial(_judge, case))
    return label


def _judge(case: Case, label: Label) -> Finding:
    """A label fails if its clusters are beyond chance, and either put a variable at risk or are strong."""
    rival = case.rivals[label.name]
    variables = case.working.variables
    # Levels would replace the label's own columns, of course. That is no fault of the fit.
    at_risk = rival.at_risk & ~np.isin(variables, label.variables)
    in_model = len(label.variables) > 0
    count = label.codes.max() + 1
    strong = count >= _MANY_CLUSTERS and rival.share >= _STRONG_SHARE and not in_model
    matters = at_risk.any() or strong
    if not (rival.shows_clusters(tries=len(case.labels)) and matters):
        return Finding(rival.share)
    problem = f"Rows with the same {label.name!r} share their noise (correlation about {rival.share:g})."
    return Finding(rival.share, problem, variables[at_risk], (_remedy(case, label),))


def _remedy(case: Case, label: Label) -> Remedy:
    """Mark the clusters by this label; and say so, if it would take the place of another."""
    if case.specification.clusters is None:
        return use(clusters=label.name)
    return Remedy({"clusters": label.name}, by_hand="Only one label can mark clusters.")
