"""What every report has: the verdict, the failed checks and the prior's influence."""

from typing import Any

import pandas as pd

from ...runtime.files import PathLike, atomic_write
from ...runtime.version import __version__
from .. import plots
from ..page import Section, render

TOP = 15  # variables or links in a table
MOST_ROWS = 50  # of a table that has no order of interest
_PRIOR_MATTERS = 0.2  # a probability that moves by more is named. It is a choice: 0.4 and 0.6 lead to other decisions
_MOST_SENSITIVE = 5  # named
_LEAST_ERROR = 0.001  # the last digits printed, so that neither reads as exactly 0
_LEAST_SHIFT = 0.01


def axes(height: float, rows: int = 1) -> Any:
    """Narrow figures stay legible on a phone."""
    from matplotlib.figure import Figure

    return Figure(figsize=(5, height), layout="constrained").subplots(rows)


def words(names: Any, most: int = 12) -> str:
    """A list as a sentence has it: "a, b and c", or "a, b and 7 more"."""
    names = [str(name) for name in names]
    if len(names) > most:
        names = [*names[:most], f"{len(names) - most} more"]
    parts = [", ".join(names[:-1]), *names[-1:]]
    return " and ".join(part for part in parts if part)


def counted(number: int, noun: str) -> str:
    """Such as "1 link" and "2,000 links"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _computation(result: Any, error: float) -> str:
    """A sentence on a computation that converged. ``error`` is the largest Monte Carlo error of a probability."""
    if result.approximate:
        return "This is a fast approximation. Confirm it with the default method."
    if result.method == "exact":
        return "Every possible model was evaluated."
    error = max(error, _LEAST_ERROR)
    return f"The computation converged, with a random error of {error:.3f} or less in each probability."


def _verdict(result: Any, error: float) -> tuple[str, list[str]]:
    """The tone, and the answer with its reasons."""
    findings = result._verdict.findings
    misfits = result._verdict.misfits
    if not result.converged:
        return "bad", ["No, not as it stands: the computation did not converge.", *result.warnings, *misfits]
    if misfits:
        return "bad", ["No, not as it stands: the data do not follow the model.", *misfits]
    computation = _computation(result, error)
    if not findings:
        return "caution", ["With care: the model was not checked against the data.", computation]
    passed = f"the model passed its checks against the data ({words(findings)})."
    if result.approximate:
        return "caution", [f"With care: {passed}", computation]
    return "good", [f"Yes: {passed}", computation]


def _failed_checks(result: Any) -> list[Section]:
    """A section for each failed check that has a picture."""
    return [
        Section(f"Failed check: {name}", [own.problem], [plots.residuals(own.picture, axes(2.6)).figure])
        for name, own in result._verdict.failed.items()
        if own.picture is not None
    ]


def _prior_influence(moves: pd.DataFrame) -> str:
    """A sentence on a table from ``sensitivity``, whose first column has the names."""
    shift = (moves["denser prior"] - moves["sparser prior"]).abs()
    sensitive = moves.iloc[:, 0][shift > _PRIOR_MATTERS]
    if len(sensitive):
        return (
            f"The prior matters for {words(sensitive, _MOST_SENSITIVE)}: between a sparser and a denser one "
            f"the probability moves by up to {shift.max():.2f}."
        )
    largest = max(shift.max(), _LEAST_SHIFT)
    return f"The leading probabilities move by at most {largest:.2f} between a sparser and a denser prior."


def _trust(result: Any, error: float, moves: pd.DataFrame) -> Section:
    """The coloured box at the top of the page."""
    tone, lines = _verdict(result, error)
    if len(moves):
        lines.append(_prior_influence(moves))
    lines += result.notes
    lines.append("No check can see every way in which a model fails. The result shows association, not cause.")
    if tone == "good" and result.notes:
        tone = "caution"
    return Section("Can it be trusted?", lines, tone=tone)


def write_page(
    path: PathLike,
    title: str,
    result: Any,
    found: list[str],
    error: float,
    moves: tuple[str, pd.DataFrame],
    details: list[Section],
) -> None:
    """Write one result's report: the verdict, the sentences in ``found``, failed checks, ``details``, and the prior.

    ``error`` is the largest Monte Carlo error of a probability, and ``moves`` is what ``sensitivity`` returns.
    """
    how_moved, moved = moves
    if not result.converged or result._verdict.failed:
        found = ["Taken at face value, which the warnings above advise against:", *found]
    sections = [
        _trust(result, error, moved),
        Section("What was found", found),
        *_failed_checks(result),
        *details,
        Section("How much does the prior matter?", [how_moved], tables=[moved] if len(moved) else []),
    ]
    size = f"{result.info['n']:,.0f} observations; " if "n" in result.info else ""
    footer = f"{size}method {result.method}; seed {result.info['seed']}; stanspike {__version__}."
    save_page(path, render(title, sections, footer))


def save_page(path: PathLike, page: str) -> None:
    """Write the HTML atomically. A character of a name that UTF-8 cannot hold is written as an escape."""
    with atomic_write(path) as stream:
        stream.write(page.encode("utf-8", "backslashreplace"))
