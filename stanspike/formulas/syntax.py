"""A factor's code as a Python tree, and the part that each name plays in it.

A name between backticks stays one in the tree, backticks and all. So no two columns are ever spelled alike, and
``ast.unparse`` gives text that ``parse`` reads again.
"""

import ast
import re
from dataclasses import dataclass

import pandas as pd

from ..runtime.errors import InputError
from . import idioms

CONTRAST_CLASSES = ("Treatment", "Sum", "Helmert", "Diff", "Poly")
_MODULES = ("np", "contr")
_STRING = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
_QUOTED_NAME = re.compile(rf"{_STRING}|(`[^`]+`)")
_CARET = re.compile(rf"{_STRING}|`[^`]+`|(\^)")
_TESTS = ("isin", "between", "eq", "ne", "lt", "le", "gt", "ge")  # methods that give truth values
_DEEPEST = 250  # walking a tree takes three frames a level, of the thousand that Python allows


def _depth(tree: ast.AST) -> int:
    depth = 0
    level = [tree]
    while level:
        level = [child for node in level for child in ast.iter_child_nodes(node)]
        depth += 1
    return depth


def parse(code: str) -> ast.expr:
    quoted: dict[str, str] = {}

    def mask(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        stand_in = f"_quoted_name_{len(quoted)}_"
        quoted[stand_in] = match[1]
        return f" {stand_in} "

    try:
        tree = ast.parse(_QUOTED_NAME.sub(mask, code).strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        reason = getattr(error, "msg", error)
        raise InputError(f"The formula's {code!r} cannot be read: {reason}.{idioms.for_code(code)}") from None
    if _depth(tree) > _DEEPEST:
        raise InputError(f"The formula's {code[:40]!r}… is nested too deeply. Compute such a column in the table.")
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = quoted.get(node.id, node.id)
    return tree


def _is_truth(node: ast.expr) -> bool:
    if isinstance(node, ast.UnaryOp):
        return isinstance(node.op, ast.Invert)
    if isinstance(node, ast.BinOp):
        return isinstance(node.op, ast.BitAnd | ast.BitOr | ast.BitXor) and _is_truth(node.right)
    if isinstance(node, ast.Call):
        return isinstance(node.func, ast.Attribute) and node.func.attr in _TESTS
    return isinstance(node, ast.Compare)


def normalized(code: str) -> str:
    """The code in its one spelling. ``^`` becomes a power, as in R, unless a truth value follows it.

    That is done in the text, because Python binds ``^`` more loosely than ``+``.
    """
    carets = [node for node in ast.walk(parse(code)) if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)]
    carets.sort(key=lambda node: (node.right.lineno, node.right.col_offset))
    operators = iter(["^" if _is_truth(node.right) else "**" for node in carets])
    return ast.unparse(parse(_CARET.sub(lambda match: next(operators) if match[1] else match[0], code)))


def name_of(node: ast.Name) -> str:
    return node.id.strip("`")


def is_call_of(node: ast.AST, function: str) -> bool:
    return isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id == function


def _used_as_tool(node: ast.AST) -> list[ast.expr]:
    if isinstance(node, ast.Attribute):
        is_module = ast.unparse(node.value) in _MODULES or not hasattr(pd.Series, node.attr)
        return [node.value] if is_module else []
    if not isinstance(node, ast.Call):
        return []
    if not is_call_of(node, "C"):
        return [node.func]
    contrasts = [*node.args[1:], *(own.value for own in node.keywords)]
    return [node.func, *(own for own in contrasts if ast.unparse(own) in CONTRAST_CLASSES)]


def tools(tree: ast.expr) -> list[ast.Name]:
    """The names that stand for functions, modules and contrasts. Their place tells, so a column may share one."""
    used = [own for node in ast.walk(tree) for own in _used_as_tool(node)]
    return [own for own in used if isinstance(own, ast.Name) and not own.id.startswith("`")]


@dataclass
class Names:
    values: list[str]  # columns and constants
    tools: list[str]
    bound: list[str]  # by a lambda or a comprehension


def names_in(code: str) -> Names:
    tree = parse(code)
    called = tools(tree)
    names = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
    arguments = [node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)]
    return Names(
        values=[name_of(node) for node in names if node not in called],
        tools=[node.id for node in called],
        bound=arguments + [node.id for node in names if isinstance(node.ctx, ast.Store)],
    )


def coded_column(code: str) -> str | None:
    """The k of ``C(k, ...)``."""
    tree = parse(code)
    if isinstance(tree, ast.Call) and is_call_of(tree, "C") and tree.args and isinstance(tree.args[0], ast.Name):
        return name_of(tree.args[0])
    return None
