"""Why does a z-score stand out from its neighbours'? Either the variant has an effect, or its z is in error.

An effect at variant j adds a multiple of R's column j to z. An error, such as a flipped allele, adds to z_j alone.
The two compete in one stepwise generalized least squares, with the noise learned again after each step.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...runtime.compiled import Array
from .spectrum import NO_BACKGROUND, Bounds, Noise, Spectrum

OUTLYING = 6.0  # standard deviations of a z given all the others: by chance, one variant in 500 million
_ROUNDING = 0.2  # a z this near its expectation is left to s, however small its standard deviation
_SMOOTH = 1 / 3  # a flip changes z by twice its size; a Wald or score test bends a large z by less than this share
_MOST_EFFECTS = 15  # more than a region is found to have; the sampler itself has no such limit
_SUSPECT = 3.0  # standard deviations that earn a variant a trial as an error. Its own noise can hold it near √p
# With more errors than this share of the variants, within these limits, the fault is not that of single variants.
_ERROR_SHARE = 0.05
_FEW_ERRORS = 3
_MOST_ERRORS = 40
_ALIASED = 1e-9  # the share of a direction that must lie outside those already fitted


def clear_effect(variants: int) -> float:
    """The χ² that marks an effect: the largest of so many null ones is about 2 log p, and seldom 10 more."""
    return 2 * np.log(variants) + 10


@dataclass(frozen=True)
class Explanation:
    """z as the sum of effects at some variants, errors at others, and noise."""

    z: Array
    spectrum: Spectrum
    noise: Noise
    effects: tuple[int, ...] = ()
    errors: tuple[int, ...] = ()  # in the order found, which is worst first
    covariate: Array | None = None  # one more direction, which is always fitted

    @cached_property
    def _variances(self) -> Array:
        return self.noise.variances(self.spectrum.values)

    def _split(self, columns: Array) -> tuple[Array, Array]:
        """Their coordinates along R's eigenvectors, and the part outside them, where the noise is s alone."""
        inside = self.spectrum.vectors.T @ columns
        return inside, columns - self.spectrum.vectors @ inside

    def _times_precision(self, columns: Array) -> Array:
        """The inverse of the noise's covariance, times the columns."""
        inside, outside = self._split(columns)
        return self.spectrum.vectors @ (inside / self._variances[:, None]) + outside / self.noise.independent

    @cached_property
    def _directions(self) -> Array:
        """A column for each effect, then for each error, then for the covariate."""
        spikes = np.zeros((len(self.z), len(self.errors)))
        spikes[self.errors, range(len(self.errors))] = 1
        blocks = [self.spectrum.columns(list(self.effects)), spikes]
        if self.covariate is not None:
            blocks.append(self.covariate[:, None])
        return np.hstack(blocks)

    @cached_property
    def _weighted(self) -> Array:
        return self._times_precision(self._directions)

    @cached_property
    def _covariance(self) -> Array:
        """Of the sizes of the directions. They differ in scale by far, so each is given length 1 for the inverse."""
        inside, outside = self._split(self._directions)
        information = inside.T @ (inside / self._variances[:, None]) + outside.T @ outside / self.noise.independent
        lengths = np.sqrt(information.diagonal())
        outer = np.outer(lengths, lengths)
        return np.linalg.pinv(information / outer, hermitian=True) / outer

    @cached_property
    def _sizes(self) -> Array:
        """Of the directions, by generalized least squares."""
        return self._covariance @ (self.z @ self._weighted)

    @property
    def residual(self) -> Array:
        return self.z - self._directions @ self._sizes

    @property
    def signal(self) -> Array:
        """The part of z that the effects make."""
        count = len(self.effects)
        return self._directions[:, :count] @ self._sizes[:count]

    @property
    def covariate_size(self) -> tuple[float, float]:
        """Its coefficient and standard error."""
        return float(self._sizes[-1]), float(np.sqrt(self._covariance[-1, -1]))

    @cached_property
    def _score(self) -> Array:
        """The log likelihood's slope in each z's mean."""
        return self._times_precision(self.residual[:, None])[:, 0]

    def _unfitted(self, whole: Array, overlap: Array) -> Array:
        """The information on each candidate direction that the fitted ones leave, and infinity if they leave none."""
        left = whole - np.einsum("jk,jk->j", overlap @ self._covariance, overlap)
        return np.where(left > _ALIASED * whole, left, np.inf)

    @cached_property
    def given_the_others(self) -> tuple[Array, Array]:
        """Each z's mean and standard deviation, as all the other z-scores predict it.

        Under a normal with precision P, entry j departs from its prediction by (Pr)_j / P_jj, with variance 1 / P_jj.
        Here r is the residual, and P is what the fitted directions leave of the noise's precision.
        """
        vectors = self.spectrum.vectors
        outside = np.maximum(1 - np.einsum("jk,jk->j", vectors, vectors), 0)
        of_noise = np.einsum("jk,jk,k->j", vectors, vectors, 1 / self._variances) + outside / self.noise.independent
        precision = self._unfitted(of_noise, self._weighted)
        departure = self._score / precision
        # An effect with no neighbours fits its own z exactly. The others then say nothing of it: any such z could be.
        variance = np.where(np.isfinite(precision), 1 / precision, 1 + self.z**2)
        # An error that is fitted already has its departure as its size.
        errors = slice(len(self.effects), len(self.effects) + len(self.errors))
        departure[list(self.errors)] = self._sizes[errors]
        variance[list(self.errors)] = self._covariance.diagonal()[errors]
        return self.z - departure, np.sqrt(variance)

    @cached_property
    def evidence_of_error(self) -> Array:
        """For each variant, the χ² for an error in its z. It is 0 if the error would be too small to be an allele's."""
        mean, spread = self.given_the_others
        departure = np.abs(self.z - mean)
        large = departure > np.maximum(_ROUNDING, _SMOOTH * np.abs(self.z))
        return np.where(large, (departure / spread) ** 2, 0.0)

    @cached_property
    def evidence_of_effect(self) -> Array:
        """For each variant, the score test of an effect beside those fitted. Its direction is its column of R."""
        values, vectors, _ = self.spectrum
        whole = np.einsum("jk,jk,k->j", vectors, vectors, values**2 / self._variances)
        overlap = vectors @ (values[:, None] * (vectors.T @ self._weighted))
        scores = vectors @ (values * (self._score @ vectors))
        return scores**2 / self._unfitted(whole, overlap)

    @cached_property
    def worst_new_error(self) -> tuple[int, float]:
        """Of the variants not yet taken for errors, the likeliest one and its χ²."""
        evidence = self.evidence_of_error.copy()
        evidence[list(self.errors)] = 0
        return int(evidence.argmax()), float(evidence.max())

    @property
    def has_room_for_error(self) -> bool:
        """Whether one more may be set aside. Two variants always stay, to have something to compare."""
        variants = len(self.z)
        allowed = np.clip(int(_ERROR_SHARE * variants), _FEW_ERRORS, _MOST_ERRORS)
        return len(self.errors) < min(allowed, variants - 2)

    def relearned(self, bounds: Bounds) -> "Explanation":
        return replace(self, noise=self.spectrum.learn(self.residual, bounds, len(self.errors))[0])

    def cost(self, bounds: Bounds) -> float:
        """Minus twice the log likelihood, plus the χ² that each effect and error had to reach."""
        loss = self.spectrum.learn(self.residual, bounds, len(self.errors))[1]
        return loss + clear_effect(len(self.z)) * len(self.effects) + OUTLYING**2 * len(self.errors)

    def pruned(self) -> "Explanation":
        """Without the weakest effect or error, and so on, until each is clear beside the others."""
        if not self.effects and not self.errors:
            return self
        effects = (self._sizes**2 / self._covariance.diagonal())[: len(self.effects)] / clear_effect(len(self.z))
        errors = self.evidence_of_error[list(self.errors)] / OUTLYING**2
        clearness = np.concatenate([effects, errors])
        weakest = int(clearness.argmin())
        if clearness[weakest] >= 1:
            return self
        if weakest < len(self.effects):
            return replace(self, effects=_without(self.effects, weakest)).pruned()
        return replace(self, errors=_without(self.errors, weakest - len(self.effects))).pruned()

    def extended(self) -> "Explanation | None":
        """With whichever effect or error explains most; None if none is clear, or there is no room for it."""
        variants = len(self.z)
        wrong, error = self.worst_new_error
        cause = int(self.evidence_of_effect.argmax())
        effect = self.evidence_of_effect[cause]
        if error < OUTLYING**2:
            error = 0.0
        room_for_effect = len(self.effects) < min(_MOST_EFFECTS, len(self.spectrum.values) // 2)
        if room_for_effect and effect >= max(error, clear_effect(variants)):
            return replace(self, effects=(*self.effects, cause))
        if self.has_room_for_error and error:
            return replace(self, errors=(*self.errors, wrong))
        return None


def _without(variants: tuple[int, ...], position: int) -> tuple[int, ...]:
    return variants[:position] + variants[position + 1 :]


def completed(start: Explanation, bounds: Bounds) -> Explanation:
    """With all the clear effects and errors, and the noise that they leave."""
    found = start
    seen = set()  # pruning can undo a step, so the search ends when it comes back to where it has been
    while (members := (frozenset(found.effects), frozenset(found.errors))) not in seen:
        seen.add(members)
        larger = found.extended()
        if larger is None:
            break
        found = larger.relearned(bounds).pruned()
    return found


def _reconsidered(found: Explanation, bounds: Bounds) -> Explanation:
    """Start again with the most suspect variant taken for an error, for as long as that ends better.

    An error swells the noise that it is judged by, and many effects that cancel can imitate it, so steps alone miss it.
    """
    while found.has_room_for_error:
        bare = replace(found, effects=()).relearned(bounds)
        suspect, evidence = bare.worst_new_error
        if evidence < _SUSPECT**2:
            break
        trial = completed(replace(bare, errors=(*bare.errors, suspect)).relearned(bounds), bounds).pruned()
        if len(trial.errors) <= len(found.errors) or trial.cost(bounds) >= found.cost(bounds):
            break
        found = trial
    return found


def explain(z: Array, spectrum: Spectrum, bounds: Bounds) -> Explanation:
    """The clear effects and errors in z.

    They are first sought with no background, which could otherwise grow until it hid the strongest effect.
    """
    sparse = bounds._replace(background=NO_BACKGROUND)
    found = completed(Explanation(z, spectrum, spectrum.learn(z, sparse)[0]), sparse)
    found = _reconsidered(found, sparse)
    if bounds == sparse:
        return found
    return completed(found.relearned(bounds).pruned(), bounds)
