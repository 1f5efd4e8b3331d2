"""The methods of a fit that say what matters. They speak of terms if it has groups or a formula, else of variables."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..frames.grouping import find_term, source_columns
from ..frames.labels import Name
from ..runtime.compiled import Array
from ..runtime.errors import check_count, check_fraction
from . import sets, summaries
from .estimates import Candidates
from .forecasts import Forecasts
from .terms import TermEstimates, column_pip, effect_table, model_table


class Choices(NamedTuple):
    """What the model takes in or leaves out: the terms if there are any, or else the variables.

    A fit caches it, so pickled estimators hold these fields under this name.
    """

    index: pd.Index
    pip: Array
    mcse: Array
    included: sparse.csr_array  # (draws, choices)

    @property
    def series(self) -> pd.Series:
        return pd.Series(self.pip, self.index, name="pip", copy=True)

    @property
    def sizes(self) -> Array:
        """How many are in each draw."""
        return np.diff(self.included.indptr)


class Selections(Forecasts):
    """The part of ``Fit`` that selects. ``Fit`` declares these attributes as its fields."""

    _candidates: Candidates
    _terms: TermEstimates | None

    @cached_property
    def _index(self) -> pd.Index:
        return pd.Index(self._schema.names, name="variable")

    @cached_property
    def _choices(self) -> Choices:
        terms = self._terms
        if terms is None:
            return Choices(self._index, self._estimates.pip, self._estimates.mcse, self._draws.indicators)
        return Choices(pd.Index(terms.names, name="term"), terms.pip, terms.mcse, terms.included)

    @cached_property
    def _column_pip(self) -> Array:
        return column_pip(self._schema, self._estimates.pip, self._draws)

    @property
    def _term_names(self) -> list[Name]:
        """In a fit without terms, each column of X stands for one."""
        return self._schema.columns if self._terms is None else self._terms.names

    @property
    def _term_of(self) -> Array:
        """Each variable's position in ``_term_names``."""
        return source_columns(self._schema) if self._terms is None else self._terms.term_of

    @property
    def term_pip(self) -> pd.Series:
        """The probability of each term or group. In a fit with neither, that of each column of X, where a categorical
        one counts as in if any of its levels is.
        """
        pip = self._column_pip if self._terms is None else self._terms.pip
        return pd.Series(pip, pd.Index(self._term_names, name="term"), name="pip", copy=True)

    def term_effect(self, term: Any, level: float = 0.95) -> pd.DataFrame:
        """A term's fitted ``effect`` on the linear predictor, with ``lower`` and ``upper`` bounds.

        There is a row for each level of a factor, or each point of a curve, measured from their average. In a formula
        it is the whole fit along the term's columns: averaged evenly over the factors that they interact with, and with
        the other columns at their medians. For any other group it gives the coefficients.
        """
        position = find_term(self._term_names, term, "term")
        return effect_table(self._term_of, position, self._schema, self._formula, self._draws, level)

    def models(self, top: int = 10) -> pd.DataFrame:
        """The most probable models: each one's ``probability`` (its share of the draws), ``size`` and ``terms``."""
        return model_table(self._choices.included, self._choices.index, check_count("top", top))

    def selected(self, fdr: float = 0.1) -> list[Name]:
        """The largest list, most probable first, whose expected share of false entries is at most ``fdr``.

        With groups or a formula it lists terms, as credible sets then do. Those in ``always`` were never in
        question, so they are not listed and do not dilute the rate. Where many are certain, the list can end with some
        that are more likely out than in; the command and the report leave those out.
        """
        pip = self._choices.pip.copy()
        pip[self._candidates.always] = 0
        return self._choices.index[summaries.discoveries(pip, fdr)].tolist()

    def _found(self, fdr: float) -> list[Name]:
        """What may be shown as found: those of ``selected`` that are more likely in than out."""
        pip = self._choices.series
        return [name for name in self.selected(fdr) if pip.loc[name] > summaries.LIKELY]

    @cached_property
    def _found_sets(self) -> dict[tuple[float, float], list[list[int]]]:
        """The credible sets so far, by level and least correlation. Finding them can take a second."""
        return {}

    def _sets(self, level: float, min_correlation: float) -> list[list[int]]:
        """The credible sets, as positions among the candidates."""
        level = check_fraction("level", level)
        if min_correlation:  # 0 allows any
            min_correlation = check_fraction("min_correlation", min_correlation)
        key = (level, min_correlation)
        if key not in self._found_sets:
            included = self._choices.included[:, self._candidates.variables]
            self._found_sets[key] = sets.credible_sets(included, self._candidates.correlation, level, min_correlation)
        return self._found_sets[key]

    def credible_sets(self, level: float = 0.95, min_correlation: float = 0.5) -> list[list[Name]]:
        """Disjoint lists of correlated variables, each holding an effect with probability ``level`` or more."""
        names = self._choices.index[self._candidates.variables]
        return [names[members].tolist() for members in self._sets(level, min_correlation)]

    def set_table(self, level: float = 0.95, min_correlation: float = 0.5) -> pd.DataFrame:
        """For each credible set: the ``probability`` that it holds an effect, its ``size``, its ``purity`` (the least
        correlation within it), its ``lead`` variable with ``lead_pip``, and its ``members``.
        """
        variables = self._candidates.variables
        included = self._choices.included[:, variables]
        found = self._sets(level, min_correlation)
        return sets.table(found, included, self._choices.series.iloc[variables], self._candidates.correlation)
