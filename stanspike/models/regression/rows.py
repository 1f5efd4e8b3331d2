"""What a regression is told about each row, checked; and the combinations of arguments that are refused."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from ...dependence.panel import Layout
from ...frames import cells
from ...frames.dataset import Dataset
from ...frames.structure import coded, read_times
from ...likelihoods.base import counts
from ...runtime.compiled import Array
from ...runtime.errors import InputError

DEPENDENCE = {"clusters", "time", "kinship", "background"}  # the arguments that make rows share noise
DEPENDENT_FAMILIES = ("gaussian", "student", "binomial", "poisson", "negative_binomial")
_FAMILIES = {
    **dict.fromkeys(("clusters", "time"), DEPENDENT_FAMILIES),
    **dict.fromkeys(("kinship", "background", "adjusted_for"), ("gaussian",)),
}
_EXCLUSIVE = ("weights", "sampling_weights", "clusters", "time", "kinship", "background", "adjusted_for")
_TOGETHER = [("clusters", "time"), ("sampling_weights", "clusters"), ("weights", "adjusted_for")]


def check_combination(given: set[str], family: str) -> None:
    for name in sorted(given & _FAMILIES.keys()):
        if family not in _FAMILIES[name] and not (name == "clusters" and "sampling_weights" in given):
            raise InputError(
                f"{name} is not supported for family={family!r}, only for {', '.join(_FAMILIES[name])}."
                + " Add sampling_weights=1 for a design-based allowance, which any family takes." * (name == "clusters")
            )
    for pair in combinations([name for name in _EXCLUSIVE if name in given], 2):
        if pair not in _TOGETHER:
            raise InputError("{} and {} cannot be used together.".format(*pair))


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
        trials = counts(data.vectors["trials"], "trials") if "trials" in data.vectors else None
        rows = cls(
            data.vectors["y"],
            _weights(data, "weights"),
            data.numbers("offset"),
            trials,
            event=data.vectors.get("event"),
        )
        if (relative := _weights(data, "sampling_weights")) is not None:
            relative /= relative.max()
            rows.relative = relative * relative.sum() / (relative @ relative)
        if rows.weights is not None and rows.weights.sum() < 2:
            raise InputError(
                f"weights sum to {rows.weights.sum():g}, which is less than two observations. A weight counts its row "
                "that many times; pass relative weights as sampling_weights=."
            )
        if rows.relative is not None and rows.relative.sum() < 3:
            raise InputError("sampling_weights put nearly all the weight on one or two rows.")
        if rows.multiplicity is not None and not rows.multiplicity.any():
            raise InputError("trials is 0 in every row that has any weight.")
        rows.layout, rows.labels, rows.clock = read_layout(data, singletons=rows.relative is not None)
        return rows

    @property
    def scaling(self) -> Array | None:
        """What multiplies each row's log likelihood; None if nothing."""
        return self.weights if self.relative is None else self.relative

    @property
    def multiplicity(self) -> Array | None:
        """How many observations each row stands for; None if one each."""
        return self.scaling if self.trials is None else self.trials * (1 if self.scaling is None else self.scaling)


def read_layout(data: Dataset, singletons: bool = False) -> tuple[Layout | None, list[str] | None, str | None]:
    """Where the rows lie, the clusters' labels and the times' clock. With ``singletons``, no two need share a label."""
    codes = times = labels = clock = None
    if "clusters" in data.vectors:
        codes, labels = coded(data.vectors["clusters"])
        if len(labels) < 2:
            raise InputError(f"clusters has one label, {labels[0]!r}, in every row; it needs at least two.")
        if len(labels) == len(codes) and not singletons:
            raise InputError("clusters has a different label in every row, so no rows share one.")
    if "time" in data.vectors:
        times, clock = read_times(series := data.vectors["time"], "time")
        layout = Layout(codes, times)
        for k in np.flatnonzero(layout.gaps == 0)[:1]:
            a, b = layout.order[k - 1 : k + 1]
            advice = " If there are several series, label them with clusters=." * (codes is None)
            raise InputError(
                f"time is {cells.label(series.iloc[a])} in both {cells.place(series, a)} and "
                f"{cells.place(series, b)} of one series.{advice}"
            )
    return None if codes is None and times is None else Layout.of(codes, times), labels, clock


def _weights(data: Dataset, name: str) -> Array | None:
    weights = data.numbers(name)
    if weights is None:
        return None
    for position in np.flatnonzero(weights < 0)[:1]:
        raise InputError(f"{name} is negative in {cells.place(data.vectors[name], position)}.")
    if (weights > 0).sum() < 2:
        raise InputError(f"{name} are positive in {(weights > 0).sum()} rows, which is less than two observations.")
    return np.array(weights)
