"""Regression on the terms of a formula."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...formulas import reading
from ...frames import cells
from ...frames.dataset import (
    WithMarkers,
    as_vector,
    dropped,
    is_missing,
    marker_columns,
    take_named,
)
from ...frames.schema import Schema, as_table
from ...results.fit import Fit
from ...runtime.compiled import Array
from ...runtime.errors import InputError
from ...specification.record import Specification
from ..shared.markers import FEWEST_EQUAL_GROUPS
from .pipeline import fit_regression


def regress_formula(formula: str, data: Any, heredity: bool = True, **options: Any) -> Fit:
    """Find which terms of a formula matter, and how sure that is.

    Parameters
    ----------
    formula : str
        Such as ``"np.log(y) ~ dose * site + bs(age, df=4)"``, in formulaic's language. A term enters or leaves whole.
        A dot stands for the columns that neither the response nor another argument uses. It is run as Python, and may
        use the caller's functions and constants.
    data : DataFrame
    heredity : bool
        An interaction is in only with those of the formula's terms that it contains.
    **options
        Those of ``regress``. ``weights``, ``offset``, ``trials``, ``event``, ``clusters``, ``time`` and
        ``sampling_weights`` may name columns of ``data``. ``always`` and a prior's ``inclusion`` speak of terms.

    Returns
    -------
    Fit
        Its ``term_pip`` has the terms' probabilities.
    """
    for name in ("X", "y", "groups"):
        if name in options:
            raise InputError(f"{name} does not apply to a formula, which gives the response and the groups.")
    caller = sys._getframe(1)
    scope = ChainMap(dict(caller.f_locals), caller.f_globals)
    return fit_formula(Specification(formula=formula, heredity=heredity, **options), data, scope)


@dataclass
class _Data:
    """A formula's table, with all else that has a value for each of its rows."""

    table: pd.DataFrame
    markers: pd.DataFrame
    vectors: dict[str, pd.Series]

    def rows(self, keep: Array) -> "_Data":
        return _Data(self.table[keep], self.markers[keep], {name: own[keep] for name, own in self.vectors.items()})


def fit_formula(specification: Specification, data: Any, scope: Mapping[str, Any]) -> Fit:
    """Expand the formula into columns and terms, and fit those. ``scope`` has the names that its code may use.

    Missing values are dealt with here, before any transformation learns from the rows.
    """
    aside = None
    if isinstance(data, WithMarkers):
        aside = data.markers
        data = data.table
    table = as_table(data, "data")
    if not isinstance(table, pd.DataFrame):
        raise InputError("data must be a table with named columns.")
    table = table.rename(columns=str)
    reserved = [own for own in specification.by_row.values() if isinstance(own, str)]
    parsed = reading.parse(specification.formula, table, reserved, scope)
    parsed.intercept &= specification.intercept
    vectors = _vectors(specification, table, framed=isinstance(data, pd.DataFrame))
    read = parsed.columns(table, False)
    response = parsed.columns(table, True)
    markers = _markers(table.drop(columns=[*response, *reserved]), read)
    if aside is not None:
        markers = pd.concat([aside, markers], axis=1)
    own = _Data(table, markers, vectors)

    keep = _rows_to_keep(own, read, response, specification.missing)
    if not keep.all():
        if specification.kinship is not None:
            raise InputError("With a formula and kinship, leave out the rows with missing values beforehand.")
        parsed.notices.append(dropped(keep))
        own = own.rows(keep)
    if len(own.table) < 2:
        raise InputError(f"data needs at least 2 rows with no missing value, but has {len(own.table)}.")

    expanded = reading.expand(parsed, own.table, own.markers, specification.heredity, specification.missing == "mean")
    of_columns = specification.but(intercept=parsed.intercept, missing="raise", **own.vectors)
    return fit_regression(of_columns, expanded, reading.response(parsed, own.table))


def _vectors(specification: Specification, table: pd.DataFrame, framed: bool) -> dict[str, pd.Series]:
    """The options that have a value for each row, lined up with the table."""
    values = take_named(table, specification.by_row)[1]
    return {name: as_vector(own, name, table.index, framed) for name, own in values.items()}


def _markers(table: pd.DataFrame, read: list[str]) -> pd.DataFrame:
    """Columns that the checks may take for labels or dates. An unread one with few values is more likely another
    outcome, which the residuals would follow as they follow clusters.
    """
    found = {}
    with suppress(InputError):  # a column that the formula does not read cannot stop it
        found = marker_columns(table, Schema.learn(table, []))
    labels = {}
    for name, column in found.items():
        if name in read or column.value_counts().max() <= len(column) / FEWEST_EQUAL_GROUPS:
            labels[name] = column
    return pd.DataFrame(labels, table.index)


def _rows_to_keep(data: _Data, read: list[str], response: list[str], missing: str) -> Array:
    """With "raise" a gap is refused later, by name. With "mean" only a gap among the numbers read can be filled."""
    if missing == "raise":
        return np.ones(len(data.table), bool)
    needed = read
    if missing == "mean":
        needed = [name for name in read if not cells.is_plain_number(data.table[name].dtype)]
    columns = [*(data.table[name] for name in [*response, *needed]), *data.vectors.values()]
    return np.asarray(~np.any([is_missing(own) for own in columns], axis=0))
