"""What a regression is told about each row, checked."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...dependence.panel import Layout
from ...frames import cells
from ...frames.dataset import Dataset
from ...frames.structure import coded, read_times
from ...likelihoods.base import counts
from ...runtime.compiled import Array
from ...runtime.errors import InputError

_FEWEST_OBSERVATIONS = 2  # from which a variance can be had
_FEWEST_EFFECTIVE_ROWS = 3  # and a sandwich variance


@dataclass
class Rows:
    y: pd.Series
    weights: Array | None = None  # counts
    offset: Array | None = None
    trials: Array | None = None
    relative: Array | None = None  # sampling weights, scaled to sum to Kish's effective number of rows
    layout: Layout | None = None
    labels: list[str] | None = None  # of the clusters
    clock: str | None = None
    event: pd.Series | None = None

    @classmethod
    def of(cls, data: Dataset) -> "Rows":
        rows = cls(data.vectors["y"], event=data.vectors.get("event"))
        if "trials" in data.vectors:
            rows.trials = counts(data.vectors["trials"], "trials")
        rows.weights = _counting_weights(data)
        rows.offset = data.numbers("offset")
        rows.relative = _relative_weights(data)
        if rows.multiplicity is not None and not rows.multiplicity.any():
            raise InputError("trials is 0 in every row that has any weight.")
        rows.layout, rows.labels, rows.clock = read_layout(data, singletons=rows.relative is not None)
        return rows

    def name(self, position: int) -> str:
        return cells.place(self.y, position)

    @property
    def scaling(self) -> Array | None:
        """What multiplies each row's log likelihood; None if nothing."""
        return self.weights if self.relative is None else self.relative

    @property
    def multiplicity(self) -> Array | None:
        """How many observations each row stands for; None if one each."""
        if self.trials is None:
            return self.scaling
        if self.scaling is None:
            return self.trials
        return self.trials * self.scaling


def read_layout(data: Dataset, singletons: bool = False) -> tuple[Layout | None, list[str] | None, str | None]:
    """Where the rows lie, the clusters' labels and the times' clock. With ``singletons``, no two need share a label."""
    codes = labels = times = clock = None
    if "clusters" in data.vectors:
        codes, labels = coded(data.vectors["clusters"])
        if len(labels) < 2:
            raise InputError(f"clusters has one label, {labels[0]!r}, in every row; it needs at least two.")
        if len(labels) == len(codes) and not singletons:
            raise InputError("clusters has a different label in every row, so no rows share one.")
    if "time" in data.vectors:
        times, clock = read_times(data.vectors["time"], "time")
        _refuse_repeated_times(Layout(codes, times), data.vectors["time"])
    if codes is None and times is None:
        return None, None, None
    return Layout.of(codes, times), labels, clock


def _refuse_repeated_times(layout: Layout, series: pd.Series) -> None:
    repeated = layout.gaps == 0
    if not repeated.any():
        return
    earlier = layout.order[repeated.argmax() - 1]
    later = layout.order[repeated.argmax()]
    message = (
        f"time is {cells.label(series.iloc[earlier])} in both {cells.place(series, earlier)} and "
        f"{cells.place(series, later)} of one series."
    )
    if layout.codes is None:
        message += " If there are several series, label them with clusters=."
    raise InputError(message)


def _counting_weights(data: Dataset) -> Array | None:
    weights = _weights(data, "weights")
    if weights is not None and weights.sum() < _FEWEST_OBSERVATIONS:
        raise InputError(
            f"weights sum to {weights.sum():g}, which is less than two observations. A weight counts its row "
            "that many times; pass relative weights as sampling_weights=."
        )
    return weights


def _relative_weights(data: Dataset) -> Array | None:
    """Scaled to sum to Kish's effective number of rows, (Σw)² / Σw²."""
    weights = _weights(data, "sampling_weights")
    if weights is None:
        return None
    weights /= weights.max()  # so that their squares cannot overflow
    relative = weights * weights.sum() / (weights @ weights)
    if relative.sum() < _FEWEST_EFFECTIVE_ROWS:
        raise InputError("sampling_weights put nearly all the weight on one or two rows.")
    return relative


def _weights(data: Dataset, name: str) -> Array | None:
    """A checked copy, or None if there are none."""
    weights = data.numbers(name)
    if weights is None:
        return None
    negative = weights < 0
    if negative.any():
        raise InputError(f"{name} is negative in {cells.place(data.vectors[name], int(negative.argmax()))}.")
    positive = (weights > 0).sum()
    if positive < _FEWEST_OBSERVATIONS:
        raise InputError(f"{name} are positive in {positive} rows, which is less than two observations.")
    return np.array(weights)
