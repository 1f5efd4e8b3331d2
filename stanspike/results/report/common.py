"""What every report has: the verdict, the failed checks and the prior's influence."""

from typing import Any

import pandas as pd

from ...runtime.files import PathLike, atomic_write
from ...runtime.version import __version__
from .. import plots
from ..page import Section, render

TOP = 15


def axes(height: float, rows: int = 1) -> Any:
    """Narrow figures stay legible on a phone."""
    from matplotlib.figure import Figure

    return Figure(figsize=(5, height), layout="constrained").subplots(rows)


def words(names: Any, most: int = 12) -> str:
    names = [str(name) for name in names]
    names = names if len(names) <= most else [*names[:most], f"{len(names) - most} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _verdict(result: Any, error: float) -> tuple[str, list[str]]:
    """The tone, and the answer with its reasons."""
    findings, misfits = result._verdict.findings, result._verdict.misfits
    if not result.converged:
        return "bad", ["No, not as it stands: the computation did not converge.", *result.warnings, *misfits]
    if misfits:
        return "bad", ["No, not as it stands: the data do not follow the model.", *misfits]
    if result.approximate:
        computation = "This is a fast approximation. Confirm it with the default method."
    elif result.method == "exact":
        computation = "Every possible model was evaluated."
    else:
        computation = (
            f"The computation converged, with a random error of {max(error, 0.001):.3f} or less in each probability."
        )
    if not findings:
        return "caution", ["With care: the model was not checked against the data.", computation]
    answer = "With care" if result.approximate else "Yes"
    lines = [f"{answer}: the model passed its checks against the data ({words(findings)}).", computation]
    return "caution" if result.approximate else "good", lines


def _failed_checks(result: Any) -> list[Section]:
    return [
        Section(f"Failed check: {name}", [own.problem], [plots.residuals(own.picture, axes(2.6)).figure])
        for name, own in result._verdict.failed.items()
        if own.picture is not None
    ]


def _trust(result: Any, error: float, moves: pd.DataFrame) -> Section:
    tone, lines = _verdict(result, error)
    shift = (moves["denser prior"] - moves["sparser prior"]).abs()
    if (shift > 0.2).any():
        lines.append(
            f"The prior matters for {words(moves.iloc[:, 0][shift > 0.2], 5)}: between a sparser and a denser one "
            f"the probability moves by up to {shift.max():.2f}."
        )
    elif len(moves):
        lines.append(
            f"The leading probabilities move by at most {max(shift.max(), 0.01):.2f} between a sparser and a denser "
            "prior."
        )
    lines += [
        *result.notes,
        "No check can see every way in which a model fails. The result shows association, not cause.",
    ]
    return Section("Can it be trusted?", lines, tone="caution" if tone == "good" and result.notes else tone)


def write_page(
    path: PathLike,
    title: str,
    result: Any,
    found: list[str],
    error: float,
    moves: tuple[str, pd.DataFrame],
    details: list[Section],
) -> None:
    doubted = not result.converged or bool(result._verdict.failed)
    sections = [
        _trust(result, error, moves[1]),
        Section("What was found", ["Taken at face value, which the warnings above advise against:"] * doubted + found),
        *_failed_checks(result),
        *details,
        Section("How much does the prior matter?", [moves[0]], tables=[moves[1]] * bool(len(moves[1]))),
    ]
    size = f"{result.info['n']:,.0f} observations; " if "n" in result.info else ""
    page = render(
        title, sections, f"{size}method {result.method}; seed {result.info['seed']}; stanspike {__version__}."
    )
    save_page(path, page)


def save_page(path: PathLike, page: str) -> None:
    with atomic_write(path) as stream:
        stream.write(page.encode("utf-8", "backslashreplace"))
