"""What a fit keeps of its dependence, to predict the noise that new rows share with the old.

Pickles and saved files name these classes and their fields.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..core.draws import Draws
from ..runtime.compiled import Array
from .panel import Layout
from .sums import Sum, parts_of

#: Steps after the last known time at which a row with no time is put. Even at ``BOUND`` the series is forgotten there.
_FAR_AHEAD = 1e9


class Shared(NamedTuple):
    """(draws, rows) arrays, or ones that broadcast to that. Variances are in units of σ²."""

    mean: Array
    variance: Array
    own: Array  # of the noise that is the row's alone


@dataclass(frozen=True)
class History:
    """The training rows, as far as they bear on new ones."""

    labels: list[str]  # by code
    codes: Array | None
    times: Array | None
    response: Array  # the working response, less any offset
    variances: Array


@dataclass(frozen=True)
class PanelEffects:
    """For one label's levels, a series, or both."""

    clustered: bool
    clock: str | None  # how times were read, if there were any
    step: float
    regular: bool
    latent: bool  # whether the response is binomial or a count
    measured: bool  # whether the series is seen with error
    points: Array  # (nodes, parameters)
    nodes: Array  # each draw's
    history: History | None

    def _covariance(self, codes: Array, times: Array, variances: Array) -> Sum:
        """The fit's parts, over these rows."""
        layout = Layout(codes if self.clustered else None, times if self.clock else None, self.step, self.regular)
        covariance = Sum(len(variances), parts_of(layout), variances)
        if self.latent:
            return covariance.as_latent()
        if self.measured:
            return covariance.with_measurement_error()
        return covariance

    def unrelated(self) -> Shared:
        """For a row of a new cluster, or far from the known times."""
        lone_row = self._covariance(np.zeros(1), np.zeros(1), np.full(1, np.inf))
        shared = np.array([lone_row.smoother(point).uncertainty()[0] for point in self.points])
        own = np.array([lone_row.own_variance(point) for point in self.points])
        return MarginalEffects(shared, own, self.nodes).unrelated()

    def _with_new_rows(self, past: History, codes: Array, times: Array | None) -> Sum:
        """The covariance of the old rows and then the new, which are not observed."""
        old_codes = np.zeros(len(past.response)) if past.codes is None else past.codes
        old_times = np.zeros(len(past.response)) if past.times is None else past.times
        if times is None:
            times = np.full(len(codes), old_times.max() + _FAR_AHEAD * self.step)
        variances = np.append(past.variances, np.full(len(codes), np.inf))
        return self._covariance(np.append(old_codes, codes), np.append(old_times, times), variances)

    def related(self, draws: Draws, values: Array, codes: Array, times: Array | None) -> Shared:
        """New rows join the old as unobserved ones, and the smoother fills them in from each draw's residuals.

        It is linear, so the response and the columns are smoothed once for each node, and combined for each draw.
        ``values`` are the old rows of the columns that some draw uses. An unseen cluster has code −1.
        """
        past = self.history
        assert past is not None
        old = len(past.response)
        covariance = self._with_new_rows(past, codes, times)
        coefficients = draws.coefficients[:, draws.visited]
        mean = np.empty((len(draws), len(codes)))
        variance = np.empty_like(mean)
        for node in np.unique(self.nodes):
            smoother = covariance.smoother(self.points[node])
            here = np.flatnonzero(self.nodes == node)
            used = np.unique(coefficients[here].indices)
            vectors = [past.response, np.ones(old), *(values[:, j] for j in used)]
            filled = np.array([smoother.smooth(np.pad(vector, (0, len(codes))))[0][old:] for vector in vectors])
            mean[here] = filled[0] - coefficients[here][:, used] @ filled[2:]
            if "intercept" in draws.scalars:
                mean[here] -= np.outer(draws.scalars["intercept"][here], filled[1])
            variance[here] = smoother.uncertainty()[old:]
        return Shared(mean, variance, self.unrelated().own)

    def without_rows(self) -> "PanelEffects":
        return replace(self, history=None)


@dataclass(frozen=True)
class KinshipEffects:
    """At the posterior mean. A new row's shared noise is its kinship with the old rows, or its X, times ``weights``."""

    background: bool
    weights: Array | None
    shift: float
    labels: list[str] | None  # of the old rows, if they had any
    prior_variance: float  # of the shared noise, in units of σ²
    left_variance: float  # given the other rows, on average over the old ones

    def without_rows(self) -> "KinshipEffects":
        if self.background:  # its weights are by column
            return self
        return replace(self, weights=None, labels=None)


@dataclass(frozen=True)
class MarginalEffects:
    """For any other sum of parts: enough to predict rows that are unrelated to the old. Variances are over σ²."""

    shared: Array  # by node, the variance of all the parts
    own: Array  # by node, that of a row's own noise
    nodes: Array  # each draw's

    @classmethod
    def of(cls, covariance: Sum, points: Array, nodes: Array) -> "MarginalEffects":
        shared = np.array([covariance.shared_variance(point) for point in points])
        own = np.array([covariance.own_variance(point) for point in points])
        return cls(shared, own, nodes)

    def unrelated(self) -> Shared:
        return Shared(np.zeros((1, 1)), self.shared[self.nodes, None], self.own[self.nodes, None])

    def without_rows(self) -> "MarginalEffects":
        return self


Effects = PanelEffects | KinshipEffects | MarginalEffects
