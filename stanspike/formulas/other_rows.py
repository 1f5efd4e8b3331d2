"""Code whose value in a row depends on the other rows.

A summary of a column, such as ``x.median()``, is computed once from the training rows and kept. Any other dependence,
as of a rank, is found by trial, and stops predictions.
"""

import ast
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..runtime.errors import InputError
from . import syntax
from .evaluation import Evaluator, as_array

_LONGEST_SUMMARY = 100  # enough for percentiles; more would be the data themselves
_SPREAD_ROWS = 8  # tried alone, besides the extreme ones
_ROUNDING = 1e-9  # as a share of a factor's largest value
_NOT_EXPRESSIONS = (ast.Slice, ast.Starred, ast.keyword)
_SIZED = ("np.zeros", "np.ones", "np.full")  # in np.zeros(len(x)), the length is that of the rows at hand
_OWN_SCOPES = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp, ast.JoinedStr)


def _is_summary(value: Any, rows: int) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "biuf" and value.size <= _LONGEST_SUMMARY and rows not in value.shape
    return isinstance(value, int | float | str | np.integer | np.floating | np.bool_)


def _parts(node: ast.AST) -> Iterator[ast.expr]:
    for child in ast.iter_child_nodes(node):
        if isinstance(child, _NOT_EXPRESSIONS):
            yield from _parts(child)
        elif isinstance(child, ast.expr) and not isinstance(child, _OWN_SCOPES):
            yield child


def summaries_in(code: str, evaluate: Evaluator, frame: pd.DataFrame) -> dict[str, Any]:
    """The largest parts of the code that read a column and give one value, or a few, for all the rows."""
    found = {}
    waiting = [syntax.parse(code)]
    while waiting:
        node = waiting.pop()
        text = ast.unparse(node)
        if isinstance(node, ast.Name) or not evaluate.sources.keys() & syntax.names_in(text).values:
            continue
        try:
            value = evaluate(text, frame)
        except InputError:  # which the whole code will raise too, if it runs this part
            continue
        if _is_summary(value, len(frame)):
            found[text] = value
        elif not (isinstance(node, ast.Call) and ast.unparse(node.func) in _SIZED):
            waiting += _parts(node)
    return found


def _extreme_rows(values: np.ndarray) -> list[int]:
    """Where a cap, a rank or a rare category would show."""
    column = values.reshape(len(values), -1)[:, 0]
    if column.dtype.kind not in "biuf":
        codes = pd.factorize(column, use_na_sentinel=False)[0]
        column = np.bincount(codes)[codes]
    return [int(column.argmin()), int(column.argmax())]


def _trials(columns: list[np.ndarray], count: int) -> Iterator[np.ndarray]:
    """Sets of rows. A row that is tried alone comes twice, as code never gets fewer than two."""
    rows = np.arange(count)
    spread = np.linspace(0, count - 1, _SPREAD_ROWS).astype(int).tolist()
    extreme = [row for column in columns for row in _extreme_rows(column)]
    for row in dict.fromkeys([*extreme, *spread]):
        yield np.array([row, row])
    yield rows[::-1]
    yield np.append(rows[::2], 0)


def _same(first: np.ndarray, second: np.ndarray, size: float) -> bool:
    if first.shape != second.shape:
        return False
    if first.dtype.kind in "biuf" and second.dtype.kind in "biuf":
        return np.allclose(first.astype(float), second.astype(float), rtol=0, atol=_ROUNDING * size, equal_nan=True)
    return pd.Series(first.ravel(), dtype=object).equals(pd.Series(second.ravel(), dtype=object))


def depends_on_other_rows(code: str, evaluate: Evaluator, frame: pd.DataFrame) -> bool:
    """Whether some rows get another value, or none, in other company or another order."""
    whole = as_array(evaluate(code, frame))
    if whole.ndim == 0:
        return False
    size = float(np.abs(whole[np.isfinite(whole)]).max(initial=0)) if whole.dtype.kind == "f" else 0.0
    read = [name for name in dict.fromkeys(syntax.names_in(code).values) if name in frame.columns]
    frame = frame[read]
    for rows in _trials([whole, *(frame[name].to_numpy() for name in read)], len(frame)):
        try:
            again = as_array(evaluate(code, frame.iloc[rows]))
        except InputError:
            return True
        if not _same(whole[rows], again, size):
            return True
    return False
