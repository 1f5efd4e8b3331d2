"""Logistic regression: two classes, or successes out of ``trials``."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..core.priors import InvGamma
from ..core.vector_math import fast_exp, fast_log1p
from ..frames import cells
from ..frames.dataset import finite
from ..runtime.compiled import Array, Rng
from ..runtime.errors import InputError, listing
from .base import Family, Given, Observed, counts, log_likelihood, refuse_where


@log_likelihood
def _rows(n: int, eta: Any, y: Any, weights: Any, _parameters: Any, _complete: int, score: Any) -> float:
    total = 0.0
    for i in range(n):
        value, share, weight = eta[i], y[i], weights[i]
        small = fast_exp(-abs(value))
        score[i] = weight * (share - (1.0 if value > 0 else small) / (1 + small))
        total += weight * (share * value - max(value, 0.0) - fast_log1p(small))
    return total


@dataclass
class Binomial(Family):
    labels: list[str] | None = None  # of failure and success, if the response was not 0/1

    rows = _rows
    # Odds ratios around 2.5 a standard deviation. Shape 3 keeps the coefficients' variance finite under separation.
    default_slab = InvGamma(3, 3)
    options = ("trials",)
    rigid = True
    stan_code = 1

    def observe(self, given: Given) -> Observed:
        """ℓ reads each row's share of successes, as the weights already hold the trials."""
        y = given.y
        weights = given.weights
        if given.trials is None:
            values = self._from_numbers(y) if cells.is_plain_number(y.dtype) else self._from_labels(y)
            shares = values
        else:
            values = counts(y, "y")
            refuse_where(values > given.trials, y, "y", "successes cannot exceed trials")
            shares = values / np.maximum(given.trials, 1)
        rate = np.average(shares, weights=weights)
        if not 0 < rate < 1:
            raise InputError(
                f"The response y has one class only ({cells.label(y.iloc[weights.argmax()])} in "
                f"{cells.place(y, weights.argmax())} and every other), so there is nothing to explain."
            )
        notes = [] if self.labels is None else [f"The model is for the probability of {self.labels[1]!r}."]
        start = special.logit(rate) - np.average(given.offset, weights=weights)
        return Observed(values, shares, start, notes=notes)

    def _from_numbers(self, y: pd.Series) -> Array:
        """1 for a success. Two numbers other than 0 and 1 are labels, and the larger is the success."""
        values = finite(y, "y")
        distinct = np.unique(values)
        if len(distinct) == 2 and set(distinct) != {0, 1}:
            self.labels = [cells.label(value) for value in distinct.tolist()]
            return (values == distinct[1]).astype(float)
        if len(distinct) > 2:
            rule = "without trials it must be 0 or 1, or one of two labels"
            refuse_where((values != 0) & (values != 1), y, "y", rule)
        return (values == 1).astype(float)

    def _from_labels(self, y: pd.Series) -> Array:
        """1 for a success, which is the later of the two levels."""
        text = cells.labels(y)
        common = text.value_counts().index[:2]
        refuse_where(~text.isin(common).to_numpy(), y, "y", f"it must be one of two labels, such as {listing(common)}")
        self.labels = cells.levels(y)
        return (text == self.labels[-1]).to_numpy(float)

    def information(self, eta: Array, y: Array, parameters: Array) -> Array:
        return special.expit(eta) * special.expit(-eta)

    def mean(self, eta: Array) -> Array:
        return special.expit(eta)

    def simulate(self, eta: Array, scalars: dict[str, Array], trials: Array | None, rng: Rng) -> Array:
        return rng.binomial(1 if trials is None else trials.astype(np.int64), special.expit(eta))

    def log_density(self, y: Array, eta: Array, scalars: dict[str, Array], trials: Array | None) -> Array:
        size = 1 if trials is None else trials
        return y * eta - size * np.logaddexp(0, eta) - np.log1p(size) - special.betaln(y + 1, size - y + 1)


FAMILY = Binomial
