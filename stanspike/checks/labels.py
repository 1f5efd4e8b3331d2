"""Labels that might mark clusters, and means within them. ``codes`` number each row's cluster from 0."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..runtime.compiled import Array


@dataclass(frozen=True)
class Label:
    """A column whose repeated values might mark clusters."""

    name: Any
    codes: Array
    variables: Array  # the model's columns that were made from it, if any


def group_means(values: Array, codes: Array) -> Array:
    """The mean of each cluster, and 0 for a code that no row has."""
    return np.bincount(codes, values) / np.maximum(np.bincount(codes), 1)


def within(values: Array, codes: Array) -> Array:
    """Each value less the mean of its cluster."""
    return values - group_means(values, codes)[codes]
