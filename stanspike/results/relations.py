"""From how new rows are related to the old, to the noise that they share with them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.draws import Draws
from ..dependence.effects import KinshipEffects, PanelEffects, Shared
from ..frames import cells
from ..frames.dataset import as_vector, dense_columns, times
from ..frames.labels import only_counts, positions
from ..frames.structure import coded, read_times
from ..runtime.errors import InputError
from .prediction import Training

_NO_ROWS = "The fit was saved without its data, so it can predict only for unrelated rows."


class Relations(NamedTuple):
    clusters: Any
    time: Any
    kinship: Any


class NewRows(NamedTuple):
    values: Any
    index: pd.Index
    framed: bool
    relations: Relations

    def vector(self, name: str) -> pd.Series:
        series = as_vector(getattr(self.relations, name), name, self.index, self.framed)
        for position in np.flatnonzero(series.isna())[:1]:
            raise InputError(f"{name} has a missing value in {cells.place(series, position)}.")
        return series


def _in_panel(
    effects: PanelEffects, draws: Draws, training: Training | None, new: NewRows
) -> Callable[[slice], Shared]:
    if new.relations.clusters is None and new.relations.time is None:
        return lambda _: effects.unrelated()
    if effects.history is None or training is None:
        raise InputError(_NO_ROWS)
    codes = np.full(len(new.index), -int(effects.clustered))
    if new.relations.clusters is not None:
        own, labels = coded(new.vector("clusters"))
        codes = np.append(pd.Index(effects.history.labels).get_indexer(labels), -1)[own]
    when = None if new.relations.time is None else read_times(new.vector("time"), "time", effects.clock)[0]
    old = dense_columns(training.cut_to(draws.visited).values, np.arange(len(draws.visited)))
    return lambda rows: effects.related(draws, old, codes[rows], None if when is None else when[rows])


def _by_kinship(effects: KinshipEffects, new: NewRows) -> Callable[[slice], Shared]:
    related, one = new.values if effects.background else new.relations.kinship, np.ones((1, 1))
    if related is None:
        return lambda _: Shared(0 * one, effects.prior_variance * one, one)
    if effects.weights is None:
        raise InputError(_NO_ROWS)
    if isinstance(related, pd.DataFrame):
        if effects.labels is not None and not only_counts(related.columns, effects.labels):
            related = related.iloc[:, positions(related.columns, effects.labels, "kinship")]
        if new.framed and not only_counts(related.index, list(new.index)):
            related = related.iloc[positions(related.index, list(new.index), "kinship")]
    if not effects.background:
        related, shape = np.asarray(related, dtype=float), (len(new.index), len(effects.weights))
        if related.shape != shape or not np.isfinite(related).all():
            raise InputError(f"kinship must be finite, with a row for each new row and a column for each old: {shape}.")
    mean = times(related, effects.weights) + effects.shift
    return lambda rows: Shared(mean[None, rows], effects.left_variance * one, one)


def shared_noise(
    effects: PanelEffects | KinshipEffects | None, draws: Draws, training: Training | None, new: NewRows
) -> Callable[[slice], Shared] | None:
    panel = effects if isinstance(effects, PanelEffects) else None
    related = isinstance(effects, KinshipEffects) and not effects.background
    for name, fitted in zip(
        Relations._fields, (panel and panel.clustered, panel and panel.clock, related), strict=True
    ):
        if getattr(new.relations, name) is not None and not fitted:
            raise InputError(f"The fit did not model {name}, so its predictions cannot use {name}=.")
    if isinstance(effects, PanelEffects):
        return _in_panel(effects, draws, training, new)
    return None if effects is None else _by_kinship(effects, new)
