"""Read a formula against a table."""

import ast
import builtins
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..frames import cells
from ..frames.dataset import WithMarkers
from ..frames.grouping import Grouping
from ..frames.schema import Schema
from ..runtime.errors import InputError, listing, suggestion
from . import columns, idioms, splitting, syntax, vocabulary
from .recipe import Recipe, columns_of, term_name
from .splitting import Factor

_MOST_LEVELS = 1000
_TYPES = {"float": float, "int": int, "str": str, "bool": bool}  # as in x.astype(float)


@dataclass
class Expanded(WithMarkers):
    """A formula's variables, as ``regress`` takes them."""

    grouping: Grouping
    recipe: Recipe
    notices: list[str]


@dataclass
class Parsed:
    text: str
    response: Factor
    terms: list[list[Factor]]
    intercept: bool
    context: dict[str, Any]  # the names in it that come from the caller
    notices: list[str]

    def columns(self, table: pd.DataFrame, response: bool) -> list[str]:
        factors = [self.response] if response else dict.fromkeys(own for term in self.terms for own in term)
        return list(dict.fromkeys(name for own in factors for name in columns_of(own, table.columns)))


def _not_a_column(name: str, code: str, table: pd.DataFrame) -> InputError:
    dotted = [own for own in table.columns if own.startswith(f"{name}.") and own in code]
    if dotted:
        return InputError(f"In {code}, write the column's name between backticks: `{dotted[0]}`.")
    place = "" if code == name else f" in {code}"
    hint = idioms.for_name(name) or suggestion(name, table.columns)
    return InputError(f"The formula names {name!r}{place}, which is not a column.{hint}")


def _is_data(value: Any, table: pd.DataFrame) -> bool:
    return isinstance(getattr(value, "shape", None), tuple) and value.shape[:1] == (len(table),)


def _tool(name: str, code: str, table: pd.DataFrame, scope: Mapping[str, Any]) -> Any:
    """One of the caller's functions or modules, or of Python's."""
    found = scope.get(name, getattr(builtins, name, None))
    is_called = any(syntax.is_call_of(node, name) for node in ast.walk(syntax.parse(code)))
    if is_called and not callable(found):
        hint = idioms.for_name(name) or suggestion(name, vocabulary.functions())
        raise InputError(f"The formula calls {name!r}, which is not known.{hint}")
    if found is not None and not _is_data(found, table):
        return found
    if name in table.columns and not any(own.startswith(f"{name}.") and own in code for own in table.columns):
        raise InputError(f"In {code}, the column {name!r} has no such attribute.")
    raise _not_a_column(name, code, table)


def _resolve(factor: Factor, table: pd.DataFrame, scope: Mapping[str, Any]) -> dict[str, Any]:
    """The caller's names that a factor uses. Data must come from the table, so that no stray variable is read."""
    text, is_code = factor
    if not is_code:
        if text not in table.columns:
            raise _not_a_column(text, text, table)
        return {}
    names = syntax.names_in(text)
    if "Q" in names.tools:
        raise InputError(f"Write an unusual column name between backticks, not as {text}.")
    known = {*vocabulary.functions(), *names.bound}
    context = {name: _tool(name, text, table, scope) for name in names.tools if name not in known}
    for name in names.values:
        if name in table.columns or name in known:
            continue
        context[name] = scope.get(name, _TYPES.get(name))
        if context[name] is None or _is_data(context[name], table):
            raise _not_a_column(name, text, table)
    return context


def _with_dot(
    text: str, table: pd.DataFrame, reserved: Collection[str], notices: list[str]
) -> tuple[splitting.Side, splitting.Side]:
    available = [name for name in table.columns if name not in reserved]
    left, right = splitting.sides(text, available)
    if right == splitting.sides(text, [])[1]:
        return left, right
    rest = table[available].drop(columns=[name for own in left for name in columns_of(own[0], available)])
    return splitting.sides(text, [str(name) for name in Schema.learn(rest, notices).columns])


def parse(text: Any, table: pd.DataFrame, reserved: Collection[str], scope: Mapping[str, Any]) -> Parsed:
    """A dot stands for the columns that are not ``reserved``, nor dates or identifiers."""
    if not isinstance(text, str):
        raise InputError(f"formula must be text such as 'y ~ a + b', not a {type(text).__name__}.")
    notices = splitting.idle_powers(text)
    left, right = _with_dot(text, table, reserved, notices)
    if [len(own) for own in left] != [1]:
        raise InputError(f"The formula {text!r} must have one response. Write arithmetic on it inside I().")
    terms = [own for own in right if own != [("1", True)]]
    if not terms:
        raise InputError(f"The formula {text!r} has no terms to choose among.")
    context: dict[str, Any] = {}
    for factor in dict.fromkeys([*left[0], *(own for term in terms for own in term)]):
        context |= _resolve(factor, table, scope)
    if left[0] in terms:
        raise InputError(f"The formula has its response, {left[0][0][0]!r}, on both sides.")
    return Parsed(text, left[0][0], terms, len(terms) < len(right), context, notices)


