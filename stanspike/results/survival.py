"""Survival curves from a Cox fit: each draw's coefficients with the baseline hazard that they imply."""

from typing import Any

import numpy as np

from ..core.draws import Draws
from ..frames.dataset import dense_columns
from ..likelihoods.cox.risk_sets import RiskSets
from ..runtime.compiled import Array
from ..runtime.errors import InputError, warn
from .prediction import Training

_DRAWS = 400  # evenly spaced, as each needs a pass over the old rows. They give a curve to 5% of its posterior spread
_TIMES = 200  # by default: enough to draw a curve
_LARGEST_LOG_RISK = 50  # against the riskiest old row. It keeps exp finite, where survival is 0 anyway


def _checked(times: Any, sets: RiskSets) -> Array:
    """The times asked for, or by default an even sample of the events' times."""
    if times is None:
        evenly = np.linspace(0, len(sets.times) - 1, _TIMES).round().astype(int)
        return np.unique(sets.times[evenly])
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
    times = _checked(times, sets)
    reached = np.searchsorted(sets.times, times, "right")  # how many of the events' times each has passed
    evenly = np.unique(np.linspace(0, len(draws) - 1, _DRAWS).astype(int))
    old = dense_columns(training.values, np.arange(len(training.columns)))
    new = dense_columns(values, training.columns)
    old_offset = 0 if training.offset is None else training.offset
    total = np.zeros((len(new), len(times)))
    for coefficients in draws.coefficients[evenly][:, training.columns].toarray():
        eta = old @ coefficients + old_offset
        cumulative_hazard = sets.hazard(sets.risks(eta))[reached]  # of the riskiest old row
        risks = np.exp(np.minimum(new @ coefficients + offset - eta.max(), _LARGEST_LOG_RISK))
        total += np.exp(-np.outer(risks, cumulative_hazard))
    last = training.y[weights > 0].max()
    unknown = times > last
    if unknown.any():
        warn(f"No row was followed beyond {last:g}, so survival after that is unknown (NaN).")
    return times, np.where(unknown, np.nan, total / len(evenly))
