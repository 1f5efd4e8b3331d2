"""The ``stanspike`` command. Results go to standard output; progress, notices and errors to standard error."""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from ..runtime.errors import InputError, StanspikeWarning, UnusableNumbaError
from ..runtime.version import __version__
from . import check, compile, demo, finemap, graph, options, pca, predict, regress

_FLAGS = {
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


def _in_flags(message: Any) -> str:
    """The library's advice, with its arguments spelled as flags."""
    text = re.sub(r"\b(missing|method|family|slab|runner|temperature|noise|ordered)='(\w+)'", r"--\1 \2", str(message))
    text = re.sub(r"\b(clusters|time|sampling_weights|adjusted_for|temperature)=('[^']*'|\d+\.\d+|\d*)", _as_flag, text)
    for argument, flag in _FLAGS.items():
        text = text.replace(argument, flag)
    return text


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"warning: {_in_flags(message)}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0 on success, 1 if a check fails, 2 on bad input and 130 if interrupted."""
    parser = argparse.ArgumentParser(prog="stanspike", description="Which variables matter, and how sure can you be?")
    parser.add_argument("--version", action="version", version=f"stanspike {__version__}")
    commands = parser.add_subparsers(required=True, metavar="command")
    for module in (regress, finemap, graph, pca, predict, check, demo, compile):
        command = commands.add_parser(
            module.__name__.rpartition(".")[2], help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.configure(command)
        command.set_defaults(run=module.run)
    arguments = parser.parse_args(argv)

    try:
        from ..runtime.compiled import announcing_compilation
    except UnusableNumbaError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2

    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(), announcing_compilation():
            warnings.simplefilter("always", StanspikeWarning)
            warnings.showwarning = _show_warning
            options.check_outputs(arguments)
            return arguments.run(arguments)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (InputError, OSError) as error:
        print(f"error: {_in_flags(error)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted before there was anything to report.", file=sys.stderr)
        return 130