def _levels(series: pd.Series, name: str) -> list[str] | None:
    """None for a column of numbers. A column that the formula names is a factor even if it has many levels."""
    kind = "number" if cells.is_plain_number(series.dtype) else cells.classify(series)
    if kind == "date":
        raise InputError(f"Column {name!r} holds dates. Convert it to a number to use it in a formula.")
    if kind in ("number", "empty"):
        return None
    if len(levels := cells.levels(series)) > min(_MOST_LEVELS, max(0.9 * len(series), 2)):
        raise InputError(
            f"Column {name!r} has {len(levels)} different values in {len(series)} rows: too many for a factor."
        )
    return levels


def _recipe(parsed: Parsed, terms: list[list[Factor]], table: pd.DataFrame, names: list[str], filled: bool) -> Recipe:
    levels = {name: own for name in names if (own := _levels(table[name], name)) is not None}
    coded = {syntax.coded_column(text) for term in terms for text, is_code in term if is_code}
    sources = {}
    for name in names:
        if name in levels:
            sources[name] = columns.of_categories(table[name], levels[name])
        else:
            sources[name] = columns.of_numbers(table[name], name in coded, filled)
    schema = Schema(list(names), True, dict(levels.items()))
    return Recipe(parsed.text, terms, parsed.intercept, schema, sources, context=parsed.context)


def _finite(variables: pd.DataFrame) -> pd.DataFrame:
    bad = np.argwhere(~np.isfinite(variables.to_numpy()))
    if len(bad):
        i, j = bad[0]
        place = cells.place(variables.iloc[:, j], i)
        raise InputError(
            f"{variables.columns[j]} is {variables.iat[i, j]} in {place}. Change the formula, or leave such rows out."
        )
    return variables


def response(parsed: Parsed, table: pd.DataFrame) -> pd.Series:
    text, is_code = parsed.response
    if not is_code:
        return table[text]
    recipe = _recipe(parsed, [[parsed.response]], table, parsed.columns(table, response=True), False)
    recipe.intercept = False
    values = _finite(recipe.variables(recipe.learn(recipe.clean(table)), table.index))
    if values.shape[1] != 1:
        raise InputError(f"The response {text} must be one column of numbers, not {values.shape[1]}.")
    return values.iloc[:, 0]


def _grouping(recipe: Recipe, sizes: list[int], heredity: bool) -> Grouping:
    """Without heredity a term is still freed from those that a recoding of its factors would mix into it."""
    sets = [frozenset(text for text, _ in term) for term in recipe.terms]
    within = [[a for a in range(t) if sets[a] < own] if len(own) > 1 else [] for t, own in enumerate(sets)]
    margins = [
        [a for a in own if heredity or sets[t] - sets[a] <= {*recipe.categories}] for t, own in enumerate(within)
    ]
    members = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    names: list[Any] = [term_name(term) for term in recipe.terms]
    sources: dict[Any, list[int]] = {name: [] for name in recipe.sources}
    for t, term in enumerate(recipe.terms):
        for name in {name for own in term for name in columns_of(own, sources)}:
            sources[name].append(t)
    return Grouping(names, members, within if heredity else [[] for _ in sets], margins, sources)


def expand(parsed: Parsed, table: pd.DataFrame, markers: pd.DataFrame, heredity: bool, filled: bool) -> Expanded:
    """Learn the knots and levels, and make the variables."""
    recipe = _recipe(parsed, parsed.terms, table, parsed.columns(table, response=False), filled)
    notices = list(parsed.notices)
    if holes := [name for name, own in recipe.sources.items() if own.fill is not None and table[name].isna().any()]:
        count = int(table[holes].isna().to_numpy().sum())
        notices.append(f"Filled {count} missing values with their column's mean, in {listing(holes)}.")
    frame = recipe.clean(table)
    matrix = recipe.learn(frame)
    values = _finite(recipe.variables(matrix, table.index))
    sizes = [len(own.columns) for own in matrix.model_spec.structure[int(parsed.intercept) :]]
    recipe.unsteady = recipe.dependent_terms(frame)
    if not recipe.unsteady:
        probed = recipe.with_typical_row(frame.iloc[:1])
        recipe.probe = recipe.variables(recipe.evaluate(probed), probed.index).iloc[-1].to_numpy()
    return Expanded(values, markers, _grouping(recipe, sizes, heredity), recipe, notices)
