"""The library's warnings as the command shows them: in flags, and once on a terminal."""

import re
import sys
from typing import Any

_FLAGS = {
    "frequencies=True": "--frequencies",
    "scale=True": "--scale",
    "normal_scores=True": "--normal-scores",
    "as cov=": "with --covariance",
    "as n=": "as --n",
    "with n=": "and --n ",
    "keep_ambiguous=True": "--keep-ambiguous",
    "its panel_size": "its --panel-size",
    "with columns=": "with --columns",
    "so n must": "so --n must",
    "max_steps": "--max-steps",
    "max_size": "--max-size",
    "n_components": "--components",
    "offset= too (0 for none)": "--offset",
    "as offset=": "as --offset",
    "and trials=": "and --trials",
    "and event=": "and --event",
    "declare the column categorical": "use --categorical or --exclude",
}


def _as_flag(match: re.Match[str]) -> str:
    return f"--{match[1].replace('_', '-')} {match[2]}".strip()


def in_flags(message: Any) -> str:
    """The library's advice, with its arguments spelled as flags."""
    text = re.sub(r"\b(missing|method|family|slab|runner|temperature|noise|ordered)='(\w+)'", r"--\1 \2", str(message))
    text = re.sub(r"\b(clusters|time|sampling_weights|adjusted_for|temperature)=('[^']*'|\d+\.\d+|\d*)", _as_flag, text)
    for argument, flag in _FLAGS.items():
        text = text.replace(argument, flag)
    return text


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
