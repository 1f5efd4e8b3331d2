"""Who is at risk at each event, with Efron's rule for ties.

The d events at one time count as d steps. At step l the tied rows stay at risk with the weight 1 − l/d.
"""

import numpy as np

from ...runtime.compiled import Array

_MOST_STEPS = 100  # for each row; a larger count would change ℓ by almost a constant
_LEAST_LOG_RISK = -600  # against the largest, as in the compiled ℓ; no risk set's sum then underflows to 0


class RiskSets:
    def __init__(self, time: Array, event: Array, weights: Array, counts: Array | None) -> None:
        """``weights`` multiply the rows' terms. Whole ``counts`` also say how many tied events a row stands for."""
        self.weights = weights
        self.event = (event > 0) & (weights > 0)
        self.order = np.lexsort((~self.event, time))  # a row censored at an event's time is still at risk
        places = np.flatnonzero(self.event[self.order])
        self.events = self.order[places]  # the rows that have one, in order

        # By time with an event: where its rows start among the events, and how many they are.
        self.times, self.starts, self.sizes = np.unique(time[self.events], return_index=True, return_counts=True)
        self.first = places[self.starts]  # where they start in the order
        steps = self.sizes
        if counts is not None and (counts == counts.round()).all():
            steps = np.minimum(np.add.reduceat(counts[self.events], self.starts), _MOST_STEPS * self.sizes)
        self.steps = steps.astype(np.int64)
        self.step_starts = self.steps.cumsum() - self.steps

        # By step: its time, the part of the tied rows that has left, and its weight.
        self.tie = np.arange(len(self.times)).repeat(self.steps)
        self.gone = (np.arange(len(self.tie)) - self.step_starts[self.tie]) / self.steps[self.tie]
        self.shares = (np.add.reduceat(weights[self.events], self.starts) / self.steps)[self.tie]

        self.passed = np.searchsorted(self.times, time, "right")  # by row: the events' times that it reached

    def _sums(self, values: Array) -> Array:
        """Over each step's risk set, along the last axis."""
        until_next = np.add.reduceat(values[..., self.order], self.first, axis=-1)  # of the rows between two times
        at_risk = until_next[..., ::-1].cumsum(axis=-1)[..., ::-1]
        tied = np.add.reduceat(values[..., self.events], self.starts, axis=-1)
        return at_risk[..., self.tie] - self.gone * tied[..., self.tie]

    @staticmethod
    def risks(eta: Array) -> Array:
        """Relative to the largest."""
        return np.exp(np.maximum(eta - eta.max(axis=-1, keepdims=True), _LEAST_LOG_RISK))

    def by_time(self, values: Array) -> Array:
        """Sums over the steps of each time."""
        return np.add.reduceat(values, self.step_starts, axis=-1)

    def _jumps(self, risks: Array) -> Array:
        """The rise of the cumulative hazard at each step."""
        return self.shares / self._sums(risks * self.weights)

    def _accumulated(self, jumps: Array) -> Array:
        return np.insert(self.by_time(jumps).cumsum(axis=-1), 0, 0, axis=-1)

    def hazard(self, risks: Array) -> Array:
        """The cumulative hazard of a risk of 1: 0, and then its value at each of the ``times``."""
        return self._accumulated(self._jumps(risks))

    def expected(self, eta: Array) -> Array:
        """Each row's expected number of events during its follow-up."""
        risks = self.risks(eta)
        jumps = self._jumps(risks)
        spared = np.append(0, self.by_time(self.gone * jumps))  # what a tied row escapes by leaving during its time
        return risks * (self._accumulated(jumps)[self.passed] - self.event * spared[self.passed])

    def means(self, eta: Array, columns: Array) -> Array:
        """Of each of the (k, n) ``columns`` over each step's risk set, weighted by risk."""
        risks = self.risks(eta) * self.weights
        return self._sums(columns * risks) / self._sums(risks)
