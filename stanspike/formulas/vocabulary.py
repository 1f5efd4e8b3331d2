"""What a formula from a saved file may say. A formula is Python, so one that says more is never evaluated."""

import ast
import re
from collections.abc import Collection
from functools import cache, partial
from typing import Any

import numpy as np

TRANSFORMS = ("C", "I", "bs", "cc", "cr", "poly", "center", "scale", "standardize")
NUMPY = (
    *("log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "square", "cbrt", "power", "abs", "sign"),
    *("sin", "cos", "tan", "tanh", "arcsin", "arcsinh", "floor", "ceil", "minimum", "maximum", "clip", "where"),
)
CONTRASTS = ("treatment", "sum", "helmert", "diff", "poly", "SAS")
_PATSY = ("Treatment", "Sum", "Helmert", "Diff", "Poly")
_CALLS = {*TRANSFORMS, *NUMPY, *_PATSY, *(f"np.{own}" for own in NUMPY), *(f"contr.{own}" for own in CONTRASTS)}
_VALUES = {*_PATSY, *(f"contr.{own}" for own in CONTRASTS), "np.pi", "np.e"}
_PLAIN = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple, ast.operator, ast.unaryop, ast.cmpop, ast.Load)
_QUOTED = re.compile(r"""["'`\\\n\r]""")  # formulaic pastes a call's text into code, between quotes


@cache
def functions() -> dict[str, Any]:
    """The names that every formula has, beyond formulaic's own. Splines go on past the data, as R's do."""
    from formulaic.transforms import basis_spline, stateful_transform

    spline = stateful_transform(partial(basis_spline, extrapolation="extend"))
    return {"np": np, "bs": spline} | {name: getattr(np, name) for name in NUMPY}


def parse(expression: str) -> tuple[ast.expr, dict[str, str]]:
    """A factor's code as formulaic will run it, and the column that each name in backticks stands for."""
    from formulaic.utils.code import sanitize_variable_names

    aliases: dict[str, str] = {}
    return ast.parse(sanitize_variable_names(expression, {}, aliases), mode="eval").body, aliases


def names_in(expression: str) -> tuple[list[str], list[str]]:
    """Those that are used as values, and those that are called or whose attributes are."""
    tree, aliases = parse(expression)
    nodes = list(ast.walk(tree))
    called = [own.func for own in nodes if isinstance(own, ast.Call)]
    found = [(aliases.get(own.id, own.id), own in called) for own in nodes if isinstance(own, ast.Name)]
    return [name for name, is_called in found if not is_called], [name for name, is_called in found if is_called]


def beyond_the_list(expression: str, columns: Collection[str]) -> str | None:
    """The first part of a factor's code that is not a column, a constant, arithmetic or a listed call."""
    tree, aliases = parse(expression)
    waiting: list[ast.AST] = [tree]
    while waiting:
        node = waiting.pop()
        if isinstance(node, ast.Call):
            if ast.unparse(node.func) not in _CALLS or any((own.arg or "_").startswith("_") for own in node.keywords):
                return ast.unparse(node)
            waiting += [*node.args, *(own.value for own in node.keywords)]
        elif isinstance(node, _PLAIN):
            waiting += ast.iter_child_nodes(node)
        elif isinstance(node, ast.Constant):
            if isinstance(node.value, bytes) or _QUOTED.search(str(node.value)):
                return ast.unparse(node)
        elif isinstance(node, ast.Name) and aliases.get(node.id, node.id) in columns:
            continue
        elif ast.unparse(node) not in _VALUES:
            return ast.unparse(node)
    return None
