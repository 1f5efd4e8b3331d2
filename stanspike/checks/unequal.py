"""Does one noise variance suit all the columns of sparse PCA? If not, a column can join a component by its variance."""

from typing import Any

import numpy as np
from scipy import linalg, special

from ..core.spikes import SpikedData
from ..runtime.compiled import Array
from ..specification.remedies import Remedy
from .finding import Finding, Picture


def score_weights(loadings: Array) -> Array:
    """What turns a row into its least-squares scores, each free of the other components even if they overlap."""
    return loadings @ linalg.pinvh(loadings.T @ loadings, rtol=1e-9)


def _without_itself(data: SpikedData, weights: Array, products: Array, gram: Array) -> Array:
    """Each column's z² for each component, under its own variance, against scores made from the other columns."""
    diagonal, count = data.design.diagonal[:, None], weights.shape[1]
    cross = products - diagonal * weights
    grams = gram - cross[:, :, None] * weights[:, None] - weights[:, :, None] * products[:, None]
    inverses = np.linalg.inv(grams + np.eye(count) * (1e-9 * gram.diagonal() + 1e-12 * data.total))
    slopes = np.einsum("jkl,jl->jk", inverses, cross)
    residual = np.maximum(diagonal - (slopes * cross).sum(axis=1, keepdims=True), 1e-12 * diagonal + 1e-300)
    return data.dof * np.log1p(slopes**2 / np.abs(np.einsum("jkk->jk", inverses)) / residual)


def unequal_noise(data: SpikedData, pip: Array, loadings: Array, names: list[Any], remedy: Remedy) -> Finding:
    """The statistic is the largest noise variance over the median."""
    design, dof, members = data.design, data.dof, pip > 0.5
    loadings, used = loadings * members, np.flatnonzero(members.any(axis=1))
    weights = score_weights(loadings)
    scores = design.combine(used, weights[used])
    products = design.cross(np.ascontiguousarray(scores.T)).T
    squared_z = _without_itself(data, weights, products, gram := scores.T @ scores)
    # Outside the span of the loadings there is only noise.
    outside = 1 - (weights * loadings).sum(axis=1)
    squares = design.diagonal - 2 * (loadings * products).sum(axis=1) + (loadings @ gram * loadings).sum(axis=1)
    seen = design.usable & (outside > 0.1)
    ratios = np.ones(design.p)
    ratios[seen] = np.maximum(squares / np.maximum(outside, 0.1), 1e-12 * design.diagonal)[seen]
    ratios[seen] /= np.median(ratios[seen]) if seen.any() else 1
    chance = np.sqrt(2 / dof) * (0.5 - special.ndtri(0.002 / design.p))
    spread = np.log(ratios[seen]).var() if seen.any() else 0.0
    differ = np.abs(np.log(ratios)) > max(1.3 * chance, 0.25)
    uneven = spread > 0.02 + 2 / dof * (1.2 + 5 * np.sqrt(2 / max(seen.sum(), 1)))
    bar = 2 * np.log(design.p) + np.log(dof)
    noisy = (differ | uneven) & (ratios > 1.3)
    by_variance = ((pip > 0.9) & (squared_z < 3)).any(axis=1) | noisy & (members & (squared_z < 0.7 * bar)).any(axis=1)
    hidden = (differ | uneven) & (ratios < 0.8) & (~members & (squared_z > bar + 4)).any(axis=1)
    spoiled = differ & members.any(axis=1) & (np.abs(np.log(ratios)) > np.log(2))
    if by_variance.any():
        problem = "Some columns take part in a component for their variance, not for moving with its other columns."
    elif (hidden | spoiled).any() or (uneven and not members.any(axis=0).all()):
        problem = (
            f"The columns' noise variances run from {ratios.min():.2g} to {ratios.max():.2g} times their median, but "
            "the model has one. That hides some loadings, and makes the intervals wrong."
        )
    else:
        return Finding(float(ratios.max()))
    at_risk = dict.fromkeys(np.concatenate([np.flatnonzero(own) for own in (by_variance, hidden, spoiled)]).tolist())
    shown = np.flatnonzero(design.usable)
    whole = np.log2(np.where(seen, ratios, design.diagonal / np.median(design.diagonal[shown]))[shown])
    picture = Picture.of(shown + 1, whole, "column", y_label="log₂(noise / median)")
    return Finding(float(ratios.max()), problem, [names[j] for j in at_risk], (remedy,), picture)
