"""Does one noise variance suit all the columns of sparse PCA? If not, a column can join a component by its variance.

This stands in for a test of sphericity, such as Mauchly's, of what the components leave. It fails only where unequal
noise bears on the loadings. A threshold that is marked "tuned" has no published source: validation/checks/components.py
holds them together to their rates of misses and of false alarms.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from ..core.design import Design
from ..core.spikes import SpikedData
from ..runtime.compiled import Array
from ..specification.remedies import Remedy
from .finding import Finding, Picture
from .limits import TINY
from .links.case import LIKELY

_RIDGE = 1e-9  # relative; it lets components that coincide, or are empty, be inverted
_NEGLIGIBLE = 1e-12  # share of a sum of squares, which keeps ratios and logarithms finite
_LEAST_OUTSIDE = 0.1  # the share of a column's noise that the components must leave, for it to be measured

# When one column's noise differs from the median's. All but the level are tuned.
_LEVEL = 0.002  # on each side, with Bonferroni's correction for the columns
_MARGIN = 0.5  # standard errors on top, and
_SLACK = 1.3  # a factor on top, as the logarithm of a variance is only roughly normal
_LEAST_LOG_RATIO = 0.25  # that matters, however many rows there are

# When the noise is uneven as a whole, by the variance of its logarithm over the columns. Tuned.
_LEAST_VARIANCE = 0.02  # that matters
_VARIANCE_SLACK = 1.2  # times the variance that chance gives
_VARIANCE_ERRORS = 5  # standard errors on top

# When that bears on a loading. Tuned.
_NOISY = 1.3  # times the median noise
_QUIET = 0.8
_SPOILING = 2  # the factor, either way, at which a member's interval is called wrong
_SURE = 0.9  # a probability
_NO_EVIDENCE = 3  # a z²
_WELL_UNDER = 0.7  # times the z² that a loading needs
_WELL_OVER = 4  # on top of it


class Support(NamedTuple):
    """Components cut down to their likely members. Each array is (columns, components)."""

    pip: Array
    members: Array
    loadings: Array  # zero but for the members
    weights: Array  # what turns a row into its least-squares scores, each free of the others even if they overlap

    @classmethod
    def of(cls, pip: Array, loadings: Array) -> "Support":
        members = pip > LIKELY
        loadings = loadings * members
        weights = loadings @ linalg.pinvh(loadings.T @ loadings, rtol=_RIDGE)
        return cls(pip, members, loadings, weights)

    @property
    def inside(self) -> Array:
        """By column, whether it is in any component."""
        return self.members.any(axis=1)

    def scores(self, design: Design) -> Array:
        """With shape (rows, components)."""
        used = np.flatnonzero(self.inside)
        return design.combine(used, self.weights[used])


class _Noise(NamedTuple):
    """Each column's own noise variance, set against the others'."""

    ratios: Array  # to the median; 1 where it is not measured
    measured: Array

    def differs(self, dof: float) -> Array:
        """By column, whether its ratio is beyond chance and large enough to matter."""
        log_error = np.sqrt(2 / dof)
        by_chance = log_error * (_MARGIN - special.ndtri(_LEVEL / len(self.ratios)))
        return np.abs(np.log(self.ratios)) > max(_SLACK * by_chance, _LEAST_LOG_RATIO)

    def is_uneven(self, dof: float) -> bool:
        """Whether the ratios scatter more than chance would have them, though no one of them need stand out."""
        if not self.measured.any():
            return False
        relative_error = np.sqrt(2 / self.measured.sum())
        by_chance = 2 / dof * (_VARIANCE_SLACK + _VARIANCE_ERRORS * relative_error)
        return bool(np.log(self.ratios[self.measured]).var() > _LEAST_VARIANCE + by_chance)


class _Victims(NamedTuple):
    """By column, the ways in which the common noise variance wrongs it."""

    by_variance: Array  # it is a member, but does not move with the others
    hidden: Array  # it moves with a component, but is too quiet to be taken in
    spoiled: Array  # it is a member, with an interval of the wrong width


def _own_noise(design: Design, support: Support, products: Array, gram: Array) -> _Noise:
    """From each column's residuals, since outside the span of the loadings there is only noise.

    ``products`` is X'S and ``gram`` is S'S, for the scores S.
    """
    loadings = support.loadings
    outside = 1 - (support.weights * loadings).sum(axis=1)  # one less the column's leverage
    squares = design.diagonal - 2 * (loadings * products).sum(axis=1) + (loadings @ gram * loadings).sum(axis=1)
    measured = design.usable & (outside > _LEAST_OUTSIDE)
    ratios = np.ones(design.p)
    if measured.any():
        noise = np.maximum(squares[measured] / outside[measured], _NEGLIGIBLE * design.diagonal[measured])
        ratios[measured] = noise / np.median(noise)
    return _Noise(ratios, measured)


def _without_itself(data: SpikedData, weights: Array, products: Array, gram: Array) -> Array:
    """Each column's z² for each component, under its own variance, against scores made from the other columns.

    Those scores are S − x_j w_j', so each column's regression on them follows from X'S and S'S, with no pass over X.
    """
    squares = data.design.diagonal[:, None]
    cross = products - squares * weights
    grams = gram - cross[:, :, None] * weights[:, None] - weights[:, :, None] * products[:, None]
    ridge = np.diag(_RIDGE * gram.diagonal() + _NEGLIGIBLE * data.total)
    inverses = np.linalg.inv(grams + ridge)
    slopes = np.einsum("jkl,jl->jk", inverses, cross)
    explained = (slopes * cross).sum(axis=1, keepdims=True)
    residual = np.maximum(squares - explained, _NEGLIGIBLE * squares + TINY)
    lost_if_dropped = slopes**2 / np.abs(np.einsum("jkk->jk", inverses))
    return data.dof * np.log1p(lost_if_dropped / residual)


def _victims(support: Support, noise: _Noise, squared_z: Array, dof: float) -> _Victims:
    """Set what the fit says of each column against its evidence under its own noise, ``squared_z``."""
    members = support.members
    bar = 2 * np.log(len(members)) + np.log(dof)  # about the z² that a loading needs: BIC's price, and odds of 1 to p
    differs = noise.differs(dof)
    suspect = differs | noise.is_uneven(dof)
    noisy = suspect & (noise.ratios > _NOISY)
    quiet = suspect & (noise.ratios < _QUIET)
    baseless = ((support.pip > _SURE) & (squared_z < _NO_EVIDENCE)).any(axis=1)
    weak_member = (members & (squared_z < _WELL_UNDER * bar)).any(axis=1)
    strong_outsider = (~members & (squared_z > bar + _WELL_OVER)).any(axis=1)
    far_out = np.abs(np.log(noise.ratios)) > np.log(_SPOILING)
    return _Victims(
        by_variance=baseless | (noisy & weak_member),
        hidden=quiet & strong_outsider,
        spoiled=differs & support.inside & far_out,
    )


def _problem(victims: _Victims, noise: _Noise, support: Support, dof: float) -> str:
    """The warning's sentence, or none. An empty component counts under uneven noise, which may have hidden it whole."""
    if victims.by_variance.any():
        return "Some columns take part in a component for their variance, not for moving with its other columns."
    any_empty = not support.members.any(axis=0).all()
    if victims.hidden.any() or victims.spoiled.any() or (any_empty and noise.is_uneven(dof)):
        return (
            f"The columns' noise variances run from {noise.ratios.min():.2g} to {noise.ratios.max():.2g} times their "
            "median, but the model has one. That hides some loadings, and makes the intervals wrong."
        )
    return ""


