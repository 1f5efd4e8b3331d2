"""Compare the reported model with rivals in which each cluster of rows has a normal level of its own.

Looking at the residuals is not enough: columns that vary between clusters soak up the clusters' levels, and leave none.
So each rival may drop the variables that it does not need, and is judged by its marginal density. This stands in for
the likelihood-ratio test of a random intercept (Self and Liang, 1987), which keeps the variables fixed.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.compiled import Array
from .limits import AT_RISK, TINY
from .working import JITTER, Working

#: The shares of the noise's variance that the levels may have. The first is the model without levels. They are dense
#: near 0 because in large clusters a small share already matters.
_SHARES = np.array([0, 0.003, 0.01, 0.03, 0.07, 0.15, 0.3, 0.5, 0.7, 0.9, 0.97])
#: The gain that shows clusters. In that likelihood-ratio test, chance would give it once in 250 times. Tuned.
_CLEAR_GAIN = 7.0
#: Above its floor, ``Working.bar`` is 2 log(p/4) + 2 log 9 + 4: the z² that overcomes prior odds of p/4, reaches odds
#: of 9 to 1, and has 4 to spare. The last two come to 8.4, and taking them off leaves the prior's price for a variable.
_BAR_BEYOND_PRIOR = 8.4


class Rival(NamedTuple):
    """The best model with a level for each cluster."""

    gain: float  # in twice the log density, over the best model without
    share: float  # of the noise's variance that a cluster shares, which is the correlation within it
    at_risk: Array  # a mask of the reported variables: dropped, or much less certain
    coefficients: Array  # with the intercept's

    def shows_clusters(self, tries: int = 1) -> bool:
        """Whether the gain is beyond chance, with Bonferroni's allowance for the number of labels tried."""
        return self.gain > _CLEAR_GAIN + 2 * np.log(tries)


class _Pruned(NamedTuple):
    """A model that has dropped what it does not need. The arrays include the intercept."""

    merit: float  # twice the log of its density and prior, up to a constant
    coefficients: Array  # exactly 0 where dropped
    variances: Array


class Contest:
    """The reported model's least squares, ready to be solved again with levels for any clusters.

    The response is rebuilt from ``residuals``, whose outliers are pulled in. ``known_noise`` is for families whose
    variance cannot differ from the model's; in the others it is estimated.
    """

    def __init__(self, working: Working, residuals: Array, known_noise: bool) -> None:
        self._working = working
        self._known_noise = known_noise
        # Unequal weights are not unequal noise, so take them out of the rows.
        scale = np.sqrt(np.where(working.present, working.weights / working.weights.mean(), 1))
        noise = residuals * (working.unexplained / scale)[working.present].std()
        fitted = working.coefficients @ working.design[working.first :] / scale
        self._vectors = np.vstack([working.design / scale, noise + fitted])  # the columns, and last the response
        self._products = self._vectors @ self._vectors.T
        self._exposure = np.sqrt(working.curvature / working.curvature.mean()) / scale  # of each row to its level

    def rival(self, codes: Array) -> Rival:
        """The best model with a level for each of these clusters."""
        sums = np.array([np.bincount(codes, vector * self._exposure) for vector in self._vectors])
        sizes = np.bincount(codes, self._exposure**2)
        fits = [self._with_levels(share, sums, sizes) for share in _SHARES]
        best = int(np.argmax([fit.merit for fit in fits]))
        plain = fits[0]
        share = float(_SHARES[best])
        at_risk = self._at_risk(plain, fits[best], self._design_effects(codes, share))
        return Rival(fits[best].merit - plain.merit, share, at_risk, fits[best].coefficients)

    def residuals(self, rival: Rival) -> Array:
        """What a rival's variables leave, with the levels still in it, over its standard deviation."""
        residuals = self._vectors[-1] - rival.coefficients @ self._vectors[:-1]
        return residuals / residuals.std()

    def _with_levels(self, share: float, sums: Array, sizes: Array) -> _Pruned:
        """Generalized least squares, when the levels have this share of the noise.

        With r the levels' variance over the rest, a cluster of size m has the covariance I + r 11'. Its inverse is
        I − 11' r/(1 + rm) and its determinant 1 + rm, so the clusters' ``sums`` of the vectors are all that is needed.
        """
        ratio = share / (1 - share)
        shrinkage = ratio / (1 + ratio * sizes)
        fit = self._pruned(self._products - (sums * shrinkage) @ sums.T)
        return fit._replace(merit=fit.merit - np.log1p(ratio * sizes).sum())

    def _pruned(self, products: Array) -> _Pruned:
        """Backward elimination: drop the variable that is worth least, until each that is left pays its way.

        ``products`` are those of the columns, bordered by the response. A variable's worth is twice its log posterior
        odds: its z², less what the slab's width and the prior cost it.
        """
        working = self._working
        ridge = working.rows.ridge
        n = working.present.sum()
        price = working.bar - _BAR_BEYOND_PRIOR
        with_response = products[-1, :-1]
        has_slab = np.arange(len(with_response)) >= working.first
        precision = products[:-1, :-1] + np.diag(np.where(has_slab, ridge, 0) + JITTER * products.diagonal()[:-1])
        inverse = np.linalg.inv(precision)
        coefficients = inverse @ with_response
        squares = products[-1, -1] - coefficients @ with_response
        cost = np.linalg.slogdet(precision).logabsdet

        droppable = np.append(np.zeros(working.first, bool), working.free)
        while droppable.any():
            variances = np.where(droppable, inverse.diagonal(), 1)
            explained = coefficients**2 / variances
            noise = 1 if self._known_noise else squares / n
            worth = explained / noise + np.log(variances * ridge) - price
            k = int(np.where(droppable, worth, np.inf).argmin())
            if worth[k] > 0:
                break
            squares = squares + coefficients[k] ** 2 / variances[k]
            cost = cost + np.log(variances[k] * ridge) - price
            coefficients, inverse = _held_at_zero(k, coefficients, inverse)
            droppable[k] = False

        misfit = squares if self._known_noise else n * np.log(max(squares, TINY))
        return _Pruned(-cost - misfit, coefficients, inverse.diagonal())

    def _design_effects(self, codes: Array, share: float) -> Array:
        """How many times the plain estimates' variances would really be, with such levels (Moulton, 1986)."""
        working = self._working
        by_cluster = (np.bincount(codes, loads * self._exposure) for loads in working.loads)
        if_all_shared = np.array([(sums**2).sum() for sums in by_cluster]) / working.variances
        return 1 + share * (if_all_shared - 1)

    def _at_risk(self, plain: _Pruned, rival: _Pruned, design_effects: Array) -> Array:
        """The variables that only the rival drops, and those that both treat alike but the levels make less sure."""
        first = self._working.first
        in_plain = plain.coefficients[first:] != 0
        in_rival = rival.coefficients[first:] != 0
        widening = rival.variances[first:] / np.maximum(plain.variances[first:], TINY)
        inflated = np.maximum(design_effects, widening) > AT_RISK
        return (in_plain & ~in_rival) | (inflated & (in_plain == in_rival))


def _held_at_zero(k: int, mean: Array, covariance: Array) -> tuple[Array, Array]:
    """A normal's mean and covariance given that entry k is 0. For least squares, that is the fit without column k."""
    with_k = covariance[k]
    mean = mean - with_k * mean[k] / with_k[k]
    mean[k] = 0  # exactly, whatever the rounding
    return mean, covariance - np.outer(with_k, with_k / with_k[k])
