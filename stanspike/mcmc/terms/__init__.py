"""The production sampler when δ is over terms: proposals that both engines share, and how each judges them."""
