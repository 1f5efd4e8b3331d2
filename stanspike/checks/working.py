"""A fit as a small weighted least-squares problem: the variables that it reports, linearized at the posterior mean.

This is one step of iteratively reweighted least squares. With each row scaled by the root of ℓ's curvature, every
family looks like a Gaussian regression with unit noise, so one set of least-squares diagnostics serves them all.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ..likelihoods.base import Contrast
from ..runtime.compiled import Array
from .limits import TINY

# These keep the algebra finite when columns are collinear or classes are separated.
_LEAST_CURVATURE = 1e-12  # as a share of the largest
JITTER = 1e-9  # the share by which the diagonal of the columns' products is raised
_TRACE_OF_SLAB = 1e-3  # the share of the slab's precision that is added too: so little that it shrinks nothing
LEAST_KEPT = 1e-9  # of 1 − leverage, the share of its noise that a row keeps in its residual

_LEAST_KEPT_IN_POOL = 0.2  # so that no one row, by its leverage alone, decides the pooled ratio. Tuned

# For ``fragile``. All are tuned.
_WORTH_TESTING = 0.7  # the probability from which a variable is tested
_SHARE_OF_BAR = 0.75  # a score statistic with this share of the z² that it takes to be very probable is enough
_SHARE_OF_EXPECTED = 0.55  # and so is one with this share of what a sound variable would have
_SATURATION = 4  # the score statistic of a sound variable, however strong, is put at no more than dof over this

# For ``stretches``.
_PRIOR_FREEDOM = 20  # a ratio below 1 is averaged with a ratio of 1 that has so many degrees of freedom. Tuned
_T_EXCESS = 1.2  # Student's 97.5% point is about 1 + 1.2/ν times the normal's, as (1.96² + 1)/4 is 1.2
_LEAST_FREEDOM = 2  # that expansion is for large ν, so it is not followed further down


class Linearized(NamedTuple):
    """ℓ around the posterior mean, row by row, for rows of unit weight."""

    columns: Array  # (k, n): the intercept, if there is one, and then the reported variables
    predictor: Array  # what the variables and the intercept contribute to η
    score: Array  # ∂ℓ/∂η
    curvature: Array  # −∂²ℓ/∂η², or its expectation
    ridge: float  # the slab's precision


class Ratio(NamedTuple):
    """Each coefficient's sandwich variance over its model variance. HC2 and HC3 are MacKinnon and White's (1985)."""

    cautious: Array  # HC3, which errs on the high side
    unbiased: Array  # HC2
    freedom: Array  # of the estimate, taken as a χ², by Satterthwaite's rule


@dataclass
class Working:
    """The least-squares problem and its solution. Arrays by variable cover the reported ones, without the intercept."""

    variables: Array
    mass: Array  # the probability of each, or of its group
    free: Array  # whether each could have been left out
    rows: Linearized
    weights: Array  # multiply ℓ's rows, with any temperature
    counts: Array  # the observations in each row
    size: float  # the posterior's expected number of coefficients
    bar: float  # the z² that a variable needs to be very probable
    members: list[Array]  # the columns that each stands for
    lost: int = 0  # degrees of freedom taken by covariates regressed out beforehand
    groups: Array | None = None  # rows that the sandwich lets depend on each other
    rescore: Callable[[Array], Array] | None = None  # ℓ's score at another predictor, if ℓ can have several modes
    contrast: Contrast | None = None  # the family's test that an effect is the same throughout, if it has one

    def __post_init__(self) -> None:
        #: Where the variables start among the columns: 1 after an intercept, or else 0.
        self.first = len(self.rows.columns) - len(self.variables)
        #: The variables' values, (k, n).
        self.columns = self.rows.columns[self.first :]
        #: Whether each row has any weight.
        self.present = self.weights > 0
        self._invert()
        self._solve()
        self._count_freedom()

    def _invert(self) -> None:
        """What depends on the columns alone. With Z the scaled columns, an estimate is (ZZ')⁻¹Z times a response."""
        curvature = self.rows.curvature
        #: Each row's weight in the least squares.
        self.curvature = np.maximum(curvature, _LEAST_CURVATURE * curvature.max()) * self.weights
        #: Z, with the intercept.
        self.design = self.rows.columns * np.sqrt(self.curvature)
        products = self.design @ self.design.T
        steadying = JITTER * products.diagonal() + self.rows.ridge * _TRACE_OF_SLAB
        self.inverse = np.linalg.inv(products + np.diag(steadying))
        self._all_loads = self.inverse @ self.design
        #: A coefficient's error is its row of this times the rows' noise.
        self.loads = self._all_loads[self.first :]
        #: Of the coefficients, if the model is right.
        self.variances = _sums_of_squares(self.loads) + TINY
        leverage_of_rows = np.einsum("ki,ki->i", self._all_loads, self.design)
        #: That of one observation in each row.
        self.leverage = np.minimum(leverage_of_rows / np.maximum(self.counts, 1), 1 - LEAST_KEPT)

    def _solve(self) -> None:
        """The coefficients, and two kinds of residual."""
        root = np.sqrt(self.curvature)
        at_posterior_mean = np.divide(self.rows.score * self.weights, root, out=np.zeros(len(root)), where=root > 0)
        #: Each row's residual, of variance 1 for each observation in it if ℓ is the data's likelihood. The reported
        #: variables are refitted, which undoes their shrinkage, and the others stay at their posterior means.
        self.residuals = at_posterior_mean - (self._all_loads @ at_posterior_mean) @ self.design
        response = at_posterior_mean + root * self.rows.predictor
        estimates = self._all_loads @ response
        self.coefficients = estimates[self.first :]
        #: The residuals of the reported variables alone, with no help from the doubtful ones.
        self.unexplained = response - estimates @ self.design

    def _count_freedom(self) -> None:
        """The residuals' degrees of freedom, and the factor by which their squares are too small even after leverage.

        Leverage allows for the reported variables, but not for the doubtful ones or for covariates regressed out.
        """
        observations = self.counts[self.present].sum()
        fitted = len(self.rows.columns)
        self.dof = max(observations - self.lost - max(self.size, fitted), 1.0)
        self._overfit = max(observations - fitted, 1.0) / self.dof

    def without_weights(self, residuals: Array) -> Array:
        """Residuals as they would be if every row had a weight of 1."""
        return residuals / np.sqrt(np.where(self.present, self.weights, 1))

    def per_observation(self, values: Array) -> Array:
        """Each row's value over the number of observations in it."""
        return values / np.maximum(self.counts, TINY)

    @cached_property
    def pearson(self) -> Array:
        """Pearson's residuals: each of variance 1, whatever its row's weight."""
        return self.without_weights(self.residuals)

    @cached_property
    def squared_z(self) -> Array:
        """Each variable's evidence, as Wald's statistic."""
        return self.coefficients**2 / self.variances

    @cached_property
    def fitted_freedom(self) -> Array:
        """The z² that a term gains by chance, as its direction was fitted to the data. A single column gains none."""
        return np.array([len(own) - 1 for own in self.members], dtype=float)

    def needs(self, squared_z: float) -> Array:
        """For each variable or term, the z² that is as rare by chance as this one is for a single column."""
        chance = special.chdtrc(1, squared_z)
        as_rare = special.chdtri(1 + self.fitted_freedom, chance)
        return np.where(self.fitted_freedom > 0, as_rare, squared_z)

    @property
    def ratio(self) -> Ratio:
        """How much more each variable's coefficient varies than the model says."""
        return Ratio(*(own[self.first :] for own in self._all_ratios))

    @cached_property
    def _all_ratios(self) -> Ratio:
        """For every column, the intercept included: the larger of the ratios by row and by group.

        With few groups theirs is a noisy estimate, which must not make a coefficient look surer than its rows do.
        """
        kept = 1 - self.leverage
        noise = self.per_observation(self.residuals**2 * self._overfit) / kept
        by_row = _ratio_by_row(self._all_loads, noise, kept)
        if self.groups is None or len(self._all_loads) == 0:
            return by_row
        by_group = _ratio_by_group(self._all_loads, np.copysign(np.sqrt(noise), self.residuals), self.groups)
        return Ratio(*np.where(by_group.unbiased > by_row.unbiased, by_group, by_row))

    @cached_property
    def pooled_ratio(self) -> float:
        """The ratio for a column that is unrelated to everything: the mean squared residual, weighted by curvature."""
        noise = self.per_observation(self.residuals**2) / np.maximum(1 - self.leverage, _LEAST_KEPT_IN_POOL)
        return float(self._overfit * self.curvature @ noise / self.curvature.sum())

    @cached_property
    def fragile(self) -> Array:
        """Which variables owe their evidence to a few rows that the fit passes through.

        That can happen where ℓ has several modes. Such rows have no residual, so the sandwich misses them. They do
        have one in the fit without the variable, and there they make its score statistic far smaller than its z².
        """
        fragile = np.zeros(len(self.variables), dtype=bool)
        if self.rescore is None:
            return fragile
        convincing = self.needs(_SHARE_OF_BAR * self.bar)
        for k in np.flatnonzero(self.free & (self.mass > _WORTH_TESTING)).tolist():
            expected = 1 / (1 / max(self.squared_z[k], TINY) + _SATURATION / self.dof)
            enough = min(convincing[k], _SHARE_OF_EXPECTED * expected + self.fitted_freedom[k])
            fragile[k] = self._score_statistic(k, self.rescore) < enough
        return fragile

    def _score_statistic(self, k: int, score: Callable[[Array], Array]) -> float:
        """Variable k's z² in a score test with a sandwich variance, taken at the fit without it (Boos, 1992)."""
        inverse = self.inverse[self.first + k]
        own_part = inverse @ self.rows.columns / inverse[self.first + k]  # its residual on the other columns
        predictor_without = self.rows.predictor - self.coefficients[k] * own_part
        terms = own_part * self.weights * score(predictor_without)
        return terms.sum() ** 2 / max(self.per_observation(terms**2).sum(), TINY)

    def stretches(self) -> Array:
        """For every column, the factor that gives its posterior the sandwich's standard deviation.

        A ratio below 1 is believed as far as it is well estimated, and each allows for being an estimate, as t does.
        """
        ratio = self._all_ratios.cautious
        freedom = self._all_ratios.freedom
        shrunk_to_one = (freedom * ratio + _PRIOR_FREEDOM) / (freedom + _PRIOR_FREEDOM)
        allowance = 1 + _T_EXCESS / np.maximum(freedom, _LEAST_FREEDOM)
        return np.sqrt(np.maximum(ratio, shrunk_to_one)) * allowance


def _sums_by_group(vectors: Array, codes: Array) -> Array:
    """From (k, n) values to their (k, groups) sums."""
    return np.array([np.bincount(codes, vector) for vector in vectors])


def _sums_of_squares(vectors: Array) -> Array:
    return np.einsum("ki,ki->k", vectors, vectors)


def _ratio_by_row(loads: Array, noise: Array, kept: Array) -> Ratio:
    """For independent rows, a mean of their ``noise`` variances, each weighted by its part in the coefficient's.

    The noise has been divided once by ``kept``, which is 1 − leverage. That gives HC2, and dividing again gives HC3.
    """
    parts = loads**2
    model_variance = parts.sum(axis=1) + TINY
    return Ratio(
        cautious=parts @ (noise / kept) / model_variance,
        unbiased=parts @ noise / model_variance,
        freedom=_effective_number(parts, model_variance),
    )


def _ratio_by_group(loads: Array, residuals: Array, groups: Array) -> Ratio:
    """The cluster-robust sandwich (Liang and Zeger, 1986), which sums within each group before it squares."""
    parts = loads**2
    model_variance = parts.sum(axis=1) + TINY
    errors = _sums_by_group(loads * residuals, groups)
    ratio = (errors**2).sum(axis=1) / model_variance
    # A group's residuals sum to less than its errors do. Charge a group for each coefficient, up to half the groups.
    count = errors.shape[1]
    spare = max(count - len(loads), count / 2)
    return Ratio(
        cautious=ratio * count / spare,
        unbiased=ratio,
        freedom=_effective_number(_sums_by_group(parts, groups), model_variance),
    )


def _effective_number(parts: Array, total: Array) -> Array:
    """How many equal parts would estimate each total as well as its unequal ones do."""
    return total**2 / (_sums_of_squares(parts) + TINY)
