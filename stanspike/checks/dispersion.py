"""Do counts vary more than their family allows?

The Poisson and binomial variances are fixed by the mean, so any excess is taken for evidence. The test is Pearson's χ²
over its degrees of freedom (McCullagh and Nelder, 1989), with less weight for rows where next to nothing is expected.

The statistic is the variance over the model's, after any temperature: 1 if the family is right. The cure is
``temperature="auto"``, which acts as a quasi-likelihood does, or the negative binomial family.
"""

import numpy as np

from ..runtime.compiled import Array
from ..specification.remedies import TEMPER, Remedy
from .case import Case
from .finding import Finding, Picture
from .limits import TINY

_HARMFUL = 1.2  # the ratio that matters. Tuned
_BEYOND_CHANCE = 3.2  # standard errors. Tuned
_FULL_WEIGHT = 0.1  # the variance under which a row is damped, so that one surprising count cannot decide. Tuned
_LEAST_VARIANCE = 1e-9  # keeps its inverse finite


def dispersion(case: Case) -> Finding | None:
    """It applies to Poisson counts, and to successes out of several trials."""
    if not case.rigid:
        return None
    ratio, error = _pearson(case)
    if case.calibrated or ratio < max(_HARMFUL, 1 + _BEYOND_CHANCE * error):
        return Finding(ratio)
    problem = f"The counts vary {ratio:.3g} times as much as the model allows, so the probabilities are too high."
    remedies: tuple[Remedy, ...] = (TEMPER,)
    if case.family == "poisson":
        remedies += (Remedy({"family": "negative_binomial"}, when="To predict as well"),)
    working = case.working
    picture = Picture.of(working.rows.predictor, working.pearson, "linear predictor")
    return Finding(ratio, problem, working.variables, remedies, picture)


def _pearson(case: Case) -> tuple[float, float]:
    """The damped sum of squared residuals over its expectation, and that ratio's standard error under the model."""
    working = case.working
    variances = _model_variances(case)
    damping = np.minimum(variances / _FULL_WEIGHT, 1)
    expected = max((damping * working.counts).sum() * working.dof / working.counts.sum(), TINY)
    ratio = damping @ working.residuals**2 / expected
    # The square of a Poisson count's residual has the variance 2 + 1/μ. That serves for the binomial too.
    variances_of_squares = 2 + 1 / np.maximum(variances, _LEAST_VARIANCE)
    error = np.sqrt(working.counts @ (damping**2 * variances_of_squares)) / expected
    return float(ratio), float(error)


def _model_variances(case: Case) -> Array:
    """Of each row's count. That is ℓ's curvature, but a binomial's is for one trial, and the weights hold trials."""
    working = case.working
    if case.family == "binomial":
        return working.rows.curvature * working.per_observation(working.weights)
    return working.rows.curvature
