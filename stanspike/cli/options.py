"""Flags that several commands share, and their translation into library arguments."""

import csv
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import stanspike as ss

from ..runtime.errors import InputError
from ..runtime.files import check_writable, is_stream
from ..specification.options import DECLARED, DEFAULTS, NAMES, RUN, flag_of, with_purpose

_INPUTS = ("file", "fit", "kinship", "panel", "correlation", "regions", "phenotypes", "covariates")
_COMPANIONS = {".bed": (".bim", ".fam"), ".pgen": (".pvar", ".psam")}


def names(text: str) -> list[str]:
    """Names joined by commas; one that holds a comma goes in double quotes."""
    return [name.strip() for row in csv.reader([text], skipinitialspace=True) for name in row if name.strip()]


def _number_or_pair(text: str) -> tuple[float, ...]:
    try:
        values = tuple(map(float, text.split(",")))
    except ValueError:
        values = ()
    if len(values) not in (1, 2):
        raise ArgumentTypeError(f"expected a number, or two joined by a comma, not {text!r}")
    return values


def add_prior(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("prior (what is not given is learned)")
    group.add_argument(
        "--inclusion", type=_number_or_pair, metavar="Q|A,B", help="a probability, or a Beta prior on it"
    )
    group.add_argument("--slab", default="independent", choices=["independent", "g"])
    group.add_argument(
        "--slab-variance", type=_number_or_pair, metavar="V|A,B", help="v, or an inverse gamma prior on it"
    )
    group.add_argument("--noise-variance", type=float, metavar="S2")
    group.add_argument("--spike-precision", type=float, metavar="RHO", help="for the paper's own algorithms")
    group.add_argument("--max-size", type=int, metavar="S", help="the most variables in a model")


def prior(arguments: Namespace) -> Any:
    def field(values: tuple[float, ...] | None, distribution: Any) -> Any:
        return None if values is None else values[0] if len(values) == 1 else distribution(*values)

    return ss.Prior(
        field(arguments.inclusion, ss.Beta),
        arguments.slab,
        field(arguments.slab_variance, ss.InvGamma),
        arguments.noise_variance,
        arguments.max_size,
        arguments.spike_precision,
    )


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text  # "auto", or else refused by the library


#: How a flag's text is read, by what its declaration says that it takes. Anything else stays text.
_READERS: dict[str, Any] = {"COUNT": int, "NUMBER": float, "T": _number_or_word, NAMES: names}


def add_declared(group: Any, *chosen: str) -> None:
    """The flags of these options, where they have one. A flag that is not given leaves its option at None."""
    for name in chosen:
        declared = DECLARED[name]
        if not declared.help:
            continue
        if declared.takes:
            action = "extend" if declared.takes == NAMES else "store"
            reading = {"action": action, "type": _READERS.get(declared.takes), "metavar": declared.takes}
        else:
            reading = {"action": "store_const", "const": DEFAULTS[name] is not True}
        group.add_argument(flag_of(name), dest=name, help=declared.help, **reading)


def add_run(parser: ArgumentParser) -> Any:
    group = parser.add_argument_group(RUN)
    add_declared(group, *with_purpose(RUN))
    return group


def add_cluster(group: Any, parts: str) -> None:
    group.add_argument("--scheduler", metavar="ADDRESS", help=f"run the {parts} on this Dask cluster")
    group.add_argument("--checkpoint", metavar="DIR", help=f"keep finished {parts} here, and resume from them")


def cluster(address: str | None) -> AbstractContextManager[Any]:
    if address is None:
        return nullcontext()
    try:
        from distributed import Client

        return Client(address, timeout=10, set_as_default=False)
    except ImportError:
        raise InputError("--scheduler needs Dask: install stanspike with its extra [dask].") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None


def given(arguments: Namespace, *keys: str) -> dict[str, Any]:
    """The named flags that the user gave; the library's defaults stand for the rest."""
    return {key: getattr(arguments, key) for key in keys if getattr(arguments, key, None) is not None}


def run(arguments: Namespace) -> dict[str, Any]:
    return given(arguments, *with_purpose(RUN))


def add_table_output(parser: ArgumentParser, default: str = "text") -> Any:
    group = parser.add_argument_group("output")
    group.add_argument(
        "--format",
        choices=["text", "csv", "json"],
        help=f"csv and json hold the whole table (default: {default}; with --output, csv or json)",
    )
    group.add_argument("--output", metavar="FILE", help="write here, not to standard output")
    parser.set_defaults(default_format=default)
    return group


def add_output(parser: ArgumentParser, selection: bool = True) -> Any:
    group = add_table_output(parser)
    group.add_argument("--save", metavar="FILE", help="keep the result, for predict or stanspike.load")
    group.add_argument("--report", metavar="FILE", help="write a self-contained HTML page")
    if selection:
        group.add_argument(
            "--fdr", type=float, default=0.1, help="false discovery rate of the selection (default: 0.1)"
        )
    return group


def check_outputs(arguments: Namespace) -> None:
    """Refuse, before any sampling, what would otherwise fail at the end or overwrite an input."""
    flags = vars(arguments)
    if not 0 <= flags.get("fdr", 0) <= 1:
        raise InputError(f"--fdr must lie between 0 and 1, not {arguments.fdr}.")
    taken = {Path(flags[key]).resolve() for key in _INPUTS if flags.get(key)}
    taken |= {path.with_suffix(other) for path in taken for other in _COMPANIONS.get(path.suffix, ())}
    for flag in ("output", "save", "report", "graphml"):
        if flags.get(flag):
            if Path(flags[flag]).resolve() in taken and (Path(flags[flag]).is_file() or not is_stream(flags[flag])):
                raise InputError(f"--{flag} would overwrite {flags[flag]}, which this command also reads or writes.")
            taken.add(Path(flags[flag]).resolve())
            check_writable(flags[flag])
