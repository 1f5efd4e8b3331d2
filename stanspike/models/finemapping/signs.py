"""Settle which way round a variant's alleles are, where their letters cannot: by its neighbours, or by its frequency.

Both functions return 1 where the correlations are signed as the study's z is, −1 where they are not, and 0 in doubt.
"""

import numpy as np
from scipy.stats import norm

from ...runtime.compiled import Array

_NEIGHBOURS = 20  # the closest. More add little but a panel's noise
_RIDGE = 0.05  # for z's noise that R does not share; about what a panel of a few hundred needs
_PRIOR_EFFECT = 0.01  # the chance that the variant has an effect itself, and so need not follow its neighbours
_LEAST_EFFECT = 5.0  # the standard deviation of such an effect, as a z, if no z nearby is larger
_SETTLED = np.log(200)  # the odds for one sign

_MOST_FREQUENT = 0.4  # a minor allele's frequency, above which two samples could differ on which allele is the minor
_MOST_APART = 0.15  # by which two samples of one ancestry differ in a frequency
_LEAST_CONCORDANT = 0.9  # of the variants whose sign is known, if the study's frequencies are to be believed


def by_neighbours(z: Array, matrix: Array, doubtful: Array, panel_size: float) -> Array:
    """For each of the ``doubtful`` variants, from the z that its closest undoubted neighbours imply."""
    known = np.setdiff1d(np.arange(len(z)), doubtful)
    signs = np.zeros(len(doubtful))
    if not len(known):
        return signs
    count = min(_NEIGHBOURS, len(known))
    for k, variant in enumerate(doubtful):
        near = known[np.argpartition(-np.abs(matrix[variant, known]), count - 1)[:count]]
        log_odds = _log_odds_of_same_sign(z, matrix, variant, near, panel_size)
        if abs(log_odds) > _SETTLED:
            signs[k] = np.sign(log_odds)
    return signs


def _log_odds_of_same_sign(z: Array, matrix: Array, variant: int, near: Array, panel_size: float) -> float:
    """A ridge regression on the neighbours predicts z, or −z. An effect of its own would let it depart further."""
    weights = np.linalg.solve(matrix[np.ix_(near, near)] + _RIDGE * np.eye(len(near)), matrix[variant, near])
    expected = weights @ z[near]
    untagged = max(1 - weights @ matrix[variant, near], 0.0)  # the share of its variance that they leave
    largest = max(np.abs(z[near]).max(), abs(z[variant]), _LEAST_EFFECT)
    null_variance = (untagged + _RIDGE) * (1 + largest**2 / panel_size)
    cause_variance = null_variance + (untagged * largest) ** 2
    departures = np.array([z[variant] - expected, z[variant] + expected])
    as_null = norm.logpdf(departures, scale=np.sqrt(null_variance)) + np.log1p(-_PRIOR_EFFECT)
    as_cause = norm.logpdf(departures, scale=np.sqrt(cause_variance)) + np.log(_PRIOR_EFFECT)
    same, opposite = np.logaddexp(as_null, as_cause)
    return float(same - opposite)


def by_frequency(study: Array, panel: Array, doubtful: Array) -> Array:
    """For each of the ``doubtful`` variants, from the two frequencies of what is taken for its effect allele."""
    minor_in_study = np.minimum(study, 1 - study)
    minor_in_panel = np.minimum(panel, 1 - panel)
    telling = np.maximum(minor_in_study, minor_in_panel) <= _MOST_FREQUENT
    signs = np.where(telling, np.sign(study - 0.5) * np.sign(panel - 0.5), 0.0)
    controls = np.delete(signs, doubtful)  # which would disagree if the study gave the other allele's frequency
    if (controls > 0).sum() < _LEAST_CONCORDANT * (controls != 0).sum():
        return np.zeros(len(doubtful))
    alike = np.abs(minor_in_study - minor_in_panel) <= _MOST_APART
    return (signs * alike)[doubtful]
