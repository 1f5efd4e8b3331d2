"""Ordered categories, by the cumulative logit: P(y ≤ category k) = expit(c_k − η).

The engine's intercept moves all the cutpoints together, under a flat prior. The gaps between them are the family's
parameters, each exponential with mean 4. They spread about a weighted mean of 0, which keeps them nearly independent of
the intercept.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..core.priors import InvGamma
from ..core.vector_math import fast_exp, fast_log1p
from ..frames import cells
from ..frames.dataset import finite
from ..runtime.compiled import Array, Rng, stack_room
from ..runtime.errors import InputError, listing
from .base import Contrast, Family, Given, Observed, log_likelihood

MOST_CATEGORIES = 30  # ℓ keeps the cutpoints in the 32 numbers of ``stack_room``
GAP_RATE = 0.25  # of the gaps' exponential prior


@log_likelihood
def _rows(n: int, eta: Any, y: Any, weights: Any, log_gaps: Any, complete: int, score: Any) -> float:
    """``y`` has the categories' positions; their number; the cutpoints' weights; and each category's total weight.

    A row's probability is expit(upper − η) · expit(η − lower) · (1 − e^−gap).
    """
    count, cuts, total = int(y[n]), stack_room(), 0.0
    cuts[0], cuts[1], cuts[count], centre = 0.0, 0.0, 0.0, 0.0
    for k in range(2, count):
        gap = np.exp(log_gaps[k - 2])
        cuts[k] = cuts[k - 1] + gap
        centre += y[n + k] * cuts[k]
        if complete:
            total += y[n + count + k - 1] * np.log(-np.expm1(-gap)) + log_gaps[k - 2] - GAP_RATE * gap
    for i in range(n):
        own, value = np.int32(y[i]), eta[i] + centre
        below, above = cuts[own] - value, value - cuts[own + 1]
        has_lower, has_upper = weights[i] * (own > 0), weights[i] * (own < count - 1)
        low, high = fast_exp(-abs(below)), fast_exp(-abs(above))
        score[i] = has_lower * (1.0 if below > 0 else low) / (1 + low)
        score[i] -= has_upper * (1.0 if above > 0 else high) / (1 + high)
        total -= has_lower * (max(below, 0.0) + fast_log1p(low)) + has_upper * (max(above, 0.0) + fast_log1p(high))
    return total


def _categories(y: pd.Series) -> tuple[Array, list[str], Array]:
    """Each row's position among the categories; their labels; and their values, which for labels are the positions."""
    if isinstance(y.dtype, pd.CategoricalDtype) and y.dtype.ordered:
        labels = cells.levels(y)
        categories = y.dtype.categories
        are_rising_numbers = cells.is_plain_number(categories.dtype) and categories.is_monotonic_increasing
        if not are_rising_numbers:
            return pd.Index(labels).get_indexer(cells.labels(y)), labels, np.arange(len(labels), dtype=float)
    value_type = y.dtype.categories.dtype if isinstance(y.dtype, pd.CategoricalDtype) else y.dtype
    if cells.classify(y) != "number" and not cells.is_plain_number(value_type):
        raise InputError(
            f"y has the labels {listing(cells.levels(y))} in no stated order. Give it as pandas.Categorical(y, "
            "categories=[lowest, …, highest], ordered=True), or on the command line add --levels."
        )
    values, codes = np.unique(finite(y, "y"), return_inverse=True)
    return codes, [cells.label(value) for value in values.tolist()], values


