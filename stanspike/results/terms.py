"""What a fit says of its terms: their probabilities, the likeliest models, and each term's fitted effect."""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..core.draws import Draws
from ..formulas.recipe import Recipe, columns_of
from ..frames.grouping import source_columns
from ..frames.labels import Name
from ..frames.schema import Schema
from ..runtime.compiled import Array
from ..runtime.errors import InputError
from .summaries import tails

_POINTS = 50  # along a curve: enough for it to look smooth
_MOST_ROWS = 10_000  # of a grid, each of which the formula expands into all the variables
_BAND = 500  # rows of a grid whose draws are held at a time


@dataclass(frozen=True)
class TermEstimates:
    """The posterior of which terms are in."""

    names: list[Name]
    term_of: Array  # each variable's
    pip: Array
    mcse: Array
    included: sparse.csr_array  # (draws, terms)


def column_pip(schema: Schema, pip: Array, draws: Draws) -> Array:
    """For a fit without terms: the probability of each column of X. A categorical one is in when any level is."""
    column_of = source_columns(schema)
    p = len(pip)
    count = len(schema.columns)
    belongs = sparse.csr_array((np.ones(p, np.int32), column_of, np.arange(p + 1)), (p, count))
    included = draws.indicators @ belongs
    shares = np.bincount(included.indices, minlength=count) / len(draws)
    # The levels' probabilities are more precise than the draws, and their largest and their sum bound the column's.
    largest = np.zeros(count)
    np.maximum.at(largest, column_of, pip)
    return np.clip(shares, largest, np.bincount(column_of, pip, count))


def model_table(included: sparse.csr_array, names: pd.Index, top: int) -> pd.DataFrame:
    """The ``top`` models that the draws visit most often."""
    ordered = included.sorted_indices()
    counts = Counter(tuple(own.tolist()) for own in np.split(ordered.indices, ordered.indptr[1:-1]))
    rows = [(count / included.shape[0], len(own), names[list(own)].tolist()) for own, count in counts.most_common(top)]
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="model"), ["probability", "size", "terms"])


def _size(axes: dict[str, Any]) -> int:
    """The rows of the grid that crosses the axes."""
    return math.prod(map(len, axes.values()))


def _shown_axes(recipe: Recipe, columns: list[str]) -> dict[str, Any]:
    """The values at which to show each of a term's columns: a curve along the first continuous one, three values of
    any other continuous one, and then every level of the factors.
    """
    axes: dict[str, Any] = {}
    continuous_first = sorted(dict.fromkeys(columns), key=lambda name: not recipe.sources[name].continuous)
    for name in continuous_first:
        source = recipe.sources[name]
        low = source.points[0]
        high = source.points[-1]
        if not source.continuous:
            axes[name] = source.points
        elif not axes:
            axes[name] = np.linspace(low, high, _POINTS)
        else:
            axes[name] = [(low + source.typical) / 2, source.typical, (source.typical + high) / 2]
    return axes


def _with_partners(recipe: Recipe, shown: dict[str, Any], columns_by_term: list[list[str]]) -> dict[str, Any]:
    """The shown axes, followed by the factors that share a term with them, as far as the grid has room."""
    sharing = [columns for columns in columns_by_term if shown.keys() & columns]
    axes = dict(shown)
    for name in dict.fromkeys(chain.from_iterable(sharing)):
        source = recipe.sources[name]
        wider = axes | {name: source.points}
        if not source.continuous and _size(wider) <= _MOST_ROWS:
            axes = wider
    return axes


def _formula_grid(recipe: Recipe, term: int) -> tuple[pd.Index, Array]:
    """The points at which a term is shown, and all the variables at each, measured from their average.

    They are averaged over the factors that the term's columns interact with. Other columns take typical values.
    """
    columns_by_term = [
        [name for factor in factors for name in columns_of(factor, recipe.sources)] for factors in recipe.terms
    ]
    shown = _shown_axes(recipe, columns_by_term[term])
    if not shown or _size(shown) > _MOST_ROWS:
        raise InputError("The term has too many combinations of values to show, or none.")
    rows = _crossed(_with_partners(recipe, shown, columns_by_term)).to_frame(index=False)
    values = recipe.expand(recipe.typical(dict(rows.items()))).to_numpy()
    values = values.reshape(_size(shown), -1, values.shape[1]).mean(axis=1)
    index = _crossed(shown)
    if len(shown) == 1:
        index = index.get_level_values(0)
    return index, values - values.mean(axis=0)


def _crossed(axes: dict[str, Any]) -> pd.MultiIndex:
    """Every combination of the axes' values, with the last axis changing fastest."""
    return pd.MultiIndex.from_product(list(axes.values()), names=list(axes))


def _contrasts(term_of: Array, term: int, schema: Schema, recipe: Recipe | None) -> tuple[pd.Index, Array, Array]:
    """The rows of a term's table, the variables involved, and the matrix from their coefficients to each row."""
    if recipe is not None:
        index, grid = _formula_grid(recipe, term)
        varying = np.flatnonzero(np.ptp(grid, axis=0) > 0)
        return index, varying, grid[:, varying]
    members = np.flatnonzero(term_of == term)
    column = schema.columns[source_columns(schema)[members[0]]] if len(members) else None
    is_whole_factor = column in schema.levels and schema.locate([column], "term").tolist() == members.tolist()
    if not is_whole_factor:
        return pd.Index(schema.names, name="variable")[members], members, np.eye(len(members))
    assert column is not None
    levels = pd.Index(schema.levels[column], name=column)
    centred = np.eye(len(levels)) - 1 / len(levels)
    references = len(levels) - len(members)  # 1 if the first level has no variable
    return levels, members, centred[:, references:]


def effect_table(
    term_of: Array, term: int, schema: Schema, recipe: Recipe | None, draws: Draws, level: float
) -> pd.DataFrame:
    """The posterior mean and interval of the effect of the term at this position, as ``Fit.term_effect`` gives it."""
    index, members, contrasts = _contrasts(term_of, term, schema, recipe)
    coefficients = draws.dense(members)
    effect = contrasts @ coefficients.mean(axis=0)
    bands = np.array_split(contrasts, 1 + len(contrasts) // _BAND)
    lower, upper = np.hstack([np.quantile(coefficients @ band.T, tails(level), axis=0) for band in bands])
    return pd.DataFrame({"effect": effect, "lower": lower, "upper": upper}, index)
