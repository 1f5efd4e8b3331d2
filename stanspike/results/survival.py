"""Survival curves from a Cox fit: each draw's coefficients with the baseline hazard that they imply."""

from typing import Any

import numpy as np

from ..core.draws import Draws
from ..frames.dataset import dense_columns
from ..likelihoods.cox.risk_sets import RiskSets
from ..runtime.compiled import Array
from ..runtime.errors import InputError, warn
from .prediction import Training

_DRAWS = 400
_TIMES = 200


def _checked(times: Any, sets: RiskSets) -> Array:
    if times is None:
        return np.unique(sets.times[np.linspace(0, len(sets.times) - 1, _TIMES).round().astype(int)])
    try:
        times = np.atleast_1d(np.asarray(times, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"times must be numbers, not {times!r}.") from None
    if times.ndim != 1 or not (times >= 0).all():
        raise InputError("times must be a list of numbers from 0 up.")
    return times


def curves(draws: Draws, training: Training, values: Any, offset: Array, times: Any) -> tuple[Array, Array]:
    """The times, and each new row's posterior mean probability of having no event up to and including each."""
    assert training.event is not None
    assert training.columns is not None
    weights = np.ones(len(training.y)) if training.weights is None else training.weights
    sets = RiskSets(training.y, training.event, weights, training.weights)
    times, last = _checked(times, sets), training.y[weights > 0].max()
    chosen = draws.coefficients[np.unique(np.linspace(0, len(draws) - 1, _DRAWS).astype(int))][:, training.columns]
    old, new = dense_columns(training.values, np.arange(len(training.columns))), dense_columns(values, training.columns)
    reached, total = np.searchsorted(sets.times, times, "right"), np.zeros((len(new), len(times)))
    for coefficients in chosen.toarray():
        eta = old @ coefficients + (0 if training.offset is None else training.offset)
        risks = np.exp(np.minimum(new @ coefficients + offset - eta.max(), 50))
        total += np.exp(-np.outer(risks, sets.hazard(sets.risks(eta))[reached]))
    if (times > last).any():
        warn(f"No row was followed beyond {last:g}, so survival after that is unknown (NaN).")
    return times, np.where(times > last, np.nan, total / chosen.shape[0])
