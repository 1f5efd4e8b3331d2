"""Gaussian responses that stand in for each family when rows are dependent.

Whitening needs normal noise. So a response of another family is replaced by a working response with a variance for each
row, which matches its likelihood near the fit, and is refreshed until the fit settles.
"""

import copy
from dataclasses import replace

import numpy as np
import scipy
from scipy import special

from ..likelihoods.base import Family, Observed
from ..likelihoods.student import bend, row_weights
from ..runtime.compiled import Array
from .base import Covariance
from .panel import Panel

_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(14)


class StandIn:
    """A Gaussian response, which stands for itself."""

    noise = 0.0  # σ², or 0 when it is learned
    temperature = 1.0  # what corrects the stand-in's curvature
    is_exact = True

    def __init__(self, response: Array, covariance: Covariance, noise: float = 0.0) -> None:
        self.response, self.covariance, self.noise = response, covariance, noise  # the response is less its offset
        self.parameters: dict[str, float] = {}  # the family's own

    def copy(self) -> "StandIn":
        return copy.copy(self)  # refreshing replaces its fields, and changes none in place

    def refresh(self, fitted: Array, point: Array, noise: float) -> float:
        """Match the likelihood at this fit, and return how far the family's parameters moved."""
        return 0.0


class Reweighted(StandIn):
    """Student's t as a normal with a variance for each row (Lange, Little and Taylor, 1989).

    The heavy tails are those of a row's own noise or, in a series, of its steps.
    """

    is_exact = False
    covariance: Panel

    def __init__(self, response: Array, panel: Panel) -> None:
        """The response is in units of its robust spread, about its median."""
        values = response if panel.layout.times is None else np.zeros(len(response))
        super().__init__(response, replace(panel, variances=1 / row_weights(values**2, 4)))
        self.parameters = {"degrees_of_freedom": 4.0}

    def _squares(self, residuals: Array, point: Array, noise: float) -> Array:
        """The expected square of each row's t-distributed part."""
        here = self.covariance.at(point)
        signal, levels = here.smooth(residuals)
        if self.covariance.layout.times is None:
            return (residuals - signal) ** 2 + noise * here.uncertainty()
        plain, squares = replace(self.covariance, variances=None).at(point).filter, np.empty(len(residuals))
        series = (residuals - levels)[plain.order]
        squares[plain.order] = (series - plain.decay * np.roll(series, 1)) ** 2 / plain.shock
        return squares

    def refresh(self, fitted: Array, point: Array, noise: float) -> float:
        squares = self._squares(self.response - fitted, point, noise)
        typical = max(float(np.median(squares)), 1e-12)

        def loss(logs: Array) -> tuple[float, Array]:
            """Minus the log posterior of σ² and ν for each row, with the family's prior on ν."""
            variance, df = typical * np.exp(logs[0]), np.exp(logs[1])
            size, weights = np.log1p(squares / variance / df).mean(), row_weights(squares / variance, df)
            pull, n = (weights @ squares) / variance / len(squares), len(squares)
            value = special.betaln(df / 2, 0.5) + logs.sum() / 2 + (df + 1) / 2 * size - (2 * logs[1] - 0.1 * df) / n
            by_df = df * (special.digamma(df / 2) - special.digamma((df + 1) / 2) + size) + 1 - pull
            return value, np.array([1 - pull, by_df - (4 - 0.2 * df) / n]) / 2

        before = np.log(self.parameters["degrees_of_freedom"])
        logs = scipy.optimize.minimize(
            loss, [0.5, before], jac=True, method="L-BFGS-B", bounds=[(-5, 5), (np.log(2), 6)]
        ).x
        squares, df = squares / (typical * np.exp(logs[0])), float(np.exp(logs[1]))
        weights = row_weights(squares, df)
        self.covariance, self.parameters = replace(self.covariance, variances=1 / weights), {"degrees_of_freedom": df}
        self.temperature = 1 / bend(squares, df)
        return abs(logs[1] - before)