@dataclass
class Ordinal(Family):
    labels: list[str] | None = None
    values: Any = None  # what each category counts as in a mean

    rows = _rows
    default_slab = InvGamma(3, 3)  # as for two classes
    parameters = tuple(f"gap_{k}" for k in range(1, MOST_CATEGORIES - 1))
    intercept = True
    stan_program = "ordinal"

    def observe(self, given: Given) -> Observed:
        """The chains start at the cutpoints that fit the categories' totals."""
        codes, labels, values = _categories(given.y)
        if len(labels) > MOST_CATEGORIES:
            raise InputError(
                f"y has {len(labels)} different values, and family='ordinal' takes at most {MOST_CATEGORIES}. Merge "
                "some, or use family='gaussian'."
            )
        totals = np.bincount(codes, given.weights)
        if not totals.all():
            empty = labels[np.flatnonzero(totals == 0)[0]]
            raise InputError(f"The category {empty!r} of y occurs only in rows of weight 0. Leave those rows out.")
        if len(labels) < 2:
            raise InputError(f"The response y has one category only ({labels[0]!r}), so there is nothing to explain.")
        below = totals.cumsum()[:-1] / totals.sum()
        cuts = special.logit(below)
        information = below * (1 - below) * (totals[:-1] + totals[1:])  # roughly, about each cutpoint
        self.labels = labels
        self.values = values
        self.shares = information / information.sum()  # the cutpoints' weights in their mean
        start = -self.shares @ cuts - np.average(given.offset, weights=given.weights)
        notes = [f"A positive coefficient favours the later of: {' < '.join(labels)}."]
        data = np.concatenate([codes, [len(labels)], self.shares, totals])
        return Observed(values[codes], data, start, parameters=tuple(np.diff(cuts)), notes=notes)

    def _cuts(self, gaps: Array) -> Array:
        """From gaps along the last axis, with any beyond the last category ignored."""
        cuts = np.insert(gaps[..., : len(self.shares) - 1].cumsum(axis=-1), 0, 0, axis=-1)
        return cuts - (cuts @ self.shares)[..., None]

    def _bounds(self, gaps: Array) -> Array:
        """The cutpoints between −∞ and ∞, so that category k lies between entries k and k + 1."""
        return np.concatenate([[-np.inf], self._cuts(gaps), [np.inf]])

    def _cumulative(self, eta: Array, parameters: Array) -> Array:
        """(n, categories + 1) probabilities of lying below each bound, from 0 to 1."""
        return special.expit(self._bounds(parameters) - eta[:, None])

    def information(self, eta: Array, y: Array, parameters: Array) -> Array:
        """(1 − Σ p_k³)/3, for the categories' probabilities p_k."""
        chances = np.diff(self._cumulative(eta, parameters))
        return np.maximum(1 - (chances**3).sum(axis=1), 1e-12) / 3

    def curvature(self, eta: Array, y: Array, parameters: Array) -> Array:
        """The logistic densities at the two bounds of each row's category, summed."""
        category = y.astype(int)
        distances = self._bounds(parameters)[np.stack([category, category + 1])] - eta
        return (special.expit(distances) * special.expit(-distances)).sum(axis=0)

    def contrast(self, eta: Array, y: Array, parameters: Array) -> Contrast | None:
        """The squared score, less its regression on the score: are the outer categories too common?"""
        if len(self.shares) < 2:
            return None
        cumulative = self._cumulative(eta, parameters)
        chances = np.diff(cumulative)
        scores = cumulative[:, 1:] + cumulative[:, :-1] - 1
        second = (chances * scores**2).sum(axis=1)
        third = (chances * scores**3).sum(axis=1)
        own = scores[np.arange(len(y)), y.astype(int)]
        spread = own**2 - second - third / np.maximum(second, 1e-12) * own
        problem = "The odds are not proportional: an effect differs between the cuts, and the fit shows only its mean."
        advice = "Fit family='binomial' at each cut that matters to you."
        return Contrast(lambda x: (x - x.mean(axis=1, keepdims=True)) * spread, np.arange(len(y)), problem, advice)

    def restate(self, scalars: dict[str, Array], center: Array) -> None:
        """Cutpoints take the place of the intercept and the gaps."""
        intercept = scalars.pop("intercept")
        gaps = np.array([scalars.pop(name) for name in self.parameters[: len(self.shares) - 1]])
        cuts = self._cuts(gaps.reshape(-1, len(intercept)).T)
        for number, cut in enumerate(cuts.T, start=1):
            scalars[f"cutpoint_{number}"] = cut - intercept

    def _edges(self, scalars: dict[str, Array]) -> list[Array]:
        """The draws of each cutpoint, once restated."""
        return [scalars[f"cutpoint_{k}"] for k in range(1, len(self.values))]

    def class_probabilities(self, eta: Array, scalars: dict[str, Array]) -> Array:
        below = [special.expit(cut - eta).mean(axis=0) for cut in self._edges(scalars)]
        return np.diff(np.column_stack(below), prepend=0, append=1)

    def predicted(self, eta: Array, scalars: dict[str, Array]) -> Array:
        return self.class_probabilities(eta, scalars) @ self.values

    def simulate(self, eta: Array, scalars: dict[str, Array], trials: Array | None, rng: Rng) -> Array:
        latent = rng.logistic(eta)
        return self.values[sum(latent > cut for cut in self._edges(scalars))]

    def log_density(self, y: Array, eta: Array, scalars: dict[str, Array], trials: Array | None) -> Array:
        cuts = np.pad(np.hstack(self._edges(scalars)), ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        category = np.searchsorted(self.values, y)
        lower = cuts[:, category]
        upper = cuts[:, category + 1]
        return special.log_expit(upper - eta) + special.log_expit(eta - lower) + np.log(-np.expm1(lower - upper))


FAMILY = Ordinal
