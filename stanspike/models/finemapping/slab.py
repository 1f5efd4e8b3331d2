"""The prior of a fit whose z-scores and correlations R do not come from one sample."""

from dataclasses import replace

from ...core.priors import Prior
from .scores import Statistics

#: The slab's least standard deviation, in units of z, so that a locus with no strong signal still looks for effects
#: that a study could detect. It is a choice, not derived; validation/checks/mismatch.py measures coverage under it.
_NARROWEST = 5.0


def modelled_prior(prior: Prior, statistics: Statistics) -> Prior:
    """The prior with its variances fixed, where the user has not fixed them.

    The statistics are scaled to noise of variance 1. The slab is as wide as the largest z: a wider one would allow huge
    effects that cancel, which fit the errors in R along its weakest directions.
    """
    # An effect θ gives a z of about θ√n, and explains at most all of the trait, so z² stops at n.
    z_variance = min(max(statistics.largest**2, _NARROWEST**2), statistics.n)
    # The g slab's variance is in units of z² already.
    slab_variance = z_variance if prior.slab == "g" else z_variance / statistics.n
    return replace(
        prior, noise_variance=prior.noise_variance or 1.0, slab_variance=prior.slab_variance or slab_variance
    )
