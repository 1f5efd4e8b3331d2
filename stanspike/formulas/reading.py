"""Read a formula against a table."""

import builtins
import re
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
from . import vocabulary
from .recipe import Factor, Recipe, Source, columns_of

_MOST_LEVELS = 1000
_FEW_VALUES = 8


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


def _sides(text: str, available: list[str]) -> tuple[list[list[Factor]], list[list[Factor]]]:
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    hint = " For (1 | label), use clusters=." * ("|" in text)
    try:
        parsed: Any = Formula(text, _context={"__formulaic_variables_available__": available})
    except (FormulaicError, SyntaxError) as error:
        reason = re.sub(r"\x1b\[[\d;]*m", "", str(error)).replace("\n\n", " ")
        raise InputError(f"The formula {text!r} cannot be read: {reason}{hint}") from None
    sides = [getattr(parsed, side, None) for side in ("lhs", "rhs")]
    if not all(isinstance(own, SimpleFormula) for own in sides):
        raise InputError(f"The formula must be 'response ~ terms', not {text!r}.{hint}")
    left, right = (
        [[(own.expr, own.eval_method.value != "lookup") for own in term.factors] for term in side or ()]
        for side in sides
    )
    return left, right


def _resolve(factor: Factor, table: pd.DataFrame, scope: Mapping[str, Any]) -> dict[str, Any]:
    """The caller's names that a factor uses. Data must come from the table, so that no stray variable is read."""
    from formulaic.transforms import TRANSFORMS

    text, is_code = factor
    values, called = vocabulary.names_in(text) if is_code else ([text], [])
    context = {}
    for name in [*called, *(own for own in values if own not in table.columns)]:
        if name == "Q":
            raise InputError(f"Write an unusual column name between backticks, not as {text}.")
        if is_code and (name in TRANSFORMS or name in vocabulary.functions()):
            continue
        own = scope.get(name, getattr(builtins, name, None) if name in called else None)
        if not is_code or own is None or (hasattr(own, "shape") and own.shape[:1] == (len(table),)):
            if name in called:
                hint = " Put the time on the left, and give event=." if name == "Surv" else ""
                raise InputError(f"The formula calls {name!r}, which is not known.{suggestion(name, TRANSFORMS)}{hint}")
            place = f" in {text}" * is_code
            raise InputError(
                f"The formula names {name!r}{place}, which is not a column.{suggestion(name, table.columns)}"
            )
        context[name] = own
    return context


def parse(text: Any, table: pd.DataFrame, reserved: Collection[str], scope: Mapping[str, Any]) -> Parsed:
    """A dot stands for the columns that are not ``reserved``, nor dates or identifiers."""
    if not isinstance(text, str):
        raise InputError(f"formula must be text such as 'y ~ a + b', not a {type(text).__name__}.")
    left, right = _sides(text, available := [name for name in table.columns if name not in reserved])
    notices: list[str] = []
    if right != _sides(text, [])[1]:
        rest = table[available].drop(columns=[name for own in left for name in columns_of(own[0], available)])
        left, right = _sides(text, [str(name) for name in Schema.learn(rest, notices).columns])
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


def _source(series: pd.Series, levels: list[str] | None, coded: bool, filled: bool) -> Source:
    if levels is not None:
        return Source(cells.labels(series).mode().iloc[0], levels, False)
    values = cells.numbers(series, f"Column {series.name!r}", " Correct it, or declare it categorical.")
    if len(values := np.sort(values[~np.isnan(values)])) == 0:
        raise InputError(f"Column {series.name!r} has only missing values. Leave it out.")
    distinct = np.unique(values)
    continuous = len(distinct) > _FEW_VALUES and not coded
    points = distinct[[0, -1]] if continuous else distinct
    fill = float(values.mean()) if filled and not coded else None
    return Source(float(values[len(values) // 2]), points.tolist(), continuous, coded, fill)


def _recipe(parsed: Parsed, terms: list[list[Factor]], table: pd.DataFrame, names: list[str], filled: bool) -> Recipe:
    levels = {name: own for name in names if (own := _levels(table[name], name)) is not None}
    codes = {text[2:-1].partition(",")[0].strip("`") for term in terms for text, _ in term if text.startswith("C(")}
    sources = {name: _source(table[name], levels.get(name), name in codes, filled) for name in names}
    schema = Schema(list(names), True, dict(levels.items()))
    return Recipe(parsed.text, terms, parsed.intercept, schema, sources, context=parsed.context)


def _finite(matrix: Any, rows: pd.Index, first: int) -> pd.DataFrame:
    names = list(matrix.model_spec.column_names)[first:]
    values = np.asarray(matrix, dtype=float)[:, first:]
    for i, j in np.argwhere(~np.isfinite(values))[:1]:
        place = cells.place(pd.Series(0, rows), i)
        raise InputError(f"{names[j]} is {values[i, j]} in {place}. Change the formula, or leave such rows out.")
    return pd.DataFrame(values, rows, names, copy=False)


def response(parsed: Parsed, table: pd.DataFrame) -> pd.Series:
    text, is_code = parsed.response
    if not is_code:
        return table[text]
    recipe = _recipe(parsed, [[parsed.response]], table, parsed.columns(table, response=True), False)
    recipe.intercept = False
    values = _finite(recipe.evaluate(recipe.clean(table)), table.index, 0)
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
    names: list[Any] = [":".join(text for text, _ in term) for term in recipe.terms]
    sources: dict[Any, list[int]] = {name: [] for name in recipe.sources}
    for t, term in enumerate(recipe.terms):
        for name in {name for own in term for name in columns_of(own, sources)}:
            sources[name].append(t)
    return Grouping(names, members, within if heredity else [[] for _ in sets], margins, sources)


def expand(parsed: Parsed, table: pd.DataFrame, markers: pd.DataFrame, heredity: bool, filled: bool) -> Expanded:
    """Learn the knots and levels, and make the variables."""
    recipe = _recipe(parsed, parsed.terms, table, parsed.columns(table, response=False), filled)
    notices, first = list(parsed.notices), int(parsed.intercept)
    if holes := [name for name, own in recipe.sources.items() if own.fill is not None and table[name].isna().any()]:
        count = int(table[holes].isna().to_numpy().sum())
        notices.append(f"Filled {count} missing values with their column's mean, in {listing(holes)}.")
    matrix = recipe.evaluate(frame := recipe.clean(table))
    values, spec = _finite(matrix, table.index, first), matrix.model_spec
    recipe.states = dict(spec.transform_state)
    recipe.categories = {
        name: own["categories"] for name, (_, own) in spec.encoder_state.items() if "categories" in own
    }
    grouping = _grouping(recipe, [len(own.columns) for own in spec.structure[first:]], heredity)
    if any(is_code and text in recipe.categories for text, is_code in recipe.factors):
        recipe.evaluate(frame)  # refuses a value outside the levels, which formulaic would code as the reference
    middle = len(frame) // 2
    again = np.asarray(recipe.evaluate(pd.concat([frame.iloc[[middle]], recipe.clean(recipe.typical())])), dtype=float)
    moved = ~np.isclose(again[0, first:], values.iloc[middle].to_numpy(), 1e-7, 1e-10)
    recipe.probe, recipe.unsteady = (
        again[1, first:],
        [str(grouping.names[t]) for t in np.unique(grouping.term_of[moved])],
    )
    return Expanded(values, markers, grouping, recipe, notices)
