"""A regression on terms: the engines work on each term's own basis, and their answer returns to the user's columns."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ...core.basis import term_basis
from ...core.design import Design
from ...core.draws import Draws, Posterior
from ...core.priors import Prior, Selection, resolve_selection
from ...core.terms import Grouped, Terms
from ...dependence.effects import KinshipEffects
from ...formulas.recipe import Recipe
from ...frames.dataset import Dataset
from ...frames.grouping import Grouping
from ...frames.schema import Schema
from ...results.terms import TermEstimates
from ...runtime.compiled import Array
from ...runtime.errors import InputError, listing
from ..shared.assembly import Solved, Variables, named_prior


class Termwise:
    """Each term as orthonormal columns, less what its parents span. ``design`` and ``selection`` are the engines'."""

    def __init__(
        self, grouping: Grouping, data: Dataset, design: Design, centred: bool, prior: Prior, always: Any
    ) -> None:
        self.grouping = grouping
        self.given = design
        self.schema = data.schema
        values, starts, self.weights = term_basis(design, grouping.members, grouping.margins)
        selection = _term_selection(grouping, data, np.diff(starts) > 0, prior, always)
        self.terms = Terms.of(starts, selection, grouping.ancestors)
        row_gain = design.columns.row_gain
        row_weights = row_gain**2 if len(row_gain) else None
        self.design = Design(values, row_weights, centred, False, design.threads)
        plain = (self.terms.sizes == 1).all() and len(self.terms.ancestors) == 0  # the engines for columns are quicker
        self.selection: Selection = selection if plain else Grouped.of(self.terms)

    @property
    def column_names(self) -> list[Any]:
        """For each of the engines' columns, its term's."""
        return [self.grouping.names[t] for t in self.terms.term_of]

    def columns_from(self, source: Any, variables: Array) -> Array:
        """The engines' columns that come from a column of the table, which has the given variables if any."""
        terms = np.union1d(self.grouping.term_of[variables], self.grouping.sources.get(source, []))
        return self.terms.columns(terms.astype(np.int64))

    def restate(self, solved: Solved, formula: Recipe | None) -> tuple[Solved, Variables]:
        """The engines' answer in the user's columns, each of which has its term's probability."""
        posterior = solved.posterior
        draws = posterior.draws
        given = self.given
        estimates = self._estimates(posterior)
        restated = replace(
            posterior,
            pip=estimates.pip[self.grouping.term_of] * given.usable,
            mcse=estimates.mcse[self.grouping.term_of] * given.usable,
            mean=posterior.mean @ self.weights,
            draws=Draws(draws.chains, draws.coefficients @ self.weights, draws.scalars),
            doubts=[(text, self._terms_of(columns)) for text, columns in posterior.doubts],
        )
        effects = solved.effects
        if isinstance(effects, KinshipEffects) and effects.background:
            weights = effects.weights @ self.weights / given.scale
            effects = replace(effects, weights=weights, shift=-float(weights @ given.center))
        units = replace(solved.units, center=given.center, scale=given.scale)
        correlation = partial(self.terms.correlation, self.design)
        variables = Variables(self.schema, self.terms.selection, correlation, estimates, formula)
        return replace(solved, posterior=restated, units=units, effects=effects), variables

    def _terms_of(self, columns: Array) -> Array:
        """Each once, in the order of the columns."""
        return np.array(list(dict.fromkeys(self.terms.term_of[columns])), int)

    def _estimates(self, posterior: Posterior) -> TermEstimates:
        terms = self.terms
        pip = terms.by_term(posterior.pip)
        mcse = terms.by_term(posterior.mcse)
        # A parent is in whenever its child is, though Monte Carlo error can put its estimate below the child's.
        np.maximum.at(pip, terms.ancestors, pip.repeat(np.diff(terms.ancestor_starts)))
        # A term is in a draw if its first column is.
        filled = np.flatnonzero(terms.sizes)
        ones = np.ones(len(filled), np.int8)
        first_columns = sparse.csr_array((ones, (terms.starts[filled], filled)), (self.design.p, len(pip)))
        included = posterior.draws.indicators @ first_columns
        return TermEstimates(self.grouping.names, self.grouping.term_of, pip, mcse, included)


def _term_selection(grouping: Grouping, data: Dataset, usable: Array, prior: Prior, always: Any) -> Selection:
    """The prior on which terms are in. A term is ``usable`` if its basis has any column."""
    names = grouping.names
    forced = grouping.locate(always, data.schema, "always")
    if not usable.any():
        raise InputError("Every term is constant, so there is nothing to choose among.")
    if not usable.all():
        empty = listing(names[t] for t in np.flatnonzero(~usable))
        data.notice(f"These terms are constant, or add nothing to their parents, and get probability 0: {empty}.")
    if not usable[forced].all():
        empty = listing(names[t] for t in forced[~usable[forced]])
        raise InputError(f"always holds {empty}, which cannot have an effect.")
    prior = named_prior(prior, Schema(names, True), forced)
    if np.ndim(prior.inclusion) == 1 and len(prior.inclusion) != len(names):
        raise InputError(f"inclusion has {len(prior.inclusion)} probabilities, but there are {len(names)} terms.")
    if prior.max_size is not None and prior.max_size < len(forced):
        raise InputError(f"max_size is {prior.max_size}, but always holds {len(forced)} terms with their parents.")
    return resolve_selection(prior, usable, forced)
