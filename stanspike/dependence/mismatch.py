"""z-scores whose correlations come from another sample: z ~ N(Rb, aR + sI).

A panel of B people adds about (b'Rb/B)·R to z's covariance, which is a. Variants typed in different people, imputation
and rounding add noise that R does not share, which is s. Both leave z's mean alone, as shrinking R would not. They are
learned with b integrated out under N(0, τI), which adds τR², so that one eigendecomposition serves throughout.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import scipy
from scipy.linalg import lapack, solve_triangular

from ..runtime.compiled import Array

FLOOR = 2e-5  # of s: what float32 storage and six printed digits leave
_SMALL = 1200  # variants, or rank, up to which eigenvectors cost little
_OUTLYING = 6.0  # standard deviations of a z given all the others
_CLEAR = 12.0  # in twice the log likelihood ratio


class Noise(NamedTuple):
    scale: float  # a
    independent: float  # s
    background: float  # τ

    def variances(self, values: Array) -> Array:
        return self.scale * values + self.independent + self.background * values**2


class Spectrum(NamedTuple):
    """R's positive eigenvalues and their vectors."""

    values: Array
    vectors: Array
    lowest: float = 0.0  # its most negative eigenvalue, if it has one

    @classmethod
    def of_root(cls, root: Array) -> "Spectrum":
        """For R = root · root'."""
        values, vectors = np.linalg.eigh(root.T @ root)
        kept = values > 1e-8
        return cls(values[kept], root @ (vectors[:, kept] / np.sqrt(values[kept])))

    @classmethod
    def of(cls, matrix: Array) -> "Spectrum":
        values, vectors = np.linalg.eigh(matrix)
        return cls(values[values > 1e-8], vectors[:, values > 1e-8], min(float(values[0]), 0.0))

    def rescaled(self, gain: Array) -> "Spectrum":
        """Of R with each row and column multiplied by its gain."""
        return self.of_root(self.vectors * gain[:, None] * np.sqrt(self.values))._replace(lowest=self.lowest)

    def learn(self, z: Array, bounds: list[tuple[float, float]], absent: int = 0) -> tuple[Noise, float]:
        """The likeliest noise within the bounds, and minus twice its log likelihood."""
        squares = (z @ self.vectors) ** 2
        rest, outside = max(len(z) - absent - len(squares), 0), max(z @ z - squares.sum(), 0.0)
        powers = np.array([self.values, np.ones(len(squares)), self.values**2])

        def loss(logs: Array) -> tuple[float, Array]:
            parts = np.exp(logs)
            variances = parts @ powers
            slopes = parts * (powers @ ((1 - squares / variances) / variances))
            slopes[1] += rest - outside / parts[1]
            return (np.log(variances) + squares / variances).sum() + rest * logs[1] + outside / parts[1], slopes

        box = np.log(bounds)
        starts = (np.clip(np.log([1, own, z @ z / (powers[2].sum() + 1) + 1e-6]), *box.T) for own in (1e-4, 0.1))
        best = min(
            (scipy.optimize.minimize(loss, own, jac=True, bounds=box) for own in starts), key=lambda own: own.fun
        )
        return Noise(*np.exp(best.x).tolist()), float(best.fun)

    def given_the_others(self, z: Array, noise: Noise) -> tuple[Array, Array]:
        """Each z's mean and standard deviation."""
        excess = 1 / noise.variances(self.values) - 1 / noise.independent
        precision = np.einsum("jk,jk,k->j", self.vectors, self.vectors, excess) + 1 / noise.independent
        precision = np.maximum(precision, 1e-12)
        return z - (self.vectors @ (excess * (z @ self.vectors)) + z / noise.independent) / precision, precision**-0.5

    def effects(self, z: Array, noise: Noise) -> Array:
        """The mean Rb of a few clear effects, found one by one."""
        weights = self.values**2 / noise.variances(self.values)
        root, target = self.vectors * np.sqrt(weights), z @ self.vectors * np.sqrt(weights) / self.values
        lengths, left = np.einsum("jk,jk->j", root, root), target.copy()
        own, basis = lengths.copy(), np.empty((0, len(target)))
        for _ in range(min(15, len(target) // 2)):
            gains = (root @ left) ** 2 / np.maximum(own, 0.02 * lengths + 1e-300)
            if gains.max() < 2 * np.log(len(z)) + 10:
                break
            direction = root[gains.argmax()] - basis @ root[gains.argmax()] @ basis
            basis = np.vstack([basis, direction / np.linalg.norm(direction)])
            left, own = left - basis[-1] * (basis[-1] @ left), own - (root @ basis[-1]) ** 2
        return self.vectors @ ((target - left) * self.values / np.sqrt(weights))


@dataclass
class Agreement:
    """How far z and R agree. ``noise`` is None if they do, and the plain model serves."""

    expected: Array  # each z, given the others
    spread: Array
    singular: bool
    statistic: float = 0.0  # twice the log likelihood ratio against agreement
    noise: Noise | None = None
    outliers: list[int] = field(default_factory=list)
    more_outliers: bool = False  # than may be set aside
    gram: Array = field(default_factory=lambda: np.empty(0))  # what stands for X'X and X'y, with a noise variance of 1
    scores: Array = field(default_factory=lambda: np.empty(0))

    @property
    def disagrees(self) -> bool:
        return self.statistic > _CLEAR


def _pivoted_root(matrix: Array) -> tuple[Array, Array] | None:
    """L and an order with LL' the matrix in that order, in O(p² rank); None if it is indefinite."""
    factor, order, rank, _ = lapack.dpstrf(matrix.T, tol=FLOOR / 4, lower=True)
    root, order, probe = np.tril(factor[:, :rank]), order - 1, np.cos(np.arange(len(matrix)) ** 2.0)
    return (root, order) if np.abs((matrix @ probe)[order] - root @ (probe[order] @ root)).max() < 1e-3 else None


def _plainly_agrees(z: Array, matrix: Array, root: Array, order: Array) -> Agreement | None:
    """Without eigenvectors: what a few effects leave must whiten to standard normals."""
    left, own, rows, rank = z.copy(), np.ones(len(z)), np.empty((0, len(z))), root.shape[1]
    while len(rows) < 20 and (gains := left**2 / np.maximum(own, 0.02)).max() > 25:
        j = gains.argmax()
        rows = np.vstack([rows, (matrix[j] - rows[:, j] @ rows) / np.sqrt(max(own[j], 1e-9))])
        left, own = left - rows[-1] * left[j] / rows[-1, j], own - rows[-1] ** 2
    white = solve_triangular(root[:rank], left[order[:rank]], lower=True, check_finite=False)
    outside = np.abs(left[order] - root @ white).max()
    means = [(part @ part - len(part)) / np.sqrt(2 * len(part)) for part in (white, white[-rank // 10 :])]
    sound = max(means) < 3.5 and np.abs(white).max() < 5.5 and outside < 5 * np.sqrt(FLOOR)
    return Agreement(z - left, np.ones(len(z)), rank < len(z)) if sound else None


def decompose(z: Array, matrix: Array, needed: bool) -> Spectrum | Agreement:
    """R's spectrum; or, if it is not ``needed`` and would be dear, a quicker proof of agreement."""
    if len(z) <= _SMALL or (found := _pivoted_root(matrix)) is None:
        return Spectrum.of(matrix)
    root, order = found
    if root.shape[1] > _SMALL and not needed and (agreement := _plainly_agrees(z, matrix, root, order)):
        return agreement
    return Spectrum.of(matrix) if root.shape[1] > 0.7 * len(z) else Spectrum.of_root(root[np.argsort(order)])


@dataclass(frozen=True)
class Study:
    """What is known beside z and R."""

    observations: float
    shares: Array  # of those, in which each variant was measured
    panel_size: float | None
    background: bool

    @property
    def uneven(self) -> bool:
        return bool(self.shares.min() < 0.999)


def _outliers(z: Array, spectrum: Spectrum, bounds: list[tuple[float, float]]) -> tuple[list[int], bool]:
    """The variants to set aside, worst first, and whether there are more. Each in turn gives way to its expectation."""
    found, filled = list[int](), z.copy()
    while True:
        noise = spectrum.learn(filled, bounds, len(found))[0]
        for _ in range(3 * (len(found) > 1)):
            filled[found] += 0.7 * (spectrum.given_the_others(filled, noise)[0] - filled)[found]
        mean, spread = spectrum.given_the_others(filled, noise)
        distance = np.abs(filled - mean) / spread
        distance[found] = 0
        distance[np.abs(filled - mean) < 0.2] = 0  # rounding, which s can take
        if distance.max() < _OUTLYING or len(found) >= min(max(3, len(z) // 20), 40, len(z) - 2):
            return found, bool(distance.max() >= _OUTLYING)
        found.append(int(distance.argmax()))
        filled[found[-1]] = mean[found[-1]]


def reconcile(z: Array, spectrum: Spectrum, study: Study) -> Agreement:
    """Test z against R and, unless the plain model will do, learn the noise.

    A variant measured in a share f of the study is put on the whole study's scale, where it has 1/f − 1 more variance.
    Dividing each variant by the root of that makes the extra variance sI again.
    """
    gain = (1 / study.shares - 1 + 1e-3) ** -0.5 if study.uneven else np.ones(len(z))
    least = max(FLOOR, -spectrum.lowest) * float(gain.max()) ** 2
    least = max(least, 1.0) if study.uneven else least
    scaled, spectrum = z / np.sqrt(study.shares) * gain, spectrum.rescaled(gain) if study.uneven else spectrum
    free = [(0.05, 1e4), (least, 1e3 * max(least, 1)), (1e-9, 1e9)]
    plain, strict = spectrum.learn(scaled, [(0.05, 1), (least, least), free[2]])
    statistic = strict - spectrum.learn(scaled, free)[1]
    mean, spread = spectrum.given_the_others(scaled, plain._replace(scale=1.0))
    back, singular = np.sqrt(study.shares) / gain, len(spectrum.values) < len(z) or spectrum.values.min() < 1e-5
    explained = ((scaled @ spectrum.vectors) ** 2 / (spectrum.values + least)).sum() / study.observations
    if (np.abs(scaled - mean) / spread).max() > _OUTLYING + 0.5 or (explained > 1.001 and not study.uneven):
        statistic = max(statistic, 2 * _CLEAR)
    result = Agreement(mean * back, spread * back, bool(singular), max(statistic, 0.0))
    noise, kept, panel = plain, np.ones(len(z)), study.panel_size
    if panel and not result.disagrees:  # a panel that is the study's own sample shows it by agreeing too well
        scale = _least_scale(scaled, spectrum, plain, study.observations, panel)
        excess = spectrum.learn(scaled, [(scale, scale), (least, least), free[2]])[1] - strict
        panel = None if excess > (0 if panel == study.observations else _CLEAR) else panel
    if not (result.disagrees or study.uneven or panel or study.background or spectrum.lowest < -1e-6):
        return result
    if result.disagrees:
        result.outliers, result.more_outliers = _outliers(scaled, spectrum, [(1, 1e4), *free[1:]])
        kept[result.outliers] = 0
        whole, spectrum = spectrum, spectrum.rescaled(kept) if result.outliers else spectrum
        noise = spectrum.learn(scaled * kept, free, len(result.outliers))[0]
        filled = scaled.copy()
        for _ in range(10 if result.outliers else 1):
            mean, spread = whole.given_the_others(filled, noise)
            filled[result.outliers] += 0.7 * (mean - filled)[result.outliers]
        result.expected, result.spread = mean * back, spread * back
    scale = max(noise.scale, _least_scale(scaled * kept, spectrum, noise, study.observations, panel))
    noise = Noise(scale, noise.independent, 0.0)
    for _ in range(3 * study.background):  # what the clear effects leave
        fixed = [(scale, scale), (noise.independent, noise.independent), free[2]]
        noise = spectrum.learn(scaled * kept - spectrum.effects(scaled * kept, noise), fixed)[0]
    weights = spectrum.values / noise.variances(spectrum.values)
    root = spectrum.vectors * np.sqrt(weights * spectrum.values) * (kept / gain)[:, None]
    scores = spectrum.vectors @ (weights * (scaled * kept @ spectrum.vectors)) * kept / gain
    return replace(
        result, noise=noise._replace(independent=noise.independent / gain.max() ** 2), gram=root @ root.T, scores=scores
    )


def _least_scale(z: Array, spectrum: Spectrum, noise: Noise, observations: float, panel: float | None) -> float:
    """The a that the clear effects imply: the variance that they leave, and a finite panel's share."""
    signal = ((spectrum.effects(z, noise._replace(background=0.0)) @ spectrum.vectors) ** 2 / spectrum.values).sum()
    return float(max(1 - signal / observations, 0.1) + (signal / panel if panel else 0))
