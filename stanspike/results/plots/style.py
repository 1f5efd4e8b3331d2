"""What the plots share: their axes, colours and labels."""

from typing import Any

BLUE = "#2563a8"
RED = "#c2452d"
GREY = "#9aa4af"
INK = "#1c2530"
PALETTE = ("C0", "C1", "C2", "C3", "C4", "C5", "C6", "C8", "C9")  # matplotlib's cycle, but for its grey
_LONGEST_NAME = 28  # characters


def new_axes(ax: Any, width: float = 6.0, height: float = 3.2, **grid: Any) -> Any:
    """The axes given, or else those of a new figure of this size in inches."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    _, axes = pyplot.subplots(figsize=(width, height), layout="constrained", **grid)
    return axes


def colour(k: int) -> str:
    """That of the k-th set or line."""
    return PALETTE[k % len(PALETTE)]


def literal(label: str) -> str:
    """So that matplotlib does not read it as mathematics."""
    return label.replace("$", r"\$")


def text(name: Any) -> str:
    """A user's name as a label: on one line, and short enough to leave room for the plot."""
    label = " ".join(str(name).split())
    if len(label) > _LONGEST_NAME:
        label = label[: _LONGEST_NAME - 1] + "…"
    return literal(label)
