"""A fit as a small weighted least-squares problem: the variables that it reports, linearized at the posterior mean."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ..core.design import Design
from ..core.draws import Posterior
from ..core.priors import Selection
from ..core.terms import Grouped
from ..likelihoods.base import Contrast
from ..runtime.compiled import Array

_MOST = 200  # free variables that are examined


class Reported(NamedTuple):
    variables: Array
    mass: Array
    members: list[Array]
    columns: Array
    effects: Array


def reported(posterior: Posterior, selection: Selection, design: Design) -> Reported:
    """``always`` and the likely variables. A term is named by its first column, and stands as its fitted effect."""
    if not isinstance(selection, Grouped):
        variables, mass = _likely(posterior.pip, selection, design.correlation)
        columns = design.take(variables, weighted=False)
        return Reported(variables, mass, list(variables[:, None]), columns, posterior.mean[variables])
    terms = selection.terms
    chosen, mass = _likely(terms.by_term(posterior.pip), terms.selection, partial(terms.correlation, design))
    members = [np.arange(terms.starts[t], terms.starts[t + 1]) for t in chosen]
    means = [posterior.mean[own] + 1e-100 for own in members]
    effects = np.array([np.sqrt(np.mean(own**2)) for own in means])
    fitted = [design.combine(*own, weighted=False) for own in zip(members, means, strict=True)]
    columns = np.reshape(fitted, (len(chosen), design.rows)) / effects[:, None]
    return Reported(terms.starts[chosen], mass, members, columns, effects)


def _likely(pip: Array, selection: Selection, correlation: Callable[[Array], Array]) -> tuple[Array, Array]:
    """With their probabilities. One stands for a group of near-copies."""
    pip = pip * selection.free
    order = np.argsort(-pip, kind="stable")[: min(int((pip > 0.02).sum()), _MOST)]
    left, chosen, masses = pip[order], [], []
    alike = np.abs(correlation(order)) > 0.8 if left[left < 0.9].sum() > 0.5 else np.eye(len(order), dtype=bool)
    for k in range(len(order)):
        group = alike[k] & (pip[order] < 0.5)
        group[k] = True
        if left[k] > 0 and (mass := left[group].sum()) > 0.5:
            chosen.append(order[k])
            masses.append(min(mass, 1.0))
            left[group] = 0
    return np.append(selection.always, chosen).astype(np.int64), np.append(np.ones(len(selection.always)), masses)


class Linearized(NamedTuple):
    """ℓ around the posterior mean, row by row, for rows of unit weight."""

    columns: Array  # (k, n): the intercept, if there is one, and then the reported variables
    predictor: Array  # what the variables and the intercept contribute to η
    score: Array  # ∂ℓ/∂η
    curvature: Array
    ridge: float  # the slab's precision


class Ratio(NamedTuple):
    """Each coefficient's sandwich variance over its model variance."""

    cautious: Array  # HC3
    unbiased: Array  # HC2
    freedom: Array  # of the estimate, as a χ²


