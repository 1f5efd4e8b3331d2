"""The library's warnings as the command shows them: in flags, and once on a terminal."""

import re
import sys
from typing import Any

from ..specification.options import BY_ROW, DECLARED, flag_of

#: The arguments of the other functions that have a flag of their name.
_OTHER_ARGUMENTS = ("slab", "noise", "ordered", "scale", "normal_scores", "keep_ambiguous", "columns", "n")
_ARGUMENT = re.compile(rf"\b({'|'.join([*DECLARED, *_OTHER_ARGUMENTS])})=('[^']*'|\d+\.\d+|\d+|True\b)?")
#: What the library says otherwise than as an argument of its flag's name.
_PHRASES = {
    "as cov=": "with --covariance",
    "its panel_size": "its --panel-size",
    "so n must": "so --n must",
    "max_steps": "--max-steps",
    "max_size": "--max-size",
    "n_components": "--components",
    "offset= too (0 for none)": "--offset",
    "declare the column categorical": "use --categorical or --exclude",
}


def _as_flag(match: re.Match[str]) -> str:
    """A choice loses its quotes. A column's name keeps them, as it may have spaces."""
    name, value = match.groups()
    if value is None or value == "True":
        return flag_of(name)
    if name not in BY_ROW:
        value = value.strip("'")
    return f"{flag_of(name)} {value}"


def in_flags(message: Any) -> str:
    """The library's words, with its arguments spelled as flags."""
    text = str(message)
    for phrase, replacement in _PHRASES.items():
        text = text.replace(phrase, replacement)
    return _ARGUMENT.sub(_as_flag, text)


class Messages:
    """One command's warnings. Each goes to standard error as it arises, so that a long run can be stopped."""

    def __init__(self) -> None:
        self._shown: list[str] = []

    def show_warning(self, message: Any, *_: Any, **__: Any) -> None:
        self._shown.append(str(message))
        print(f"warning: {in_flags(message)}", file=sys.stderr)

    def edited(self, text: str, remarks: list[Any]) -> str:
        """A printed result with its remarks in flags, and without those that its reader has just seen."""
        one_screen = sys.stdout.isatty() and sys.stderr.isatty()
        for remark in remarks:
            if one_screen and any(remark.sentence in message for message in self._shown):
                replacement = ""
            else:
                replacement = "\n" + remark._replace(sentence=in_flags(remark.sentence)).printed
            text = text.replace(f"\n{remark.printed}", replacement, 1)
        return text
