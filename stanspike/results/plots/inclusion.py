"""Inclusion probabilities, in the columns' order."""

from typing import Any

import numpy as np
import pandas as pd

from ..summaries import most_probable
from .style import GREY, colour, new_axes, text

_MOST_POINTS = 5000  # among more columns, those that lie on the axis are not drawn
_ON_AXIS = 0.001
_SHORTEST_STEM = 0.01  # a shorter one lies within its point
_MOST_TICKS = 25  # among more columns, only the highest points are named
_MOST_NAMED = 10
_LOWEST_NAMED = 0.1
_NAME_WIDTH = 0.16  # the room that a name takes, as a share of the columns
_NAME_HEIGHT = 0.07  # and in probability
_ALIGNMENTS = ("left", "center", "right")  # in each third of the plot, so that a name stays inside


def probabilities(pip: pd.Series, sets: list[list[Any]], ax: Any = None) -> Any:
    """Inclusion probabilities in column order, with a colour for each credible set and names on the highest."""
    ax = new_axes(ax)
    values = pip.to_numpy()
    shown = np.arange(len(values))
    if len(values) > _MOST_POINTS:
        shown = np.flatnonzero(values > _ON_AXIS)
    tall = np.flatnonzero(values > _SHORTEST_STEM)
    ax.vlines(tall, 0, values[tall], color=GREY, lw=0.6)
    ax.scatter(shown, values[shown], s=8, color=GREY)
    for k, members in enumerate(sets):
        where = pip.index.get_indexer(members)
        ax.scatter(where, values[where], s=26, color=colour(k), zorder=3)
    if len(values) <= _MOST_TICKS:
        ax.set_xticks(shown, [text(name) for name in pip.index], rotation=90, fontsize=9)
    else:
        ax.set_xlabel("term" if pip.index.name == "term" else "column")
        _name_highest(ax, pip)
    ax.set(ylabel="inclusion probability", ylim=(0, 1.1), xlim=(-0.5 - len(values) / 50, len(values) * 1.02 - 0.5))
    return ax


def _name_highest(ax: Any, pip: pd.Series) -> None:
    """From the highest point down, skipping any whose name would lie on an earlier one."""
    values = pip.to_numpy()
    width = _NAME_WIDTH * len(values)
    named: list[int] = []
    for j in most_probable(values, _MOST_NAMED):
        crowded = any(abs(j - k) < width and abs(values[j] - values[k]) < _NAME_HEIGHT for k in named)
        if values[j] > _LOWEST_NAMED and not crowded:
            side = _ALIGNMENTS[len(_ALIGNMENTS) * j // len(values)]
            name = text(pip.index[j])
            ax.annotate(name, (j, values[j]), xytext=(0, 4), textcoords="offset points", ha=side, fontsize=8)
            named.append(j)
