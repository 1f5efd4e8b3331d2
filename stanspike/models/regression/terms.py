"""A regression on terms: the engines work on each term's own basis, and their answer returns to the user's columns."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ...core.basis import term_basis
from ...core.design import Design
from ...core.draws import Draws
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
    """``design`` and ``selection`` are the engines'."""

    def __init__(
        self, grouping: Grouping, data: Dataset, design: Design, centred: bool, prior: Prior, always: Any
    ) -> None:
        self.grouping, self.given, self.schema, names = grouping, design, data.schema, grouping.names
        values, starts, self.weights = term_basis(design, grouping.members, grouping.margins)
        usable, forced = np.diff(starts) > 0, grouping.locate(always, data.schema, "always")
        if not usable.any():
            raise InputError("Every term is constant, so there is nothing to choose among.")
        if not usable.all():
            empty = listing(names[t] for t in np.flatnonzero(~usable))
            data.notice(f"These terms are constant, or add nothing to their parents, and get probability 0: {empty}.")
        if not usable[forced].all():
            raise InputError(
                f"always holds {listing(names[t] for t in forced[~usable[forced]])}, which cannot have an effect."
            )
        prior = named_prior(prior, Schema(names, True), forced)
        if np.ndim(prior.inclusion) == 1 and len(prior.inclusion) != len(names):
            raise InputError(f"inclusion has {len(prior.inclusion)} probabilities, but there are {len(names)} terms.")
        if prior.max_size is not None and prior.max_size < len(forced):
            raise InputError(f"max_size is {prior.max_size}, but always holds {len(forced)} terms with their parents.")
        self.terms = Terms.of(starts, resolve_selection(prior, usable, forced), grouping.ancestors)
        row_weights = design.columns.row_gain**2 if len(design.columns.row_gain) else None
        self.design = Design(values, row_weights, centred, False, design.threads)
        plain = (self.terms.sizes == 1).all() and len(self.terms.ancestors) == 0  # the engines for columns are quicker
        self.selection: Selection = self.terms.selection if plain else Grouped.of(self.terms)

    @property
    def column_names(self) -> list[Any]:
        """For each of the engines' columns, its term's."""
        return [self.grouping.names[t] for t in self.terms.term_of]

    def columns_from(self, source: Any, variables: Array) -> Array:
        """The engines' columns that come from a column of the table, which has the given variables if any."""
        terms = np.union1d(self.grouping.term_of[variables], self.grouping.sources.get(source, []))
        return self.terms.columns(terms.astype(np.int64))

    def restate(self, solved: Solved, formula: Recipe | None) -> tuple[Solved, Variables]:
        posterior, terms, given, term_of = solved.posterior, self.terms, self.given, self.grouping.term_of
        draws, pip, mcse = posterior.draws, terms.by_term(posterior.pip), terms.by_term(posterior.mcse)
        np.maximum.at(pip, terms.ancestors, pip.repeat(np.diff(terms.ancestor_starts)))  # against Monte Carlo error
        firsts = np.flatnonzero(terms.sizes)
        marks = sparse.csr_array(
            (np.ones(len(firsts), np.int8), (terms.starts[firsts], firsts)), (self.design.p, len(pip))
        )
        estimates = TermEstimates(self.grouping.names, term_of, pip, mcse, draws.indicators @ marks)
        restated = replace(
            posterior,
            pip=pip[term_of] * given.usable,
            mcse=mcse[term_of] * given.usable,
            mean=posterior.mean @ self.weights,
            draws=Draws(draws.chains, draws.coefficients @ self.weights, draws.scalars),
            doubts=[(text, np.array([*dict.fromkeys(terms.term_of[own])], int)) for text, own in posterior.doubts],
        )
        effects = solved.effects
        if isinstance(effects, KinshipEffects) and effects.background:
            weights = effects.weights @ self.weights / given.scale
            effects = replace(effects, weights=weights, shift=-float(weights @ given.center))
        units = replace(solved.units, center=given.center, scale=given.scale)
        variables = Variables(
            self.schema, terms.selection, lambda a, b: terms.correlation(self.design, a, b), estimates, formula
        )
        return replace(solved, posterior=restated, units=units, effects=effects), variables
