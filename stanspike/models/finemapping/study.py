"""What is known of a study beside z and R, and the scale on which its variants' own noise is alike."""

from dataclasses import dataclass

import numpy as np

from ...runtime.compiled import Array
from .spectrum import ANY_BACKGROUND, LEAST_INDEPENDENT, NO_BACKGROUND, Bounds, Spectrum

_WHOLE = 0.999  # a variant measured in this share of the study counts as measured in all of it
_LEAST_EXTRA = 1e-3  # variance, for such a variant beside others that have more
LEAST_SCALE = 0.05  # of a, which is 1 − R² for the study's own correlations
_MOST_SCALE = 1e4
_MOST_INDEPENDENT = 1e3


@dataclass(frozen=True)
class Study:
    observations: float
    shares: Array  # of those, in which each variant was measured
    panel_size: float | None
    background: bool

    @property
    def counts(self) -> Array:
        return self.observations * self.shares

    @property
    def uneven(self) -> bool:
        return bool(self.shares.min() < _WHOLE)


@dataclass(frozen=True)
class Levelled:
    """z and R on a scale where the noise that each variant has to itself is sI.

    A variant measured in a share f of the study is put on the whole study's scale, where it has 1/f − 1 more variance.
    Dividing each variant by the root of its extra variance makes that sI again, with s at least 1.
    """

    z: Array
    spectrum: Spectrum
    gain: Array  # from the whole study's scale to this
    factor: Array  # from the given z to this
    least: float  # of s
    rescaled: bool

    @classmethod
    def of(cls, z: Array, spectrum: Spectrum, study: Study, extra: Array | None = None) -> "Levelled":
        """``extra`` is any more variance that each z is known to have."""
        least = max(LEAST_INDEPENDENT, -spectrum.lowest)
        root_shares = np.sqrt(study.shares)
        if extra is None and not study.uneven:
            return cls(z / root_shares, spectrum, np.ones(len(z)), 1 / root_shares, least, False)
        variances = 1 / study.shares - 1 + _LEAST_EXTRA
        if extra is not None:
            variances += extra
        gain = variances**-0.5
        factor = gain / root_shares
        least = max(least * float(gain.max()) ** 2, 1.0)
        return cls(z * factor, spectrum.rescaled(gain), gain, factor, least, True)

    @property
    def free(self) -> Bounds:
        """For any mismatch."""
        return Bounds((LEAST_SCALE, _MOST_SCALE), (self.least, _MOST_INDEPENDENT * max(self.least, 1)))

    def cautious(self, background: bool) -> Bounds:
        """For judging single variants, which never assumes less noise than a null z has."""
        return Bounds((1, _MOST_SCALE), self.free.independent, ANY_BACKGROUND if background else NO_BACKGROUND)

    def as_given(self, independent: float) -> float:
        """s, for the variants that have least of it."""
        return independent / float(self.gain.max()) ** 2
