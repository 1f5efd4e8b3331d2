"""What a fit says of its terms: their probabilities, the likeliest models, and each term's fitted effect."""

import math
from collections import Counter
from dataclasses import dataclass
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

_POINTS = 50
_MOST_ROWS = 10_000


@dataclass(frozen=True)
class TermEstimates:
    names: list[Name]
    term_of: Array  # each variable's
    pip: Array
    mcse: Array
    included: sparse.csr_array  # (draws, terms)

    @classmethod
    def of_columns(cls, schema: Schema, pip: Array, mcse: Array, draws: Draws) -> "TermEstimates":
        """For a fit without groups: a categorical column is in when any of its levels is."""
        term_of, count = source_columns(schema), len(schema.columns)
        marks = sparse.csr_array((np.ones(len(pip), np.int32), term_of, np.arange(len(pip) + 1)), (len(pip), count))
        included, likeliest, worst = (draws.indicators @ marks).sign(), np.zeros(count), np.zeros(count)
        np.maximum.at(likeliest, term_of, pip)
        np.maximum.at(worst, term_of, mcse)
        shares = np.bincount(included.indices, minlength=count) / len(draws)
        return cls(
            schema.columns, term_of, np.clip(shares, likeliest, np.bincount(term_of, pip, count)), worst, included
        )


def model_table(included: sparse.csr_array, names: pd.Index, top: int) -> pd.DataFrame:
    ordered = included.sorted_indices()
    counts = Counter(tuple(own.tolist()) for own in np.split(ordered.indices, ordered.indptr[1:-1]))
    rows = [(count / included.shape[0], len(own), names[list(own)].tolist()) for own, count in counts.most_common(top)]
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="model"), ["probability", "size", "terms"])


def _formula_grid(recipe: Recipe, t: int) -> tuple[pd.Index, Array]:
    """The term's columns over their values, a continuous one first, and any other continuous one at three. The rows
    are averaged over the factors that those columns interact with.
    """
    read = [[name for own in term for name in columns_of(own, recipe.sources)] for term in recipe.terms]
    axes: dict[str, Any] = {}
    for name in sorted(dict.fromkeys(read[t]), key=lambda own: not recipe.sources[own].continuous):
        source = recipe.sources[name]
        low, high, middle = source.points[0], source.points[-1], source.typical
        if not source.continuous:
            axes[name] = source.points
        else:
            axes[name] = [(low + middle) / 2, middle, (middle + high) / 2] if axes else np.linspace(low, high, _POINTS)
    shown = dict(axes)
    if not axes or (size := math.prod(map(len, axes.values()))) > _MOST_ROWS:
        raise InputError("The term has too many combinations of values to show, or none.")
    for name in dict.fromkeys(name for own in read if shown.keys() & own for name in own):
        source = recipe.sources[name]
        if not source.continuous and math.prod(map(len, (axes | {name: source.points}).values())) <= _MOST_ROWS:
            axes[name] = source.points
    rows = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
    values = recipe.expand(recipe.typical(dict(rows.items()))).to_numpy()
    values = values.reshape(size, -1, values.shape[1]).mean(axis=1)
    index = pd.MultiIndex.from_product(list(shown.values()), names=list(shown))
    return index if len(shown) > 1 else index.get_level_values(0), values - values.mean(axis=0)


def effect_table(
    terms: TermEstimates, t: int, schema: Schema, recipe: Recipe | None, draws: Draws, level: float
) -> Any:
    members = np.flatnonzero(terms.term_of == t)
    column = schema.columns[source_columns(schema)[members[0]]] if len(members) else None
    if recipe is not None:
        index, grid = _formula_grid(recipe, t)
        members = np.flatnonzero(np.ptp(grid, axis=0) > 0)
        grid = grid[:, members]
    elif column in schema.levels and schema.locate([column], "term").tolist() == members.tolist():
        index = pd.Index(schema.levels[column], name=column)
        grid = (np.eye(len(index)) - 1 / len(index))[:, len(index) - len(members) :]
    else:
        index, grid = pd.Index(schema.names, name="variable")[members], np.eye(len(members))
    values = draws.dense(members)
    bounds = [np.quantile(values @ part.T, tails(level), axis=0) for part in np.array_split(grid, 1 + len(grid) // 500)]
    return pd.DataFrame(
        np.vstack([grid @ values.mean(axis=0), np.hstack(bounds)]).T, index, ["effect", "lower", "upper"]
    )
