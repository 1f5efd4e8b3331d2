"""The stand-in for Student's family: a normal with a variance for each row (Lange, Little and Taylor, 1989)."""

from dataclasses import replace

import numpy as np
import scipy
from scipy import special

from ..likelihoods.student import bend, row_weights
from ..runtime.compiled import Array
from .stand_ins import StandIn
from .sums import Sum

#: Tails this heavy keep outliers from spoiling the first fit. The degrees of freedom ν are learned from there.
_FIRST_FREEDOM = 4.0
#: The family's own prior on ν is Gamma(2, rate 0.1).
_PRIOR_SHAPE = 2
_PRIOR_RATE = 0.1
#: log σ² is sought relative to the median square, from this start. A normal's variance is e^0.79 times that median.
_FIRST_LOG_VARIANCE = 0.5
#: The search's bounds on that and on log ν. At ν = 2 the variance becomes infinite, and at e⁶ the t is as a normal.
_BOUNDS = [(-5, 5), (np.log(2), 6)]
#: Keeps the median square positive when most rows are fitted exactly.
_LEAST_SQUARE = 1e-12


def _fit_student(squares: Array, freedom: float) -> tuple[float, float]:
    """The most probable σ² and log ν of centred t variables with these squares, searching from ν = ``freedom``."""
    typical = max(float(np.median(squares)), _LEAST_SQUARE)
    n = len(squares)

    def loss(logs: Array) -> tuple[float, Array]:
        """Minus the log posterior for each row, and its gradient."""
        variance = typical * np.exp(logs[0])
        df = np.exp(logs[1])
        size = np.log1p(squares / variance / df).mean()
        pull = (row_weights(squares / variance, df) @ squares) / variance / n
        log_prior = _PRIOR_SHAPE * logs[1] - _PRIOR_RATE * df
        value = special.betaln(df / 2, 0.5) + logs.sum() / 2 + (df + 1) / 2 * size - log_prior / n
        by_df = df * (special.digamma(df / 2) - special.digamma((df + 1) / 2) + size) + 1 - pull
        prior_by_df = 2 * (_PRIOR_SHAPE - _PRIOR_RATE * df)
        return value, np.array([1 - pull, by_df - prior_by_df / n]) / 2

    start = [_FIRST_LOG_VARIANCE, np.log(freedom)]
    logs = scipy.optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=_BOUNDS).x
    return typical * np.exp(logs[0]), logs[1]


class Reweighted(StandIn):
    """The heavy tails are those of a row's own noise or, in a series, of its steps."""

    is_exact = False

    def __init__(self, response: Array, covariance: Sum) -> None:
        """The response is in units of its robust spread, about its median."""
        # A value far from the median is an outlier, but says nothing of the step that led to it.
        squares = response**2 if covariance.series is None else np.zeros(len(response))
        super().__init__(response, replace(covariance, variances=1 / row_weights(squares, _FIRST_FREEDOM)))
        self.parameters = {"degrees_of_freedom": _FIRST_FREEDOM}

    def _squares(self, residuals: Array, point: Array, noise: float) -> Array:
        """The expected square of each row's t-distributed part."""
        smoother = self.covariance.smoother(point)
        signal, levels = smoother.smooth(residuals)
        series = self.covariance.series
        if series is None:
            return (residuals - signal) ** 2 + noise * smoother.uncertainty()
        steps = series.share(self.covariance.point_of(series, point))
        order = series.layout.order
        path = (residuals - levels)[order]
        squares = np.empty(len(residuals))
        squares[order] = (path - steps.decay * np.roll(path, 1)) ** 2 / steps.shock
        return squares

    def refresh(self, fitted: Array, point: Array, noise: float) -> float:
        squares = self._squares(self.response - fitted, point, noise)
        before = self.parameters["degrees_of_freedom"]
        variance, log_freedom = _fit_student(squares, before)
        freedom = float(np.exp(log_freedom))
        squares = squares / variance
        self.covariance = replace(self.covariance, variances=1 / row_weights(squares, freedom))
        self.parameters = {"degrees_of_freedom": freedom}
        self.temperature = 1 / bend(squares, freedom)
        return abs(log_freedom - np.log(before))
