"""What a fit keeps of its dependence, to predict the noise that new rows share with the old."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..core.draws import Draws
from ..runtime.compiled import Array
from .panel import Layout, Panel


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
    clustered: bool
    clock: str | None  # how times were read, if there were any
    step: float
    regular: bool
    latent: bool
    measured: bool
    points: Array  # (nodes, parameters)
    nodes: Array  # each draw's
    history: History | None

    def _panel(self, codes: Array, times: Array, variances: Array) -> Panel:
        layout = Layout(codes if self.clustered else None, times if self.clock else None, self.step, self.regular)
        return Panel(layout, self.latent, self.measured, variances)

    def unrelated(self) -> Shared:
        """For a row of a new cluster, or far from the known times."""
        panel = self._panel(np.zeros(1), np.zeros(1), np.full(1, np.inf))
        parts = np.array([[panel.at(point).uncertainty()[0], panel.own_variance(point)] for point in self.points])
        return Shared(np.zeros((1, 1)), parts[self.nodes, :1], parts[self.nodes, 1:])

    def related(self, draws: Draws, values: Array, codes: Array, times: Array | None) -> Shared:
        """New rows join the old as unobserved ones, and the smoother fills them in.

        ``values`` are the old rows of the columns that some draw uses. An unseen cluster has code −1.
        """
        past, count = self.history, len(codes)
        assert past is not None
        n = len(past.response)
        old_times = np.zeros(n) if past.times is None else past.times
        times = np.full(count, old_times.max() + 1e9 * self.step) if times is None else times
        panel = self._panel(
            np.append(np.zeros(n) if past.codes is None else past.codes, codes),
            np.append(old_times, times),
            np.append(past.variances, np.full(count, np.inf)),
        )
        mean, variance = np.empty((2, len(draws), count))
        coefficients, intercepts = draws.coefficients[:, draws.visited], draws.scalars.get("intercept")
        for node in np.unique(self.nodes):
            here, which = panel.at(self.points[node]), np.flatnonzero(self.nodes == node)
            used = np.unique(coefficients[which].indices)
            vectors = [past.response, np.ones(n), *(values[:, j] for j in used)]
            filled = np.array([here.smooth(np.pad(own, (0, count)))[0][n:] for own in vectors])
            mean[which] = filled[0] - coefficients[which][:, used] @ filled[2:]
            mean[which] -= 0 if intercepts is None else np.outer(intercepts[which], filled[1])
            variance[which] = here.uncertainty()[n:]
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
        return self if self.background else replace(self, weights=None, labels=None)
