"""The stand-in for a binomial or count response, by expectation propagation (Minka, 2001).

A row's working response and variance give its predictor η the mean and variance that its own likelihood would, given
all the other rows. Unlike linearizing at the mode, that does not shrink the effects in small clusters.

The numbers here are working choices. tests/dependence compares the result with the exact mixed likelihood.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from ..likelihoods.base import Family, Observed
from ..runtime.compiled import Array
from .stand_ins import StandIn
from .sums import Sum

#: The Gauss–Hermite rule for each row's η.
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(14)
#: The rule is centred by Newton's method, until no row's squared step is this share of its variance.
_CENTRED = 0.01
_MOST_CENTRING_STEPS = 30

#: All rows are updated at once, which can oscillate. So each keeps a share of its old value.
_NEW_SHARE = 0.8
_OLD_SHARE = 0.2

#: Where the family's own parameter, the negative binomial's dispersion, starts. Its log has the prior N(0, 2²).
_FIRST_PARAMETER = 0.3
_PRIOR_VARIANCE = 4
#: The step of the finite differences in that log, and its square.
_DIFFERENCE = 0.1
_SQUARED_DIFFERENCE = 0.01

#: Floors that keep each division finite where a row says nothing, or everything, about its η.
_LEAST_FIRST_PRECISION = 1e-8
_LEAST_SHARE = 1e-9
_LEAST_CAVITY_VARIANCE = 1e-5
_LEAST_TILTED_VARIANCE = 1e-18
_LEAST_PRECISION = 1e-5


class Propagated(StandIn):
    """A row's *cavity* is the normal law of its η given the other rows. Times its own likelihood, that is *tilted*."""

    is_exact = False

    def __init__(
        self, family: Family, observed: Observed, offset: Array, trials: Array | None, covariance: Sum
    ) -> None:
        """It starts from the link of each response, with a half added to keep that finite."""
        self.family = family
        self.observed = observed
        self.offset = offset
        self.trials = trials
        self.counts = np.ones(len(offset)) if trials is None else trials
        start = np.log(observed.y + 0.5)
        if "trials" in family.options:
            start = start - np.log(self.counts - observed.y + 0.5)
        precision = np.maximum(self.counts * family.information(start, observed.y, np.ones(1)), _LEAST_FIRST_PRECISION)
        super().__init__(start - offset, replace(covariance.as_latent(), variances=1 / precision), noise=1.0)
        self.parameters = dict.fromkeys(family.parameters, _FIRST_PARAMETER)

    @property
    def _variances(self) -> Array:
        assert self.covariance.variances is not None
        return self.covariance.variances

    def _cavity(self, fitted: Array, point: Array) -> tuple[Array, Array, Array]:
        """Each row's cavity mean and variance; and the mean of its η given all the rows."""
        smoother = self.covariance.smoother(point)
        signal = smoother.smooth(self.response - fitted)[0]
        left = smoother.uncertainty()
        others = np.maximum(1 - left / self._variances, _LEAST_SHARE)  # the other rows' share of what is known of η
        mean = self.offset + self.response + (fitted + signal - self.response) / others
        return mean, np.maximum(left / others, _LEAST_CAVITY_VARIANCE), self.offset + fitted + signal

    def _nodes(self, mean: Array, variance: Array, mode: Array) -> tuple[Array, Array]:
        """(nodes, n) values of η around the tilted mode, sought from ``mode``; and their log weights in the cavity."""
        parameters = np.array([*self.parameters.values(), 1.0])  # never empty, as the kernels read the first
        for _ in range(_MOST_CENTRING_STEPS):
            curvature = self.counts * self.family.information(mode, self.observed.y, parameters) + 1 / variance
            slope = self.family.score(mode, self.observed.data, self.counts, parameters) - (mode - mean) / variance
            step = slope / curvature
            mode = mode + np.clip(step, -1, 1)
            if (step**2 * curvature).max() < _CENTRED:
                break
        eta = mode + _NODES[:, None] / np.sqrt(curvature)
        return eta, (np.log(_NODE_WEIGHTS) + _NODES**2 / 2)[:, None] - (eta - mean) ** 2 / (2 * variance)

    def _log_density(self, eta: Array, factor: float = 1.0) -> Array:
        """Of each row's response, with the family's parameter multiplied by ``factor``."""
        scalars = {name: np.array(value * factor) for name, value in self.parameters.items()}
        return self.family.log_density(self.observed.y, eta, scalars, self.trials)

    def _learn(self, eta: Array, log_weights: Array) -> float:
        """Take a Newton step on the log of the family's one parameter, and return its length."""
        [(name, value)] = self.parameters.items()
        nudges = np.array([-_DIFFERENCE, 0, _DIFFERENCE])
        totals = [
            special.logsumexp(log_weights + self._log_density(eta, factor), axis=0).sum() for factor in np.exp(nudges)
        ]
        down, here, up = totals - (np.log(value) + nudges) ** 2 / (2 * _PRIOR_VARIANCE)
        slope = (up - down) / (2 * _DIFFERENCE)
        curvature = max((2 * here - up - down) / _SQUARED_DIFFERENCE, 1 / _PRIOR_VARIANCE)
        step = np.clip(slope / curvature, -1, 1)
        self.parameters = {name: value * np.exp(step)}
        return abs(step)

    def refresh(self, fitted: Array, point: Array, noise: float) -> float:
        mean, variance, smoothed = self._cavity(fitted, point)
        eta, log_weights = self._nodes(mean, variance, smoothed)
        moved = 0.0
        if self.parameters:
            moved = self._learn(eta, log_weights)

        weights = special.softmax(log_weights + self._log_density(eta), axis=0)
        tilted_mean = (weights * eta).sum(axis=0)
        tilted_variance = np.maximum((weights * (eta - tilted_mean) ** 2).sum(axis=0), _LEAST_TILTED_VARIANCE)

        # The normal term that takes the cavity to those moments: its precision, and that times its mean.
        precision = np.maximum(1 / tilted_variance - 1 / variance, _LEAST_PRECISION)
        pull = precision * (tilted_mean - self.offset) + (tilted_mean - mean) / variance
        precision = _NEW_SHARE * precision + _OLD_SHARE / self._variances
        pull = _NEW_SHARE * pull + _OLD_SHARE * self.response / self._variances
        self.response = pull / precision
        self.covariance = replace(self.covariance, variances=1 / precision)
        return moved
