"""Cox's partial likelihood for right-censored times. A row's hazard is exp(η) times a baseline that drops out."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.draws import Draws
from ...core.priors import InvGamma
from ...core.vector_math import fast_exp
from ...frames import cells
from ...frames.dataset import finite
from ...runtime.compiled import Array, Rng
from ...runtime.errors import InputError
from ..base import Contrast, Family, Given, Observed, exp, log_likelihood, refuse_where
from .risk_sets import RiskSets

_MATCHING_ROUNDS = 30  # of scaling a common rate until it gives the observed number of events


@log_likelihood
def _rows(n: int, eta: Any, y: Any, weights: Any, _parameters: Any, _complete: int, score: Any) -> float:
    """``y`` has the events; the order; and, at the first place of each tie, its rows and steps. η is overwritten."""
    top, total, later = eta[0], 0.0, 0.0
    for i in range(n):
        top = max(top, eta[i])
    for i in range(n):
        total += weights[i] * y[i] * (eta[i] - top)
        eta[i] = weights[i] * fast_exp(max(eta[i] - top, -600.0))
    for place in range(n - 1, -1, -1):
        later += eta[int(y[n + place])]
        score[int(y[n + place])] = later
    hazard, product, power, place = 0.0, 1.0, 0.0, 0  # logs of equal weight are taken together, as power · log(product)
    while place < n:
        i, size, steps = int(y[n + place]), int(y[2 * n + place]), int(y[3 * n + place])
        if size == 0:
            score[i], place = -eta[i] * hazard, place + 1
            continue
        at_risk, tied, weight, spared = score[i], 0.0, 0.0, 0.0
        for k in range(place, place + size):
            tied, weight = tied + eta[int(y[n + k])], weight + weights[int(y[n + k])]
        share = weight / steps
        for step in range(steps):
            left = at_risk - step / steps * tied
            if share != power or not 1e-20 < product < 1e200:
                total, product, power = total - power * np.log(product), 1.0, share
            product *= left
            hazard, spared = hazard + share / left, spared + step / steps * share / left
        for k in range(place, place + size):
            score[int(y[n + k])] = weights[int(y[n + k])] - eta[int(y[n + k])] * (hazard - spared)
        place += size
    return total - power * np.log(product)


@dataclass
class Cox(Family):
    center: Array | None = None  # of the columns; hazards are relative to that row's

    rows = _rows
    default_slab = InvGamma(2, 0.2)  # hazard ratios around 1.4 a standard deviation
    options = ("event",)
    intercept = False
    coupled = True
    ignores_level = True
    stan_program = "cox"

    def observe(self, given: Given) -> Observed:
        """Check the times and events, and find the risk sets, which the other methods read."""
        if given.event is None:
            raise InputError("family='cox' needs event=: 1 where y is an event's time, and 0 where it is censored.")
        time = finite(given.y, "y")
        refuse_where(time < 0, given.y, "y", "a time cannot be negative")
        event = cells.numbers(given.event, "event", " Give 1 for an event and 0 for a censored row.")
        refuse_where((event != 0) & (event != 1), given.event, "event", "it must be 1 for an event and 0 if censored")
        if not event @ given.weights > 0:
            raise InputError("event is 0 in every row that counts: there are no events to explain.")
        sets = RiskSets(time, event, given.weights, given.counts)
        self.sets = sets
        first_risk_set = sets.order[sets.first[0] :]
        if (given.weights[first_risk_set] > 0).sum() == sets.sizes[0]:
            raise InputError(
                f"Every row at risk has its event at y = {sets.times[0]:g}, so there is nothing to explain."
            )
        ties = np.zeros((2, len(time)))
        ties[0, sets.first] = sets.sizes
        ties[1, sets.first] = sets.steps
        return Observed(time, np.concatenate([sets.event, sets.order, *ties], dtype=float), event=event)

    def information(self, eta: Array, y: Array, parameters: Array) -> Array:
        return self.sets.expected(eta)

    def coupling(self, eta: Array, columns: Array) -> Array:
        return self.sets.means(eta, columns) * np.sqrt(self.sets.shares)

    def unit_score(self, eta: Array, data: Array, parameters: Array) -> Array:
        """The martingale residuals."""
        return self.sets.event - self.sets.expected(eta)

    def sensitivity(self, eta: Array, y: Array, parameters: Array, columns: Array) -> Array:
        """About the chance of an event at each η, which unlike ``information`` ignores the row's own fate."""
        weights = self.sets.weights
        events = self.sets.event @ weights
        risks = exp(eta - np.median(eta))
        rate = 1.0
        for _ in range(_MATCHING_ROUNDS):
            chances = -np.expm1(-rate * risks)
            shortfall = events / (chances @ weights)
            rate *= shortfall
        return chances * shortfall

    def contrast(self, eta: Array, y: Array, parameters: Array) -> Contrast:
        """Schoenfeld's residuals, against the rank of the time."""
        sets = self.sets
        tie = np.arange(len(sets.times)).repeat(sets.sizes)
        trend = (sets.starts + sets.sizes / 2)[tie]
        trend -= np.average(trend, weights=sets.weights[sets.events])

        def terms(columns: Array) -> Array:
            return trend * (columns[:, sets.events] - (sets.by_time(sets.means(eta, columns)) / sets.steps)[:, tie])

        problem = (
            "The hazards are not proportional: an effect changes during follow-up, and the fit shows only its mean."
        )
        advice = "Fit the early period (censor at a cut) and the late one (the rows that reach the cut) separately."
        return Contrast(terms, sets.events, problem, advice)

    def restate(self, scalars: dict[str, Array], center: Array) -> None:
        self.center = center

    def shift(self, draws: Draws) -> Any:
        return -(draws.coefficients @ self.center)[:, None]

    def mean(self, eta: Array) -> Array:
        return exp(eta)

    def simulate(self, eta: Array, scalars: dict[str, Array], trials: Array | None, rng: Rng) -> Array:
        """Intervals are for the relative hazard."""
        return exp(eta)

    def log_density(self, y: Array, eta: Array, scalars: dict[str, Array], trials: Array | None) -> Array:
        raise InputError("Cox's partial likelihood is not a sum over rows, so it has no pointwise log likelihood.")


FAMILY = Cox
