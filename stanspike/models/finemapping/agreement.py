"""Test z-scores against their correlations and, unless the two agree, learn the noise that parts them."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...runtime.compiled import Array
from . import bend
from .rivals import OUTLYING, Explanation, explain
from .spectrum import Bounds, Noise, Spectrum, exactly
from .study import LEAST_SCALE, Levelled, Study

_CLEAR = 12.0  # twice the log likelihood ratio for a and s, which a χ² on 2 degrees passes once in 400
_FAR = OUTLYING + 0.5  # one z this many standard deviations out is disagreement, whatever the others say
_ALL_EXPLAINED = 1.001  # the share of the trait's variance that no real data pass, but for rounding
_SINGULAR = 1e-5  # an eigenvalue that six printed digits cannot tell from 0
_INDEFINITE = -1e-6  # an eigenvalue that the plain model cannot be given
_LEAST_UNEXPLAINED = 0.1  # of the trait's variance, since a wrong R can make the effects seem to explain it all


@dataclass
class Agreement:
    """How far z and R agree. ``noise`` is None if they do, and the plain model serves."""

    expected: Array  # each z, given the others
    spread: Array
    singular: bool
    effects: list[int]  # a variant for each clear signal
    statistic: float = 0.0  # twice the log likelihood ratio against agreement
    noise: Noise | None = None
    strength: float = 0.0  # b'Rb, of the clear effects
    bend: float = 0.0  # the multiple of z³/n that was added to z
    outliers: list[int] = field(default_factory=list)
    more_outliers: bool = False  # than may be set aside
    gram: Array = field(default_factory=lambda: np.empty(0))  # what stands for X'X and X'y, with a noise variance of 1
    scores: Array = field(default_factory=lambda: np.empty(0))

    @property
    def disagrees(self) -> bool:
        return self.statistic > _CLEAR


def reconcile(z: Array, spectrum: Spectrum, study: Study) -> Agreement:
    """Find the clear effects, and judge the agreement by what they leave."""
    levelled = Levelled.of(z, spectrum, study)
    bounds = levelled.cautious(study.background)
    found = explain(levelled.z, levelled.spectrum, bounds)
    if not (found.effects and bend.could_be_bent(z, study.counts)):
        return _judge(levelled, found, study)
    cubes = bend.cubes(z, study.counts)
    size, bent = bend.straightening(found, cubes * levelled.factor, bounds)
    if not size:
        return _judge(levelled, found, study)
    correction = size * cubes
    extra = (bend.ROUGHNESS * correction) ** 2 + levelled.as_given(bent.noise.independent)
    straight = Levelled.of(z + correction, spectrum, study, extra)
    result = _judge(straight, explain(straight.z, straight.spectrum, straight.cautious(study.background)), study)
    shrinkage = np.divide(z, z + correction, out=np.ones(len(z)), where=z != 0)
    return replace(result, bend=size, expected=result.expected * shrinkage)


def _judge(levelled: Levelled, found: Explanation, study: Study) -> Agreement:
    """Keep the plain model if z and R agree and nothing else calls for more. Otherwise learn the noise."""
    result, plain, loss = _test(levelled, found, study)
    panel = study.panel_size
    if panel and not result.disagrees and _is_own_sample(levelled, found, study, loss):
        panel = None
    modelled = levelled.rescaled or panel or study.background or levelled.spectrum.lowest < _INDEFINITE
    if result.disagrees or modelled:
        _model_noise(result, levelled, found, replace(study, panel_size=panel), plain)
    return result


def _model_noise(result: Agreement, levelled: Levelled, found: Explanation, study: Study, plain: Noise) -> None:
    """Fill in the result's outliers, its noise, and the regression that stands for z under that noise."""
    kept = np.ones(len(levelled.z))
    spectrum = levelled.spectrum
    left = levelled.z - found.signal
    noise = plain
    if result.disagrees:
        result.outliers = list(found.errors)
        result.more_outliers = found.worst_new_error[1] >= OUTLYING**2
        result.expected, result.spread = found.given_the_others / levelled.factor
        if result.outliers:
            kept[result.outliers] = 0
            spectrum = spectrum.rescaled(kept)
        noise = spectrum.learn(left * kept, levelled.free, len(result.outliers))[0]
    scale = max(noise.scale, _least_scale(found, study.observations, study.panel_size))
    noise = Noise(scale, noise.independent, 0.0)
    if study.background:
        noise = spectrum.learn(left * kept, Bounds(exactly(scale), exactly(noise.independent)))[0]
    result.strength = _strength(found)
    result.noise = noise._replace(independent=levelled.as_given(noise.independent))
    result.gram, result.scores = _as_regression(levelled.z * kept, spectrum, noise, kept / levelled.gain)


def _test(levelled: Levelled, found: Explanation, study: Study) -> tuple[Agreement, Noise, float]:
    """A likelihood ratio test of a ≤ 1 and s = 0. Also returns the likeliest such noise, and its loss."""
    z = levelled.z
    spectrum = levelled.spectrum
    left = z - found.signal
    plain, loss = spectrum.learn(left, Bounds((LEAST_SCALE, 1), exactly(levelled.least)))
    statistic = max(loss - spectrum.learn(left, levelled.free)[1], 0.0)
    mean, spread = Explanation(z, spectrum, plain._replace(scale=1.0), found.effects).given_the_others
    explained = ((z @ spectrum.vectors) ** 2 / (spectrum.values + levelled.least)).sum() / study.observations
    impossible = explained > _ALL_EXPLAINED and not levelled.rescaled
    if impossible or found.errors or (np.abs(z - mean) / spread).max() > _FAR:
        statistic = max(statistic, 2 * _CLEAR)
    singular = len(spectrum.values) < len(z) or bool(spectrum.values.min() < _SINGULAR)
    result = Agreement(mean / levelled.factor, spread / levelled.factor, singular, list(found.effects), statistic)
    return result, plain, loss


def _is_own_sample(levelled: Levelled, found: Explanation, study: Study, plain_loss: float) -> bool:
    """The study's own sample shows itself by agreeing too well. If the panel has its size, any sign of that does."""
    scale = _least_scale(found, study.observations, study.panel_size)
    as_panel = Bounds(exactly(scale), exactly(levelled.least))
    excess = levelled.spectrum.learn(levelled.z - found.signal, as_panel)[1] - plain_loss
    if study.panel_size == study.observations:
        return excess > 0
    return excess > _CLEAR


def _strength(found: Explanation) -> float:
    """b'Rb, from the effects' part Rb of z. Over n, it is the share of the trait that they explain."""
    return float(((found.signal @ found.spectrum.vectors) ** 2 / found.spectrum.values).sum())


def _least_scale(found: Explanation, observations: float, panel: float | None) -> float:
    """The a that the clear effects imply: the variance that they leave, and a finite panel's share."""
    strength = _strength(found)
    unexplained = max(1 - strength / observations, _LEAST_UNEXPLAINED)
    if panel:
        return unexplained + strength / panel
    return unexplained


def _as_regression(z: Array, spectrum: Spectrum, noise: Noise, back: Array) -> tuple[Array, Array]:
    """RΣ⁻¹R and RΣ⁻¹z, which play X'X and X'y. ``back`` returns each variant to the study's scale."""
    weights = spectrum.values / noise.variances(spectrum.values)
    root = spectrum.vectors * np.sqrt(weights * spectrum.values) * back[:, None]
    scores = spectrum.vectors @ (weights * (z @ spectrum.vectors)) * back
    return root @ root.T, scores
