"""Do rows that share a label share their noise?

Looking at the residuals is not enough: columns that vary between clusters soak up the clusters' levels, and leave none.
So the reported model is compared with rivals that have a normal level for each cluster, and drop what they then do not
need.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.compiled import Array
from ..specification.remedies import Remedy, use
from .case import Case
from .finding import Finding, Picture, worst_label
from .labels import Label
from .limits import AT_RISK
from .working import Working

_SHARES = np.array([0, 0.003, 0.01, 0.03, 0.07, 0.15, 0.3, 0.5, 0.7, 0.9, 0.97])
_CLEAR = 7.0  # the gain, in twice the log density, that shows clusters


class Rival(NamedTuple):
    gain: float
    share: float  # of the noise's variance that a cluster shares
    at_risk: Array  # a mask of the reported variables: dropped, or much less certain
    residuals: Array


def _pruned(gram: Array, w: Working, rigid: bool) -> tuple[float, Array, Array]:
    """Backward elimination on products bordered by the response: twice the log density, θ, and θ's variances."""
    size, ridge, n = len(gram) - 1, w.rows.ridge, w.present.sum()
    slab = np.arange(size) >= w.first
    precision = gram[:-1, :-1] + np.diag(ridge * slab + 1e-9 * gram.diagonal()[:-1])
    inverse, free = np.linalg.inv(precision), np.append(np.zeros(w.first, bool), w.free)
    theta, price = inverse @ gram[-1, :-1], w.bar - 8.4  # the prior's, for each variable
    squares, cost = gram[-1, -1] - theta @ gram[-1, :-1], np.linalg.slogdet(precision)[1]
    while free.any():
        variances = np.where(free, inverse.diagonal(), 1)
        worth = theta**2 / variances / (1 if rigid else squares / n) + np.log(variances * ridge) - price
        if worth[k := np.where(free, worth, np.inf).argmin()] > 0:
            break
        squares, cost = squares + theta[k] ** 2 / variances[k], cost + np.log(variances[k] * ridge) - price
        theta, inverse = (
            theta - inverse[k] * theta[k] / variances[k],
            inverse - np.outer(inverse[k], inverse[k] / variances[k]),
        )
        free[k], theta[k] = False, 0
    return -cost - (squares if rigid else n * np.log(max(squares, 1e-300))), theta, inverse.diagonal()


def rival(case: Case, codes: Array) -> Rival:
    """The best model with a level for each cluster, and what it gains over the best without."""
    w, rigid = case.working, case.family in ("binomial", "ordinal") and not case.rigid
    scale = np.sqrt(np.where(w.present, w.weights / w.weights.mean(), 1))  # unequal weights are not unequal noise
    response = case.residuals * (w.unexplained / scale)[w.present].std()
    vectors = np.vstack([w.design / scale, response + w.coefficients @ w.design[w.first :] / scale])
    root = np.sqrt(w.curvature / w.curvature.mean()) / scale
    sums, sizes = np.array([np.bincount(codes, own * root) for own in vectors]), np.bincount(codes, root**2)
    gram, fits = vectors @ vectors.T, []
    for ratio in _SHARES / (1 - _SHARES):
        value, theta, variances = _pruned(gram - sums * (ratio / (1 + ratio * sizes)) @ sums.T, w, rigid)
        fits.append((value - np.log1p(ratio * sizes).sum(), theta, variances))
    best = int(np.argmax([own[0] for own in fits]))
    (plain, _, before), (value, theta, after) = fits[0], fits[best]
    kept = theta[w.first :] != 0
    # What the plain estimates' variances would really be, with such levels.
    pooled = np.array([(np.bincount(codes, loads * root) ** 2).sum() for loads in w.loads]) / w.variances
    inflated = (
        np.maximum(1 + _SHARES[best] * (pooled - 1), after[w.first :] / np.maximum(before[w.first :], 1e-300)) > AT_RISK
    )
    at_risk = inflated & (kept == (fits[0][1][w.first :] != 0)) | (~kept & (fits[0][1][w.first :] != 0))
    return Rival(value - plain, float(_SHARES[best]), at_risk, vectors[-1] - theta @ vectors[:-1])


def shows_clusters(found: Rival, tries: int = 1) -> bool:
    return found.gain > _CLEAR + 2 * np.log(tries)


def _label(case: Case, label: Label) -> Finding:
    w, codes = case.working, label.codes
    found = rival(case, codes)
    at_risk = found.at_risk & ~np.isin(w.variables, label.variables)
    strong = codes.max() >= 7 and found.share >= 0.15 and len(label.variables) == 0
    if not (shows_clusters(found, len(case.labels)) and (at_risk.any() or strong)):
        return Finding(found.share)
    problem = f"Rows with the same {label.name!r} share their noise (correlation about {found.share:g})."
    picture = Picture.by_label(label, found.residuals / found.residuals.std())
    remedy = use(clusters=label.name)
    if case.specification.clusters is not None:
        remedy = Remedy(remedy.changes, by_hand="Only one label can mark clusters.")
    return Finding(found.share, problem, w.variables[at_risk], (remedy,), picture)


def clusters(case: Case) -> Finding | None:
    """Rows with the same label are alike, in a way that bears on the result."""
    finding, case.shared_label = worst_label(case.labels, lambda label: _label(case, label))
    return finding
