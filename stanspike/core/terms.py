"""The prior on δ when columns enter and leave together, and some terms need others."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..runtime.compiled import Array
from ..runtime.references import by_reference
from .design import Design
from .priors import Prior, Selection, resolve_selection


@by_reference
class Terms(NamedTuple):
    """ω is ``selection``'s over the terms, restricted to the models in which each term has its ancestors."""

    starts: Array  # term t is the columns from starts[t] up to starts[t + 1]; it may have none
    selection: Selection
    ancestor_starts: Array  # likewise, into ``ancestors``
    ancestors: Array  # the free ones only, in increasing order, and all before their descendant

    @classmethod
    def of(cls, starts: Array, selection: Selection, ancestors: list[list[int]]) -> "Terms":
        free = [sorted(a for a in own if selection.free[a]) for own in ancestors]
        edges = np.cumsum([0, *map(len, free)])
        return cls(starts, selection, edges, np.array([a for own in free for a in own], dtype=np.int64))

    @property
    def sizes(self) -> Array:
        return np.diff(self.starts)

    @property
    def term_of(self) -> Array:
        """Each column's term."""
        return np.arange(len(self.sizes)).repeat(self.sizes)

    def columns(self, terms: Array) -> Array:
        sizes = self.sizes[terms]
        return np.arange(sizes.sum()) + (self.starts[1:][terms] - sizes.cumsum()).repeat(sizes)

    def by_term(self, values: Array) -> Array:
        """From values that a term's columns share, along the last axis; 0 for a term with none."""
        result = np.zeros((*values.shape[:-1], len(self.sizes)))
        result[..., self.sizes > 0] = values[..., self.starts[:-1][self.sizes > 0]]
        return result

    def correlation(self, design: Design, rows: Array, others: Array | None = None) -> Array:
        """The root mean square of the canonical correlations, between terms whose columns are orthogonal within."""
        sides = [rows, rows if others is None else others]
        left, right = (
            sparse.eye_array(len(own), format="csr")[np.arange(len(own)).repeat(self.sizes[own])] for own in sides
        )
        squares = design.correlation(self.columns(rows), None if others is None else self.columns(others)) ** 2
        return np.sqrt(left.T @ squares @ right / np.maximum(np.minimum.outer(*(self.sizes[own] for own in sides)), 1))

    def models(self, most: int) -> tuple[Array, Array] | None:
        """Each model that has mass, as a mask of the terms, and its log ω. None if there are more than ``most``."""
        selection, fixed = self.selection, len(self.selection.always)
        models = np.zeros((1, len(self.sizes)), dtype=bool)
        models[0, selection.always] = True
        for t in np.flatnonzero(selection.free):
            needed = self.ancestors[self.ancestor_starts[t] : self.ancestor_starts[t + 1]]
            grown = models[models[:, needed].all(axis=1) & (models.sum(axis=1) < selection.largest)]
            grown[:, t] = True
            if len(models := np.vstack([models, grown])) > most:
                return None
        by_size = np.append(0, np.cumsum(selection.growth))
        log_weights = models @ (selection.log_odds * selection.free) + by_size[models.sum(axis=1) - fixed]
        return models, log_weights - np.logaddexp.reduce(log_weights)


class Grouped(Selection):
    """The prior is ``terms``. The inherited fields give the default one for single columns, which guides searches."""

    terms: Terms

    @classmethod
    def of(cls, terms: Terms) -> "Grouped":
        everything = np.ones(terms.starts[-1], dtype=bool)
        self = cls(*resolve_selection(Prior(), everything, terms.columns(terms.selection.always)))
        self.terms = terms
        return self

    @property
    def flat(self) -> Selection:
        """No prior at all: under it, the odds of a column are the data's alone."""
        growth = np.append(np.zeros(len(self.growth) - 1), -np.inf)
        return Selection(self.free, self.always, np.zeros(len(self.free)), growth, np.empty(0))
