"""What is known of a column that a formula reads, and the form in which its code gets it."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..frames import cells
from ..runtime.errors import InputError
from . import syntax

_FEW_VALUES = 8  # a column with no more than these is drawn at each of them
_MATCHING_METHODS = ("isin", "eq", "ne", "map", "replace")


@dataclass
class Source:
    typical: Any  # its median, or its commonest level
    points: list[Any]  # its levels or few values; else its least and greatest
    continuous: bool
    coded: bool = False  # whether it holds numbers that C() reads as levels
    fill: float | None = None  # what stands in for a missing value
    values: list[Any] | None = None  # the number or truth value that each level spells, if all do
    textual: bool = True  # whether the table held those levels as text
    ordered: bool = False

    def served(self, column: pd.Series, kind: type | None) -> pd.Series:
        """The column as the table held it, or as the ``kind`` of constant that the code compares it with."""
        if self.values is None:
            is_truth = kind is bool and cells.is_plain_number(column.dtype) and column.isin([0, 1]).all()
            return column.astype(bool) if is_truth else column.copy()
        if kind is str or (kind is None and self.textual):
            return column.copy()
        if kind is bool and set(self.values) <= {0, 1}:
            return column.cat.rename_categories([bool(own) for own in self.values])
        if kind is float:
            return column.cat.rename_categories([int(own) if isinstance(own, bool) else own for own in self.values])
        return column.cat.rename_categories(self.values)


def _spelled(levels: list[str]) -> list[Any] | None:
    if set(levels) <= {"False", "True"}:
        return [level == "True" for level in levels]
    numbers = pd.to_numeric(pd.Series(levels), errors="coerce")
    if numbers.isna().any() or not numbers.is_unique:
        return None
    if numbers.dtype.kind in "iu":
        return numbers.tolist()
    return [float(level) for level in levels]  # pandas may round the last digit otherwise


def of_categories(series: pd.Series, levels: list[str]) -> Source:
    declared = isinstance(series.dtype, pd.CategoricalDtype)
    return Source(
        typical=cells.labels(series).mode().iloc[0],
        points=levels,
        continuous=False,
        values=_spelled(levels),
        textual=isinstance(series.dropna().iloc[0], str),
        ordered=declared and bool(series.cat.ordered),
    )


def of_numbers(series: pd.Series, coded: bool, filled: bool) -> Source:
    values = cells.numbers(series, f"Column {series.name!r}", " Correct it, or declare it categorical.")
    values = np.sort(values[~np.isnan(values)])
    if len(values) == 0:
        raise InputError(f"Column {series.name!r} has only missing values. Leave it out.")
    distinct = np.unique(values)
    continuous = len(distinct) > _FEW_VALUES and not coded
    points = distinct[[0, -1]] if continuous else distinct
    fill = float(values.mean()) if filled and not coded else None
    return Source(float(values[len(values) // 2]), points.tolist(), continuous, coded, fill)


def _kind_of(node: ast.expr | None) -> type | None:
    """``str``, ``bool`` or ``float``: that of a constant, of the first in a list, or of a dict's first key."""
    if isinstance(node, ast.Constant):
        return {str: str, bool: bool, int: float, float: float}.get(type(node.value))
    if isinstance(node, ast.UnaryOp):
        return _kind_of(node.operand)
    if isinstance(node, ast.List | ast.Tuple | ast.Set) and node.elts:
        return _kind_of(node.elts[0])
    if isinstance(node, ast.Dict) and node.keys:
        return _kind_of(node.keys[0])
    return None


def _kind_of_levels(call: ast.Call) -> type | None:
    """Of the ``levels=`` in a call of C, or else of the reference level in its contrast."""
    keywords = {own.arg: own.value for own in call.keywords}
    if "levels" in keywords:
        return _kind_of(keywords["levels"])
    contrast = call.args[1] if len(call.args) > 1 else keywords.get("contrasts")
    if not isinstance(contrast, ast.Call) or ast.unparse(contrast.func) not in ("Treatment", "contr.treatment"):
        return None
    kind = _kind_of(next(iter([*contrast.args, *(own.value for own in contrast.keywords)]), None))
    return None if kind is bool else kind  # True finds the level 1 as it is


def _uses(node: ast.AST) -> Iterator[tuple[ast.expr, type | None]]:
    if isinstance(node, ast.Compare):
        yield node.left, _kind_of(node.comparators[0])
        yield node.comparators[0], _kind_of(node.left)
    elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Invert):
        yield node.operand, bool
    elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr):
        yield node.left, bool
        yield node.right, bool
    elif isinstance(node, ast.Call) and node.args:
        if syntax.is_call_of(node, "C"):
            yield node.args[0], _kind_of_levels(node)
        elif isinstance(node.func, ast.Attribute) and node.func.attr in _MATCHING_METHODS:
            yield node.func.value, _kind_of(node.args[0])


def kinds_wanted(tree: ast.expr) -> dict[ast.expr, type]:
    """For each operand that is matched with constants, their kind. A file's codes are read as text and a frame's may be
    numbers, so ``k == 2`` and ``k == '2'`` must both find the level.
    """
    return {operand: kind for node in ast.walk(tree) for operand, kind in _uses(node) if kind is not None}
