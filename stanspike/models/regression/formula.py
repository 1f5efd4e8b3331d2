"""Regression on the terms of a formula."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ...formulas import reading
from ...frames import cells
from ...frames.dataset import (
    MISSING,
    ROW_ARGUMENTS,
    WithMarkers,
    as_vector,
    dropped,
    is_missing,
    marker_columns,
    take_named,
)
from ...frames.schema import Schema, as_table
from ...results.fit import Fit
from ...runtime.errors import InputError, check_choice
from .regress import regress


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
    caller = sys._getframe(1)
    return fit_formula(formula, data, heredity, options, ChainMap(dict(caller.f_locals), caller.f_globals))


def _markers(table: pd.DataFrame, read: list[str]) -> pd.DataFrame:
    """Columns that the checks may take for labels or dates. An unread one with few values is more likely another
    outcome, which the residuals would follow as they follow clusters.
    """
    found = {}
    with suppress(InputError):  # a column that the formula does not read cannot stop it
        found = marker_columns(table, Schema.learn(table, []))
    labels = {name: own for name, own in found.items() if name in read or own.value_counts().max() <= len(own) / 5}
    return pd.DataFrame(labels, table.index)


def fit_formula(formula: str, data: Any, heredity: bool, options: dict[str, Any], scope: Mapping[str, Any]) -> Fit:
    if not isinstance(heredity, bool | np.bool_):
        raise InputError(f"heredity must be True or False, not {heredity!r}. Give a family as family=.")
    for name in sorted(options.keys() & {"X", "y", "groups"}):
        raise InputError(f"{name} does not apply to a formula, which gives the response and makes each term a group.")
    data, aside = (data.table, data.markers) if isinstance(data, WithMarkers) else (data, None)
    if not isinstance(table := as_table(data, "data"), pd.DataFrame):
        raise InputError("data must be a table with named columns.")
    table, missing = table.rename(columns=str), check_choice("missing", options.pop("missing", "raise"), MISSING)
    given = {name: options[name] for name in ROW_ARGUMENTS if options.get(name) is not None}
    parsed = reading.parse(formula, table, reserved := [own for own in given.values() if isinstance(own, str)], scope)
    parsed.intercept &= bool(options.pop("intercept", True))
    framed = isinstance(data, pd.DataFrame)
    vectors = {name: as_vector(own, name, table.index, framed) for name, own in take_named(table, given)[1].items()}
    read, response = (parsed.columns(table, side) for side in (False, True))
    markers = _markers(table.drop(columns=[*response, *reserved]), read)
    markers = markers if aside is None else pd.concat([aside, markers], axis=1)
    if missing != "raise":
        needed = [name for name in read if missing == "drop" or not cells.is_plain_number(table[name].dtype)]
        columns = [*(table[name] for name in [*response, *needed]), *vectors.values()]
        keep: Any = ~np.any([is_missing(own) for own in columns], axis=0)
        if not keep.all():
            if options.get("kinship") is not None:
                raise InputError("With a formula and kinship, leave out the rows with missing values beforehand.")
            parsed.notices.append(dropped(keep))
            table, markers, vectors = table[keep], markers[keep], {name: own[keep] for name, own in vectors.items()}
    if len(table) < 2:
        raise InputError(f"data needs at least 2 rows with no missing value, but has {len(table)}.")
    expanded = reading.expand(parsed, table, markers, bool(heredity), missing == "mean")
    return regress(expanded, reading.response(parsed, table), intercept=parsed.intercept, **options | vectors)
