"""Options as a user would type them: as Python arguments, or as the command's flags."""

import shlex
from collections.abc import Mapping
from dataclasses import astuple, fields, is_dataclass
from typing import Any

import numpy as np

from .options import flag_of


def is_literal(value: Any) -> bool:
    """Whether it can be typed out. Data cannot: they stand as the option's name, or as a blank."""
    if value is None or isinstance(value, str | int | float | np.number):
        return True
    if isinstance(value, list | tuple):
        return all(map(is_literal, value))
    if isinstance(value, dict):
        return all(map(is_literal, [*value, *value.values()]))
    return False


def changed_fields(record: Any) -> dict[str, Any]:
    """Of a prior, or of a distribution in one."""
    changed = {}
    for own in fields(record):
        value = getattr(record, own.name)
        if not (is_literal(value) and value == own.default):
            changed[own.name] = value
    return changed


def as_argument(name: str, value: Any) -> str:
    if is_dataclass(value):
        inner = ", ".join(as_argument(*item) for item in changed_fields(value).items())
        return f"{name}=ss.{type(value).__name__}({inner})"
    if isinstance(value, np.generic):
        value = value.item()
    if is_literal(value):
        return f"{name}={value!r}"
    return f"{name}={name}"


def as_flags(name: str, value: Any) -> list[str]:
    """The words of a command line."""
    if name == "prior":
        return [word for item in changed_fields(value).items() for word in as_flags(*item)]
    if name == "groups":
        return [word for group, members in value.items() for word in ("--groups", f"{group}={_joined(members)}")]
    if isinstance(value, bool):
        return [flag_of(name)]
    if is_dataclass(value) and not isinstance(value, type):
        return [flag_of(name), _joined(astuple(value))]
    if is_literal(value):
        return [flag_of(name), _joined(value)]
    return [flag_of(name), name.upper()]


def _joined(value: Any) -> str:
    """Several values have commas between them, and one that holds a comma goes in double quotes."""
    if not isinstance(value, list | tuple):
        return str(value)
    return ",".join(f'"{own}"' if "," in str(own) else str(own) for own in value)


def command_line(options: Mapping[str, Any]) -> str:
    return shlex.join(word for item in options.items() for word in as_flags(*item))
