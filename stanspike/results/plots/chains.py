"""The model's size, the chains' traces, and the residuals behind a check."""

from typing import Any

import numpy as np

from ...checks.finding import Picture
from ...runtime.errors import InputError
from .style import BLUE, literal, new_axes, text

_LONGEST_X_LABEL = 60  # characters
_LONGEST_Y_LABEL = 40


def sizes(draws: np.ndarray, ax: Any = None, unit: Any = "variable") -> Any:
    """The posterior of the model's size, from the size of each draw."""
    ax = new_axes(ax)
    values, counts = np.unique(draws, return_counts=True)
    ax.bar(values, counts / len(draws), color=BLUE)
    ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    ax.set(xlabel=f"number of {unit}s", ylabel="probability")
    return ax


def traces(series: list[tuple[Any, np.ndarray]], ax: Any = None) -> Any:
    """One axes for each named (chains, draws) array."""
    axes = new_axes(ax, height=4.5, nrows=len(series), sharex=True)
    if np.shape(axes) != (len(series),):
        raise InputError(f"ax must be {len(series)} axes for this plot.")
    for panel, (name, values) in zip(axes, series, strict=True):
        panel.plot(values.T, lw=0.5, alpha=0.7)
        panel.set_title(text(name), fontsize=9, loc="left")
    panel.set_xlabel("draw")  # the lowest
    return axes


def residuals(picture: Picture, ax: Any = None) -> Any:
    """The points behind a failed check."""
    ax = new_axes(ax)
    ax.axhline(0, color="k", lw=0.6)
    ax.plot(picture.x, picture.y, "-" if picture.joined else ".", color=BLUE, lw=0.7, markersize=3)
    ax.set_xlabel(literal(picture.x_label[:_LONGEST_X_LABEL]))
    ax.set_ylabel(literal(picture.y_label[:_LONGEST_Y_LABEL]))
    return ax
