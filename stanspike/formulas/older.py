"""Bring the recipe of release d987772, from a file or a pickle, up to date."""

import ast
import re
from typing import Any

from . import syntax


def _sanitized(call: ast.Call) -> str:
    """A call as formulaic spells it, with an underscore for each mark in a column's name."""
    tree = syntax.parse(ast.unparse(call))
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and not syntax.name_of(node).isidentifier():
            node.id = re.sub(r"\W|^(?=\d)", "_", syntax.name_of(node))
        elif isinstance(node, ast.Name):
            node.id = syntax.name_of(node)
    return ast.unparse(tree)


def states_by_call(terms: list[Any], states: dict[str, Any]) -> dict[str, Any]:
    """Calls that shared a state each get it, since the fit's coefficients belong to the columns that it made."""
    trees = [syntax.parse(text) for term in terms for text, is_code in term if is_code]
    calls = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Call)]
    return {ast.unparse(call): states[_sanitized(call)] for call in calls if _sanitized(call) in states}