class Propagated(StandIn):
    """Expectation propagation (Minka, 2001) for a binomial or count response over a normal level and series.

    A row's working response and variance give its predictor the mean and variance that its own likelihood would, given
    all the other rows. Unlike linearizing at the mode, that does not shrink the effects in small clusters.
    """

    is_exact = False
    covariance: Panel

    def __init__(self, family: Family, observed: Observed, offset: Array, trials: Array | None, panel: Panel) -> None:
        self.family, self.observed, self.offset, self.trials = family, observed, offset, trials
        self.counts, y = np.ones(len(offset)) if trials is None else trials, observed.y
        start = np.log(y + 0.5) - (np.log(self.counts - y + 0.5) if "trials" in family.options else 0)
        precision = np.maximum(self.counts * family.information(start, y, np.ones(1)), 1e-8)
        super().__init__(start - offset, replace(panel, variances=1 / precision), 1.0)
        self.parameters = dict.fromkeys(family.parameters, 0.3)

    def _nodes(self, mean: Array, variance: Array, mode: Array) -> tuple[Array, Array]:
        """(nodes, n) values of η around the mode of the likelihood times N(mean, variance), and their log weights."""
        own = np.array([*self.parameters.values(), 1.0])
        for _ in range(30):
            curvature = self.counts * self.family.information(mode, self.observed.y, own) + 1 / variance
            step = (
                self.family.score(mode, self.observed.data, self.counts, own) - (mode - mean) / variance
            ) / curvature
            mode = mode + np.clip(step, -1, 1)
            if (step**2 * curvature).max() < 0.01:
                break
        eta = mode + _NODES[:, None] / np.sqrt(curvature)
        return eta, (np.log(_NODE_WEIGHTS) + _NODES**2 / 2)[:, None] - (eta - mean) ** 2 / (2 * variance)

    def _log_density(self, eta: Array, factor: float = 1.0) -> Array:
        scalars = {name: np.array(value * factor) for name, value in self.parameters.items()}
        return self.family.log_density(self.observed.y, eta, scalars, self.trials)

    def _learn(self, eta: Array, log_weights: Array) -> float:
        """A Newton step on the log of the family's one parameter, under its prior N(0, 2²)."""
        [(name, value)], steps = self.parameters.items(), np.array([-0.1, 0, 0.1])
        totals = [special.logsumexp(log_weights + self._log_density(eta, own), axis=0).sum() for own in np.exp(steps)]
        down, here, up = totals - (np.log(value) + steps) ** 2 / 8
        step = np.clip((up - down) / 0.2 / max((2 * here - up - down) / 0.01, 0.25), -1, 1)
        self.parameters = {name: value * np.exp(step)}
        return abs(step)

    def refresh(self, fitted: Array, point: Array, noise: float) -> float:
        here, variances = self.covariance.at(point), self.covariance.variances
        assert variances is not None
        signal, left = here.smooth(self.response - fitted)[0], here.uncertainty()
        others = np.maximum(1 - left / variances, 1e-9)  # the other rows' share of what is known of this one's signal
        mean = self.offset + self.response + (fitted + signal - self.response) / others
        variance = np.maximum(left / others, 1e-5)
        eta, log_weights = self._nodes(mean, variance, self.offset + fitted + signal)
        moved = self._learn(eta, log_weights) if self.parameters else 0.0
        weights = special.softmax(log_weights + self._log_density(eta), axis=0)
        centre = (weights * eta).sum(axis=0)
        precision = np.maximum(1 / np.maximum((weights * (eta - centre) ** 2).sum(axis=0), 1e-18) - 1 / variance, 1e-5)
        pull = precision * (centre - self.offset) + (centre - mean) / variance
        precision, pull = 0.8 * precision + 0.2 / variances, 0.8 * pull + 0.2 * self.response / variances
        self.response, self.covariance = pull / precision, replace(self.covariance, variances=1 / precision)
        return moved
