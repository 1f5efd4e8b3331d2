"""Line a vector of statistics up with the columns of the matrix that came with it."""

from typing import Any

import numpy as np
import pandas as pd

from ...frames.dataset import Dataset, finite
from ...frames.labels import clean_name, labelled, only_counts, positions
from ...frames.schema import Schema, from_polars
from ...runtime.compiled import Array
from ...runtime.errors import InputError


def by_variable(vector: Any, what: str, data: Dataset) -> Array:
    """One finite number for each variable. Labels are matched by name, or lend their names to a matrix without any."""
    names = data.schema.names
    named = labelled(vector, what)
    series = pd.Series(np.ravel(from_polars(vector))) if named is None else named
    if len(series) != len(names):
        raise InputError(f"{what} has {len(series)} entries, but the matrix has {len(names)} columns.")
    only_numbered = isinstance(series.index, pd.RangeIndex) and only_counts(series.index, names)
    if named is not None and not only_numbered:
        if not data.schema.named:
            data.schema = Schema([clean_name(name) for name in series.index], True)
        series = series.iloc[positions(series.index, data.schema.names, what)]
    return finite(series.set_axis(pd.Index(data.schema.names, name="variable")), what)
