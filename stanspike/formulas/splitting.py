"""Split a formula into terms and factors. formulaic reads the operators; the code between them is kept from it, as it
rewrites names in backticks and takes ``^`` for Python's.
"""

import re
from itertools import pairwise
from typing import Any

from ..runtime.errors import InputError
from . import syntax

#: A factor's text, and whether it is code rather than a column's name.
Factor = tuple[str, bool]
Side = list[list[Factor]]


def _unreadable(text: str, reason: str) -> InputError:
    reason = re.sub(r"\x1b\[[\d;]*m", "", reason).replace("\n\n", " ")
    return InputError(f"The formula {text!r} cannot be read: {reason}{_hint(text)}")


def _hint(text: str) -> str:
    if "|" in text:
        return " For (1 | label), use clusters=."
    if re.search(r"\w\$\w", text):
        return " Name a column alone, without its table."
    if re.search(r"[<>]|[=!]=", text):
        return " Write a comparison inside I()."
    return ""


def _tokens(text: str) -> list[Any]:
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos import tokenize

    try:
        return list(tokenize(text))
    except FormulaicError as error:
        raise _unreadable(text, str(error)) from None


def _masked(text: str) -> tuple[str, dict[str, str]]:
    """The formula with a call in place of each piece of code, and the code that each call stands for."""
    stand_ins: dict[str, str] = {}
    for token in reversed(_tokens(text)):
        if token.kind is token.Kind.PYTHON:
            stand_in = stand_ins.setdefault(syntax.normalized(token.token), f"_code_{len(stand_ins)}_()")
            start = text.index(token.token, token.source_start)
            text = text[:start] + stand_in + text[start + len(token.token) :]
    return text, {stand_in: code for code, stand_in in stand_ins.items()}


def sides(text: str, available: list[str]) -> tuple[Side, Side]:
    """The terms on the left and on the right. A dot stands for the ``available`` columns."""
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    masked, codes = _masked(text)
    try:
        parsed: Any = Formula(masked, _context={"__formulaic_variables_available__": available})
    except (FormulaicError, SyntaxError) as error:
        reason = re.sub(r"_code_\d+_\(\)", lambda match: codes.get(match[0], match[0]), str(error))
        raise _unreadable(text, reason) from None
    if not all(isinstance(getattr(parsed, side, None), SimpleFormula) for side in ("lhs", "rhs")):
        raise InputError(f"The formula must be 'response ~ terms', not {text!r}.{_hint(text)}")

    def factors(term: Any) -> list[Factor]:
        return [(codes.get(own.expr, own.expr), own.eval_method.value != "lookup") for own in term.factors]

    return [factors(term) for term in parsed.lhs], [factors(term) for term in parsed.rhs]


def idle_powers(text: str) -> list[str]:
    """A notice for each ``x^2`` outside ``I()``, where it crosses x with itself and so does nothing."""
    notices = []
    for base, operator in pairwise(_tokens(text)):
        is_factor = base.kind in (base.Kind.NAME, base.Kind.PYTHON) and base.token != "."
        if is_factor and operator.kind is operator.Kind.OPERATOR and operator.token in ("^", "**"):
            notices.append(
                f"In a formula, a power of {base.token!r} is that term itself. For its square, write I(x^2) or "
                "poly(x, 2)."
            )
    return notices
