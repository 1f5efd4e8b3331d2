"""Large z-scores that are not t statistics.

Only the correlations with the trait, times √n, are linear in the effects. We get them by taking z for a t statistic.
A score test's z is smaller than that by about z³/2n, and a logistic regression's Wald z by one to four times z³/n
(Hauck and Donner, 1977). The strongest variant falls furthest, and its neighbours then seem to have effects too.
"""

from dataclasses import replace

import numpy as np

from ...runtime.compiled import Array
from .rivals import Explanation, completed
from .spectrum import Bounds

_MATERIAL = 0.1  # of z³/n. Below it, even a Wald z is out by less than half its standard error
_CLEAR = 2.5  # standard errors, on one side: 0.6% of strong loci with true t statistics pass it by chance
_MOST = 8.0  # twice the largest factor seen with odds ratios up to 8. More than that is something else

#: The share of its correction by which a z may still be wrong, as the bend also depends on the allele's frequency.
ROUGHNESS = 0.2


def cubes(z: Array, counts: Array) -> Array:
    return z**3 / counts


def could_be_bent(z: Array, counts: Array) -> bool:
    return bool(np.abs(cubes(z, counts)).max() > _MATERIAL)


def straightening(found: Explanation, direction: Array, bounds: Bounds) -> tuple[float, Explanation]:
    """The multiple of z³/n that z lacks, or 0 if none is clear; and the explanation that allows for it.

    Effects after the first may be the bend's doing, so they must earn their place again.
    """
    start = replace(found, effects=found.effects[:1], covariate=direction)
    bent = completed(start.relearned(bounds), bounds)
    size, error = bent.covariate_size
    if _CLEAR * error < -size < _MOST:
        return -size, bent
    return 0.0, found
