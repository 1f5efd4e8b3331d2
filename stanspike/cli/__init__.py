"""The ``stanspike`` command. Results go to standard output; progress, notices and errors to standard error."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence

from ..runtime.errors import InputError, StanspikeWarning, UnusableNumbaError
from ..runtime.version import __version__
from . import check, compile, demo, finemap, graph, options, pca, predict, regress
from .messages import Messages, in_flags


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
    arguments.messages = Messages()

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
            warnings.showwarning = arguments.messages.show_warning
            options.check_outputs(arguments)
            return arguments.run(arguments)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (InputError, OSError) as error:
        print(f"error: {in_flags(error)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted before there was anything to report.", file=sys.stderr)
        return 130
