"""The plots of a fit to z-scores."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...runtime.compiled import Array
from ...runtime.errors import InputError
from .style import BLUE, GREY, RED, colour, new_axes, text

_MEGABASE = 1e6
_MOST_IN_LEGEND = 6  # sets
_MOST_NAMED = 8  # outliers


def _minus_log10_p(z: Array) -> Array:
    """Two-sided. It is computed in logs, as a strong z's p is below the smallest double."""
    return -(special.log_ndtr(-np.abs(z)) + np.log(2)) / np.log(10)


def locus(variants: pd.DataFrame, pip: pd.Series, sets: list[list[Any]], ax: Any = None) -> Any:
    """Association above and probability below, along the region. A cross marks a variant that was set aside."""
    axes = new_axes(ax, height=4.2, nrows=2, sharex=True)
    if np.shape(axes) != (2,):
        raise InputError("ax must be 2 axes for this plot.")
    above, below = axes
    placed = "position" in variants and variants["position"].notna().any()
    x = variants["position"].to_numpy(float) / _MEGABASE if placed else np.arange(len(variants))
    association = _minus_log10_p(variants["z"].to_numpy(float))
    probability = pip.reindex(variants.index).to_numpy()
    used = (variants["status"] == "used").to_numpy()
    above.scatter(x[~used], association[~used], s=18, color="k", marker="x", lw=0.7)
    for panel, values in ((above, association), (below, probability)):
        panel.scatter(x[used], values[used], s=8, color=GREY)
        for k, members in enumerate(sets):
            inside = variants.index.isin(members) & used
            label = f"{text(pip.loc[members].idxmax())} ({len(members)})" if k < _MOST_IN_LEGEND else None
            panel.scatter(x[inside], values[inside], s=26, color=colour(k), label=label)
    if sets:
        below.legend(fontsize=7, title="lead (size of set)", title_fontsize=7)
    above.set(ylabel="−log₁₀ p")
    below.set(xlabel="position, Mb" if placed else "variant", ylabel="probability", ylim=(-0.03, 1.08))
    return axes


def agreement(variants: pd.DataFrame, ax: Any = None) -> Any:
    """Each z against what the other variants and the correlations lead one to expect."""
    ax = new_axes(ax, width=4.5, height=4)
    outliers = variants[variants["status"] == "outlier"]
    ax.axline((0, 0), slope=1, color="k", lw=0.6)
    ax.scatter(variants["expected_z"], variants["z"], s=8, color=BLUE)
    ax.scatter(outliers["expected_z"], outliers["z"], s=26, color=RED)
    for name, row in outliers.head(_MOST_NAMED).iterrows():
        ax.annotate(text(name), (row["expected_z"], row["z"]), xytext=(4, 3), textcoords="offset points", fontsize=8)
    ax.set(xlabel="z expected from the other variants", ylabel="z")
    return ax