def _picture(design: Design, noise: _Noise) -> Picture:
    """Each column's noise. One that is a component by itself leaves none to measure, and shows its whole variance."""
    shown = np.flatnonzero(design.usable)
    variance_ratios = design.diagonal / np.median(design.diagonal[shown])
    ratios = np.where(noise.measured, noise.ratios, variance_ratios)
    return Picture.of(shown + 1, np.log2(ratios[shown]), "column", y_label="log₂(noise / median)")


def unequal_noise(data: SpikedData, support: Support, scores: Array, names: list[Any], remedy: Remedy) -> Finding:
    """The check ``noise``, given the ``scores`` of the data's rows. Its statistic is the largest noise ratio."""
    design = data.design
    products = design.cross(np.ascontiguousarray(scores.T)).T
    gram = scores.T @ scores
    noise = _own_noise(design, support, products, gram)
    squared_z = _without_itself(data, support.weights, products, gram)
    victims = _victims(support, noise, squared_z, data.dof)
    statistic = float(noise.ratios.max())
    problem = _problem(victims, noise, support, data.dof)
    if not problem:
        return Finding(statistic)
    gravest_first = np.concatenate([np.flatnonzero(marked) for marked in victims])
    at_risk = [names[column] for column in dict.fromkeys(gravest_first.tolist())]
    return Finding(statistic, problem, at_risk, (remedy,), _picture(design, noise))
