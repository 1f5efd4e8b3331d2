"""The Gaussian model, with θ and σ² integrated out; and the paper's sampler for it."""
