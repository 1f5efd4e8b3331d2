"""Coefficients, loadings and the effects of terms, with their intervals."""

from typing import Any

import numpy as np
import pandas as pd

from ..summaries import LIKELY
from .style import BLUE, GREY, PALETTE, colour, new_axes, text

_MOST_LEVELS = 20  # more floats than this are the points of a curve
_MOST_IN_LARGE_TYPE = 40  # levels
_LEVEL_BAND = 0.7  # of the space between levels, over which one level's intervals are spread

#: One curve, or one interval at each level: its label, its colour and its rows of the table.
_Line = tuple[str, str, pd.DataFrame]


def intervals_height(rows: int) -> float:
    """In inches."""
    return 0.9 + 0.22 * rows


def intervals(table: pd.DataFrame, centre: str, ax: Any = None) -> Any:
    """A point and an interval for each row, the first on top; grey where the probability is below one half."""
    ax = new_axes(ax, height=intervals_height(len(table)))
    rows = np.arange(len(table))
    colours = np.where(table["pip"] > LIKELY, BLUE, GREY)
    ax.axvline(0, color="k", lw=0.6)
    ax.hlines(rows, table["lower"], table["upper"], colors=colours)
    ax.scatter(table[centre], rows, c=colours, s=18, zorder=3)
    ax.set_yticks(rows, [text(name) for name in table.index], fontsize=9)
    ax.set(xlabel=centre, ylim=(len(table) - 0.4, -0.6))
    return ax


def effect_height(table: pd.DataFrame) -> float:
    """In inches."""
    points = _points(table)
    if _is_curve(points):
        return 3.0
    return min(1.3 + 0.1 * (len(points) + len(table)), 9.0)


def effect(table: pd.DataFrame, term: Any, ax: Any = None) -> Any:
    """A curve with a band, or levels with intervals; one for each value of the index's further levels."""
    ax = new_axes(ax, height=effect_height(table))
    points = _points(table)
    lines = _lines(table)
    if _is_curve(points):
        _draw_curves(ax, points, lines)
    else:
        _draw_levels(ax, points, lines)
    ax.set_title(text(term), fontsize=10)
    if 1 < len(lines) <= len(PALETTE):  # with more, the colours repeat
        ax.legend(title=text(", ".join(map(str, table.index.names[1:]))), fontsize=8, title_fontsize=8)
    return ax


def _points(table: pd.DataFrame) -> pd.Index:
    """The values along which the effect is drawn."""
    return table.index.get_level_values(0).unique()


def _is_curve(points: pd.Index) -> bool:
    return points.dtype.kind == "f" and len(points) > _MOST_LEVELS


def _lines(table: pd.DataFrame) -> list[_Line]:
    """The table, split by the further levels of its index."""
    others = list(range(1, table.index.nlevels))
    if not others:
        return [("", BLUE, table)]
    groups = table.groupby(level=others if len(others) > 1 else others[0], sort=False)
    return [(_label(values), colour(k), rows) for k, (values, rows) in enumerate(groups)]


def _label(values: Any) -> str:
    """A line's name in the legend, from one value or a tuple of them."""
    parts = values if isinstance(values, tuple) else (values,)
    return text(", ".join(f"{part:.3g}" if isinstance(part, float) else str(part) for part in parts))


def _draw_curves(ax: Any, points: pd.Index, lines: list[_Line]) -> None:
    opacity = 0.6 / (2 + len(lines))  # the bands overlap
    for label, color, rows in lines:
        ax.plot(points, rows["effect"], label=label, color=color)
        ax.fill_between(points, rows["lower"], rows["upper"], alpha=opacity, lw=0, color=color)
    ax.set(xlabel=text(points.name), ylabel="effect")
    ax.axhline(0, color="k", lw=0.6)


def _draw_levels(ax: Any, points: pd.Index, lines: list[_Line]) -> None:
    for k, (label, color, rows) in enumerate(lines):
        heights = np.arange(len(points)) + _LEVEL_BAND * ((k + 0.5) / len(lines) - 0.5)
        ax.hlines(heights, rows["lower"], rows["upper"], color=color)
        ax.scatter(rows["effect"], heights, s=18, label=label, zorder=3, color=color)
    size = 9 if len(points) <= _MOST_IN_LARGE_TYPE else 5
    ax.set_yticks(range(len(points)), [text(level) for level in points], fontsize=size)
    ax.set(xlabel="effect", ylabel=text(points.name), ylim=(len(points) - 0.4, -0.6))
    ax.axvline(0, color="k", lw=0.6)