@dataclass
class Working:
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
    contrast: Contrast | None = None

    def __post_init__(self) -> None:
        columns, predictor, score, curvature, ridge = self.rows
        self.first = len(columns) - len(self.variables)  # of the variables among the columns
        self.curvature = np.maximum(curvature, 1e-12 * curvature.max()) * self.weights
        root = np.sqrt(self.curvature)
        self.design = columns * root
        products = self.design @ self.design.T
        self.inverse = np.linalg.inv(products + np.diag(1e-9 * products.diagonal() + ridge * 1e-3))
        self._solved = solved = self.inverse @ self.design
        self.leverage = np.minimum(np.einsum("ki,ki->i", solved, self.design) / np.maximum(self.counts, 1), 1 - 1e-9)
        raw = np.divide(score * self.weights, root, out=np.zeros(len(root)), where=root > 0)
        #: Each row's residual, of variance 1 for each observation in it if ℓ is the data's likelihood.
        self.residuals = raw - (solved @ raw) @ self.design
        #: A coefficient's error is its row of this times the residuals.
        self.loads = solved[self.first :]
        self.variances = np.einsum("ki,ki->k", self.loads, self.loads) + 1e-300
        estimates = solved @ (response := raw + root * predictor)
        self.coefficients = estimates[self.first :]
        #: The residuals of the reported variables alone, with no help from the doubtful ones.
        self.unexplained = response - estimates @ self.design
        self.present = self.weights > 0
        observations = self.counts[self.present].sum() - self.lost
        self.dof = max(observations - max(self.size, len(columns)), 1.0)
        # What leverage leaves out: the unreported variables' share of the fit, and the covariates'.
        self._overfit = max(self.counts[self.present].sum() - len(columns), 1.0) / self.dof

    @cached_property
    def squared_z(self) -> Array:
        return self.coefficients**2 / self.variances

    def needs(self, squared_z: float) -> Array:
        """For each variable or term, the z² that is as rare by chance as this one is for a single column."""
        rare = special.chdtri(1 + self.fitted_freedom, special.chdtrc(1, squared_z))
        return np.where(self.fitted_freedom > 0, rare, squared_z)

    @cached_property
    def fitted_freedom(self) -> Array:
        """The z² that a term gains by chance, as its direction was fitted to the data."""
        return np.array([len(own) - 1 for own in self.members], dtype=float)

    @cached_property
    def pearson(self) -> Array:
        """The residuals without their weights."""
        return self.residuals / np.sqrt(np.where(self.present, self.weights, 1))

    @cached_property
    def _ratios(self) -> Ratio:
        """For every column, the intercept included: the larger of the ratios by row and by group."""
        loads, kept = self._solved, 1 - self.leverage
        shares, squares = loads**2, self.residuals**2 * self._overfit / np.maximum(self.counts, 1e-300) / kept
        total = shares.sum(axis=1) + 1e-300

        def freedom(parts: Array) -> Array:
            return total**2 / (np.einsum("ki,ki->k", parts, parts) + 1e-300)

        by_row = Ratio(shares @ (squares / kept) / total, shares @ squares / total, freedom(shares))
        if (groups := self.groups) is None or len(loads) == 0:
            return by_row
        terms = np.copysign(np.sqrt(squares), self.residuals)
        shares, sums = (np.array([np.bincount(groups, row) for row in own]) for own in (shares, loads * terms))
        ratio, count = (sums**2).sum(axis=1) / total, shares.shape[1]
        # A group's residuals sum to less than its errors do.
        by_group = Ratio(ratio * count / max(count - len(loads), count / 2), ratio, freedom(shares))
        return Ratio(*np.where(by_group.unbiased > by_row.unbiased, by_group, by_row))

    @property
    def ratio(self) -> Ratio:
        return Ratio(*(own[self.first :] for own in self._ratios))

    @cached_property
    def pooled_ratio(self) -> float:
        """The ratio for a column that is unrelated to everything."""
        squares = self.residuals**2 / np.maximum(self.counts, 1e-300) / np.maximum(1 - self.leverage, 0.2)
        return float(self._overfit * self.curvature @ squares / self.curvature.sum())

    @cached_property
    def fragile(self) -> Array:
        """Which variables owe their evidence to a few rows that the fit passes through.

        Such rows have no residual, so the sandwich misses them. It finds them at the fit without the variable.
        """
        fragile, (columns, predictor, *_) = np.zeros(len(self.variables), dtype=bool), self.rows
        for k in np.flatnonzero(self.free & (self.mass > 0.7)):
            if self.rescore is not None:
                own = (row := self.inverse[self.first + k]) @ columns / row[self.first + k]
                terms = own * self.weights * self.rescore(predictor - self.coefficients[k] * own)
                found = terms.sum() ** 2 / max((terms**2 / np.maximum(self.counts, 1e-300)).sum(), 1e-300)
                expected = 1 / (1 / max(self.squared_z[k], 1e-300) + 4 / self.dof)
                fragile[k] = found < min(self.needs(0.75 * self.bar)[k], 0.55 * expected + self.fitted_freedom[k])
        return fragile

    def stretches(self) -> Array:
        """For every column, the factor that gives its posterior the sandwich's standard deviation.

        A ratio below 1 is believed as far as it is well estimated, and each allows for being an estimate, as t does.
        """
        ratio, _, freedom = self._ratios
        ratio = np.maximum(ratio, (freedom * ratio + 20) / (freedom + 20))
        return np.sqrt(ratio) * (1 + 1.2 / np.maximum(freedom, 2))
