"""Print results."""

import sys
from argparse import Namespace
from typing import Any


def show(result: Any, table: Any, text: str, arguments: Namespace) -> int:
    """Print the highlights or the whole table, and return the exit status."""
    if arguments.format == "text":
        print(text)
    elif arguments.format == "json":
        print(table.to_json(orient="records", double_precision=15, force_ascii=False))
    else:
        table.to_csv(sys.stdout, index=False, lineterminator="\n")
    sys.stdout.flush()
    return 0 if result.finished else 130


def _joined(names: list[Any]) -> str:
    return ", ".join(map(str, names))


def show_fit(fit: Any, arguments: Namespace) -> int:
    selected = _joined(fit.selected(arguments.fdr)) or "none"
    lines = [repr(fit), "", f"Selected at a false discovery rate of {arguments.fdr:g}: {selected}"]
    if sets := fit.credible_sets():
        lines.append("95% credible sets: " + " ".join(f"{{{_joined(members)}}}" for members in sets))
    return show(fit, fit.summary().reset_index(), "\n".join(lines), arguments)
