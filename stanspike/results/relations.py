"""From how new rows are related to the old, to the noise that they share with them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.draws import Draws
from ..dependence.effects import Effects, KinshipEffects, MarginalEffects, PanelEffects, Shared
from ..frames import cells
from ..frames.dataset import as_vector, dense_columns, times
from ..frames.labels import only_counts, positions
from ..frames.structure import coded, read_times
from ..runtime.compiled import Array
from ..runtime.errors import InputError
from .prediction import Training

_NO_ROWS = "The fit was saved without its data, so it can predict only for unrelated rows."
_NEW_CLUSTER = -1  # the code of a label that the fit has not seen, as pandas's get_indexer gives it


class Relations(NamedTuple):
    """The arguments of a prediction that relate its rows to the old ones. Each is None if it was not given."""

    clusters: Any
    time: Any
    kinship: Any


class NewRows(NamedTuple):
    """The rows to predict for."""

    values: Any
    index: pd.Index
    framed: bool  # they came as a frame, so other labelled arguments are matched to the index
    relations: Relations

    def vector(self, name: str) -> pd.Series:
        """The rows' "clusters" or "time", which must be complete."""
        series = as_vector(getattr(self.relations, name), name, self.index, self.framed)
        missing = np.flatnonzero(series.isna())
        if len(missing):
            raise InputError(f"{name} has a missing value in {cells.place(series, missing[0])}.")
        return series


def _in_panel(
    effects: PanelEffects, draws: Draws, training: Training | None, new: NewRows
) -> Callable[[slice], Shared]:
    """The noise that new rows share with the old ones of their cluster, or near them in time."""
    if new.relations.clusters is None and new.relations.time is None:
        return lambda _: effects.unrelated()
    if effects.history is None or training is None:
        raise InputError(_NO_ROWS)
    if new.relations.clusters is not None:
        codes = _old_codes(new.vector("clusters"), effects.history.labels)
    else:  # a fit without clusters has one series, which the new rows continue
        codes = np.full(len(new.index), _NEW_CLUSTER if effects.clustered else 0)
    when = None
    if new.relations.time is not None:
        when = read_times(new.vector("time"), "time", effects.clock)[0]
    old = dense_columns(training.cut_to(draws.visited).values, np.arange(len(draws.visited)))
    return lambda rows: effects.related(draws, old, codes[rows], None if when is None else when[rows])


def _old_codes(clusters: pd.Series, old_labels: Any) -> Array:
    """Each new row's cluster, by its number in the fit."""
    codes, labels = coded(clusters)
    renumbered = pd.Index(old_labels).get_indexer(labels)
    return np.append(renumbered, _NEW_CLUSTER)[codes]  # a code of −1 stays so


def _by_kinship(effects: KinshipEffects, new: NewRows) -> Callable[[slice], Shared]:
    """The noise that new rows share with their old relatives. With a background, their own variables relate them."""
    related = new.values if effects.background else new.relations.kinship
    one = np.ones((1, 1))  # the same for every draw and row
    if related is None:
        return lambda _: Shared(np.zeros((1, 1)), effects.prior_variance * one, one)
    if effects.weights is None:
        raise InputError(_NO_ROWS)
    if isinstance(related, pd.DataFrame):
        related = _aligned(related, effects.labels, new)
    if not effects.background:
        related = np.asarray(related, dtype=float)
        shape = (len(new.index), len(effects.weights))
        if related.shape != shape or not np.isfinite(related).all():
            raise InputError(f"kinship must be finite, with a row for each new row and a column for each old: {shape}.")
    mean = times(related, effects.weights) + effects.shift
    return lambda rows: Shared(mean[None, rows], effects.left_variance * one, one)


def _aligned(kinship: pd.DataFrame, old_labels: Any, new: NewRows) -> pd.DataFrame:
    """With its columns in the old rows' order and its rows in the new rows', wherever both sides have labels."""
    if old_labels is not None and not only_counts(kinship.columns, old_labels):
        kinship = kinship.iloc[:, positions(kinship.columns, old_labels, "kinship")]
    if new.framed and not only_counts(kinship.index, list(new.index)):
        kinship = kinship.iloc[positions(kinship.index, list(new.index), "kinship")]
    return kinship


def _modelled(effects: PanelEffects | KinshipEffects | None) -> dict[str, bool]:
    """Which of the ``Relations`` the fit can use."""
    if isinstance(effects, PanelEffects):
        return {"clusters": bool(effects.clustered), "time": bool(effects.clock), "kinship": False}
    return {"clusters": False, "time": False, "kinship": effects is not None and not effects.background}


def shared_noise(
    effects: Effects | None, draws: Draws, training: Training | None, new: NewRows
) -> Callable[[slice], Shared] | None:
    """What gives the shared noise of a band of the new rows, or None if the fit's rows were independent."""
    if isinstance(effects, MarginalEffects):
        if any(relation is not None for relation in new.relations):
            raise InputError("With this dependence among its rows, the fit can predict only for unrelated rows.")
        return lambda _: effects.unrelated()
    for name, modelled in _modelled(effects).items():
        if getattr(new.relations, name) is not None and not modelled:
            raise InputError(f"The fit did not model {name}, so its predictions cannot use {name}=.")
    if effects is None:
        return None
    if isinstance(effects, PanelEffects):
        return _in_panel(effects, draws, training, new)
    return _by_kinship(effects, new)
