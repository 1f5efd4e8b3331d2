"""Run a factor's code on a table.

formulaic's evaluator is not used: it looks columns up before functions, and files a transformation's state under a
name stripped of its punctuation, which two columns can share.
"""

import ast
import builtins
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..runtime.errors import InputError
from ..runtime.quiet import ignoring
from . import idioms, syntax, vocabulary
from .columns import Source, kinds_wanted


@dataclass
class Evaluator:
    sources: Mapping[str, Source]
    context: Mapping[str, Any]  # the caller's functions and constants
    states: dict[str, Any]  # by call; a transformation fills in its own when it first runs
    summaries: Mapping[str, Any]  # by expression: values that stand in for it

    def __call__(self, code: str, frame: pd.DataFrame) -> Any:
        tree = syntax.parse(code)
        try:
            binder = _Binder(self, tree, frame.reset_index(drop=True))
            bound = ast.fix_missing_locations(ast.Expression(binder.visit(tree)))
            with np.errstate(all="ignore"), ignoring():
                return eval(compile(bound, "<formula>", "eval"), binder.names)
        except Exception as error:  # the code is the user's, and may raise anything
            raise InputError(
                f"The formula's {code} cannot be evaluated ({type(error).__name__}: {error}).{idioms.for_code(code)}"
            ) from error

    def meaning(self, name: str) -> Any:
        """Of a name that is not a column."""
        for known in (vocabulary.functions(), self.context, vars(builtins)):
            if name in known:
                return known[name]
        raise NameError(f"{name!r} is not known")

    def with_state(self, call: str, function: Callable[..., Any]) -> Callable[..., Any]:
        if getattr(function, "__is_stateful_transform__", False):
            return partial(function, _state=self.states.setdefault(call, {}))
        return function


class _Binder(ast.NodeTransformer):
    """Rewrites a tree so that each name has one meaning, which is in ``names``."""

    def __init__(self, evaluator: Evaluator, tree: ast.expr, frame: pd.DataFrame) -> None:
        self.evaluator = evaluator
        self.frame = frame
        self.tools = syntax.tools(tree)
        self.kinds = kinds_wanted(tree)
        self.local = syntax.names_in(ast.unparse(tree)).bound
        self.names: dict[str, Any] = {}

    def standing_for(self, value: Any) -> ast.Name:
        name = f"<{len(self.names)}>"  # which no code can spell
        self.names[name] = value
        return ast.Name(name, ast.Load())

    def visit(self, node: ast.AST) -> Any:
        summaries = self.evaluator.summaries
        if summaries and isinstance(node, ast.expr) and ast.unparse(node) in summaries:
            return self.standing_for(summaries[ast.unparse(node)])
        return super().visit(node)

    def visit_Name(self, node: ast.Name) -> ast.Name:
        name = syntax.name_of(node)
        is_column = name in self.evaluator.sources and node not in self.tools
        if node.id in self.local:
            if is_column:  # outside the lambda that binds it
                self.names[name] = self.evaluator.sources[name].served(self.frame[name], None)
            return node
        if is_column:
            return self.standing_for(self.evaluator.sources[name].served(self.frame[name], self.kinds.get(node)))
        return self.standing_for(self.evaluator.meaning(name))

    def visit_Call(self, node: ast.Call) -> ast.Call:
        with_state = self.standing_for(partial(self.evaluator.with_state, ast.unparse(node)))
        self.generic_visit(node)
        node.func = ast.Call(with_state, [node.func], [])
        return node


def as_array(values: Any) -> np.ndarray:
    """What a factor's code gave, with a row for each of the table's."""
    values = getattr(values, "__wrapped__", values)
    if isinstance(values, dict):
        return np.column_stack([as_array(own) for key, own in values.items() if not str(key).startswith("__")])
    return np.asarray(values)
