"""Print and save results."""

import sys
from argparse import Namespace
from typing import Any

from ..runtime.files import atomic_write


def _as_text(cell: Any) -> Any:
    """Spreadsheets run a cell that starts like a formula; a leading apostrophe keeps it text."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ")[:1] in tuple("=+-@\t\r") else cell


def write(table: Any, text: str, arguments: Namespace) -> None:
    """The highlights in ``text``, or the whole table, to standard output or to ``--output``."""
    form = arguments.format or arguments.default_format
    if arguments.output and not arguments.format:
        form = "json" if arguments.output.endswith(".json") else "csv"
    if form == "json":
        text = table.to_json(orient="records", double_precision=15, force_ascii=False)
    elif form == "csv":
        safe = {name: own.map(_as_text) for name, own in table.items() if own.dtype.kind == "O"}
        text = table.assign(**safe).to_csv(index=False, lineterminator="\n").removesuffix("\n")
    if arguments.output:
        with atomic_write(arguments.output) as stream:
            stream.write(f"{text}\n".encode())
    else:
        print(text)
        sys.stdout.flush()


def show(result: Any, table: Any, text: str, arguments: Namespace) -> int:
    """Write every output that was asked for, and return the exit status. Files come first, in case the pipe closes."""
    if arguments.save:
        result.save(arguments.save)
    if arguments.report:
        result.report(arguments.report, **({"fdr": arguments.fdr} if "fdr" in arguments else {}))
    write(table, arguments.messages.edited(text, result._remarks), arguments)
    return 0 if getattr(result, "finished", True) else 130


def _joined(names: list[Any]) -> str:
    return ", ".join(map(str, names))


def show_fit(fit: Any, arguments: Namespace) -> int:
    selected = _joined(fit._found(arguments.fdr)) or "none"
    lines = [repr(fit), "", f"Selected at a false discovery rate of {arguments.fdr:g}: {selected}"]
    if sets := fit.credible_sets():
        lines.append("95% credible sets: " + " ".join(f"{{{_joined(members)}}}" for members in sets))
    table = fit.summary().reset_index()
    if fit._terms is not None:
        table.insert(1, "term", fit.term_pip.index[fit._terms.term_of])
    return show(fit, table, "\n".join(lines), arguments)
