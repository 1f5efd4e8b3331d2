"""The way into the fine-mapping model, for ``regress_summary`` and ``finemap`` alike: check what was given."""

from typing import Any

import numpy as np

from ...core.priors import Prior
from ...frames.covariance import sample_size
from ...frames.dataset import Dataset
from ...runtime.compiled import Array
from ...runtime.errors import InputError, check_count
from ..shared.vectors import by_variable
from .scores import Statistics, from_scores
from .study import Study

FEWEST_PEOPLE = 3  # a t statistic, like the test of a correlation, has n − 2 degrees of freedom
_DIAGONAL_ROUNDING = 1e-3  # the last place of correlations that were printed to three decimals


def of_scores(data: Dataset, z: Array, n: Any, panel_size: int | None, background: bool, prior: Prior) -> Statistics:
    """What stands for X'X, X'y and y'y, from z-scores and the correlations in ``data``, which may be overwritten."""
    _check_diagonal(data)
    counts = _sample_sizes(n, data)
    largest = counts.max()
    study = Study(float(largest), counts / largest, checked_panel_size(panel_size), bool(background))
    return from_scores(data, z, study, prior.slab == "g")


def checked_panel_size(panel_size: int | None) -> int | None:
    """The number of people behind the correlations, or None if it is not known."""
    if panel_size is None:
        return None
    return check_count("panel_size", panel_size, FEWEST_PEOPLE)


def _check_diagonal(data: Dataset) -> None:
    """Refuse a matrix that is not one of correlations. A 0 on the diagonal marks a variant that has none."""
    diagonal = data.values.diagonal()
    wrong = (np.abs(diagonal - 1) > _DIAGONAL_ROUNDING) & (diagonal != 0)
    if wrong.any():
        first = wrong.argmax()
        name = data.schema.names[first]
        raise InputError(f"correlation must have 1 on its diagonal, but has {diagonal[first]:g} for {name!r}.")
    if not diagonal.any():
        raise InputError("correlation must have 1 on its diagonal, but has 0 throughout.")


def _sample_sizes(n: Any, data: Dataset) -> Array:
    """The number of people behind each z, from one number for all or one for each."""
    names = data.schema.names  # before labels on n can replace them
    one_for_all = n is None or np.isscalar(n)
    counts = np.full(len(names), sample_size(n)) if one_for_all else by_variable(n, "n", data)
    too_few = counts < FEWEST_PEOPLE
    if too_few.any():
        first = too_few.argmax()
        raise InputError(f"n is {counts[first]:g} for {names[first]!r}, but must be at least {FEWEST_PEOPLE}.")
    return counts
