"""Sparse PCA by the likelihood of the spiked covariance model: x = Σ z_k θ_k + noise."""

from dataclasses import replace

import numpy as np

from ...core.draws import Posterior
from ...core.priors import Beta, InvGamma, Prior, resolve_slab
from ...mcmc.driver import run_chains
from ...mcmc.spiked.sampler import SpikedSampler
from ...runtime.compiled import Array
from ...runtime.settings import Settings
from ..shared.assembly import selection_for
from .sample import Sample

_SLAB_VARIANCE = InvGamma(1, 0.2)  # the default that docs/pca.md gives, in units of the noise variance


def by_likelihood(sample: Sample, prior: Prior, settings: Settings) -> tuple[Posterior, Array | None]:
    """Sample all the components together. Also returns each column's noise variance, if each has its own."""
    data = sample.standardized or sample.reduced
    if prior.inclusion is None:
        prior = replace(prior, inclusion=Beta(1, data.design.p))  # even odds that a component is absent
    selection = selection_for(prior, sample.table.schema, data.design.usable, None)
    sampler = SpikedSampler(data, selection, resolve_slab(prior, _SLAB_VARIANCE), prior.noise_variance)
    posterior = run_chains(sampler, settings)
    if posterior.doubts and posterior.finished:
        posterior.doubt(
            "If the data have more components of similar strength, raise n_components. If the components are "
            "not sparse, several rotations of them may fit, and only their span is reliable."
        )
    if data.units is None:
        return posterior, None
    # The engine saw standardized columns, so its loadings go back to the columns' own units.
    loadings = posterior.draws.coefficients
    variables = loadings.indices // data.components
    loadings.data *= np.sqrt(data.units)[variables]
    return posterior, sampler.noise_variances()
