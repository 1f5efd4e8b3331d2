"""What a formula from a saved file may say. A formula is Python, so one that says more is never evaluated."""

import ast
import re
from collections.abc import Collection
from functools import cache, partial
from typing import Any

import numpy as np

from . import syntax

TRANSFORMS = ("C", "I", "bs", "cc", "cr", "poly", "center", "scale", "standardize")
NUMPY = (
    *("log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "square", "cbrt", "power", "abs", "sign"),
    *("sin", "cos", "tan", "tanh", "arcsin", "arcsinh", "floor", "ceil", "minimum", "maximum", "clip", "where"),
)
CONTRASTS = ("treatment", "sum", "helmert", "diff", "poly", "SAS")
_PATSY = syntax.CONTRAST_CLASSES
_CALLS = {*TRANSFORMS, *NUMPY, *_PATSY, *(f"np.{own}" for own in NUMPY), *(f"contr.{own}" for own in CONTRASTS)}
_VALUES = {*_PATSY, *(f"contr.{own}" for own in CONTRASTS), "np.pi", "np.e"}
_PLAIN = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple, ast.operator, ast.unaryop, ast.cmpop, ast.Load)
_QUOTED = re.compile(r"""["'`\\\n\r]""")  # text that could end a quotation is never taken from a file


@cache
def functions() -> dict[str, Any]:
    """The names that every formula has. Splines go on past the data, as R's do."""
    from formulaic import transforms

    spline = transforms.stateful_transform(partial(transforms.basis_spline, extrapolation="extend"))
    return transforms.TRANSFORMS | {"np": np, "bs": spline} | {name: getattr(np, name) for name in NUMPY}


def beyond_the_list(code: str, columns: Collection[str], summaries: Collection[str]) -> str | None:
    """The first part of a factor's code that is not a column, a constant, arithmetic or a listed call. The
    ``summaries`` are constants, as their values are kept and their code is not run.
    """
    waiting: list[ast.AST] = [syntax.parse(code)]
    while waiting:
        node = waiting.pop()
        if isinstance(node, ast.expr) and ast.unparse(node) in summaries:
            continue
        if isinstance(node, ast.Call):
            if ast.unparse(node.func) not in _CALLS or any((own.arg or "_").startswith("_") for own in node.keywords):
                return ast.unparse(node)
            waiting += [*node.args, *(own.value for own in node.keywords)]
        elif isinstance(node, _PLAIN):
            waiting += ast.iter_child_nodes(node)
        elif isinstance(node, ast.Constant):
            if isinstance(node.value, bytes) or _QUOTED.search(str(node.value)):
                return ast.unparse(node)
        elif isinstance(node, ast.Name) and syntax.name_of(node) in columns:
            continue
        elif ast.unparse(node) not in _VALUES:
            return ast.unparse(node)
    return None
