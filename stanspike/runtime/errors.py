"""The errors and warnings that users see, and checks of single arguments."""

import difflib
import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from pathlib import Path
from sys import _getframe
from typing import Any

_PACKAGE = str(Path(__file__).parents[1])


class InputError(ValueError):
    """The data or an argument cannot be used; the message names the place."""


class UnusableNumbaError(ImportError):
    """The installed numba cannot compile the kernels; the message says what to do."""


class StanspikeWarning(UserWarning):
    """Something about the data or the result that the user should know."""


class ConvergenceWarning(StanspikeWarning):
    """The result cannot be trusted to the stated tolerance."""


class ModelWarning(StanspikeWarning):
    """The data do not follow the model, so the probabilities may be wrong however well they were computed."""


_held = ContextVar("held", default=False)


@contextmanager
def without_warnings() -> Iterator[None]:
    """For one of many fits, whose results keep what they would have said. It affects this thread only."""
    token = _held.set(True)
    try:
        yield
    finally:
        _held.reset(token)


def warn(message: str, category: type[Warning] = StanspikeWarning) -> None:
    """Warn from the first frame outside this package."""
    if _held.get():
        return
    frame, level = _getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(names: Iterable[Any], most: int = 5) -> str:
    """Quote the first few names and count the rest."""
    names = list(names)
    shown = ", ".join(repr(str(name)) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def suggestion(name: Any, known: Iterable[Any]) -> str:
    """A sentence proposing the nearest known name, or nothing."""
    by_key = {str(option).casefold(): str(option) for option in known}
    close = difflib.get_close_matches(str(name).casefold(), by_key, n=1)
    return f" Did you mean {by_key[close[0]]!r}?" if close else ""


def check_choice(name: str, value: Any, options: Iterable[str]) -> str:
    options = list(options)
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {listing(options, 20)}, not {value!r}.{suggestion(value, options)}")
    return value


def check_positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive, finite number, not {value!r}.")
    return float(value)


def check_fraction(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {value!r}.")
    return float(value)


def check_count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)
