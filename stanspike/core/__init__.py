"""The mathematics that engines share: priors, the design matrix and draws. Nothing here knows an engine."""
