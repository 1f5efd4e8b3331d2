"""A formula's right-hand side with what it learned from the data, as plain values that can be saved."""

import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..frames import cells
from ..frames.schema import Schema
from ..runtime.compiled import Array
from ..runtime.errors import InputError, listing, suggestion, warn
from ..runtime.quiet import ignoring
from . import older, other_rows, syntax, vocabulary
from .columns import Source  # pickles of release d987772 look for it here
from .evaluation import Evaluator, as_array
from .splitting import Factor

_CURVES = {"bs", "cr", "poly"}


def columns_of(factor: Factor, known: Any) -> list[str]:
    text, is_code = factor
    names = syntax.names_in(text).values if is_code else [text]
    return [name for name in names if name in known]


def term_name(term: list[Factor]) -> str:
    return ":".join(text for text, _ in term)


@dataclass
class Recipe:
    text: str
    terms: list[list[Factor]]
    intercept: bool
    schema: Schema  # of the columns that it reads
    sources: dict[str, Source]
    states: dict[str, Any] = field(default_factory=dict)  # knots, centres and the like, by call
    categories: dict[str, list[Any]] = field(default_factory=dict)  # by categorical factor
    probe: Any = None  # the variables of the typical row, by which a later formulaic is checked
    unsteady: list[str] = field(default_factory=list)  # terms whose value in a row depends on the other rows
    #: The caller's own functions and constants. It is never saved, and without it only listed code is run.
    context: dict[str, Any] | None = None
    summaries: dict[str, Any] = field(default_factory=dict)  # such as x.median() in the training rows, by their code

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "summaries" not in state:  # pickled by release d987772
            state = state | {"summaries": {}, "states": older.states_by_call(state["terms"], state["states"])}
        self.__dict__.update(state)

    def check(self, term_count: int) -> None:
        """Refuse one from a file whose parts do not fit together, or with the fit's terms."""
        for text, is_code in self.factors:
            if is_code:
                syntax.parse(text)
            elif text not in self.sources:
                raise InputError(f"its formula names {text!r}, which is not one of its columns")
        for name, source in self.sources.items():
            if not source.points:
                raise InputError(f"its formula has no values for {name!r}")
        tables = (self.states, self.categories, self.summaries)
        if not isinstance(self.schema, Schema) or not all(isinstance(own, dict) for own in tables):
            raise InputError("its formula is incomplete")
        if len(self.terms) != term_count or not all(self.terms):
            raise InputError("its formula's terms are not the fit's")
        if not self.unsteady and not (isinstance(self.probe, np.ndarray) and self.probe.dtype.kind == "f"):
            raise InputError("its formula has no values to be checked by")

    @property
    def factors(self) -> list[Factor]:
        return list(dict.fromkeys((text, is_code) for term in self.terms for text, is_code in term))

    @property
    def codes(self) -> list[str]:
        return [text for text, is_code in self.factors if is_code]

    @property
    def unlisted(self) -> list[str]:
        parts = (vocabulary.beyond_the_list(code, self.sources, self.summaries) for code in self.codes)
        return [own for own in parts if own is not None]

    def clean(self, table: pd.DataFrame) -> pd.DataFrame:
        """The columns that it reads, as numbers or as categories with the training data's levels."""
        return pd.DataFrame({name: self._clean_column(table[name], name) for name in self.sources}, table.index)

    def _clean_column(self, series: pd.Series, name: str) -> Any:
        source = self.sources[name]
        if name in self.schema.levels:
            labels = self.schema.known_labels(series, name)
            values: Any = pd.Categorical(labels, self.schema.levels[name], source.ordered)
        else:
            values = cells.numbers(series, f"Column {name!r}", " Correct it, or declare it categorical.")
            if source.fill is not None:
                values = np.where(np.isnan(values), source.fill, values)
        holes = pd.isna(values)
        if holes.any():
            raise InputError(
                f"Column {name!r} has a missing value in {cells.place(series, holes.argmax())}. Use "
                "missing='drop' to leave such rows out of a fit, or missing='mean' to fill in numbers."
            )
        if source.coded and (values % 1 == 0).all():
            return values.astype(np.int64)
        return values

    def _evaluator(self, states: dict[str, Any] | None = None) -> Evaluator:
        """It works on a copy of the states, unless it is given some to fill in."""
        if self.context is None and (unlisted := self.unlisted):
            raise InputError(
                f"The formula uses {listing(unlisted)}, which a saved fit may not run. Fit it again, or compute such "
                "columns in the table beforehand."
            )
        states = copy.deepcopy(self.states) if states is None else states
        return Evaluator(self.sources, self.context or {}, states, self.summaries)

    def learn(self, frame: pd.DataFrame) -> Any:
        """Keep the summaries, knots and levels of a ``clean`` frame, and return its model matrix."""
        for code in self.codes:
            if vocabulary.beyond_the_list(code, self.sources, ()) is not None or "@" in code:
                self.summaries |= other_rows.summaries_in(code, self._evaluator({}), frame)
        values = self._values(frame, self._evaluator(self.states))
        matrix = self._encoded(values, len(frame))
        encoders = matrix.model_spec.encoder_state
        self.categories = {name: own["categories"] for name, (_, own) in encoders.items() if "categories" in own}
        self._refuse_unseen(values, frame.index)  # formulaic would code a value outside levels= as the reference
        return matrix

    def evaluate(self, frame: pd.DataFrame) -> Any:
        """formulaic's model matrix for a ``clean`` frame."""
        values = self._values(frame, self._evaluator())
        self._refuse_unseen(values, frame.index)
        return self._encoded(values, len(frame))

    def _values(self, frame: pd.DataFrame, evaluate: Evaluator) -> dict[str, Any]:
        """Of each factor, by its text."""
        frame = frame.reset_index(drop=True)
        found = {}
        for text, is_code in self.factors:
            values = evaluate(text, frame) if is_code else frame[text]
            if np.isscalar(values):
                values = np.full(len(frame), values)
            if as_array(values).shape[:1] != (len(frame),):
                raise InputError(f"The formula's {text} must give a value for each row.")
            if isinstance(values, np.ndarray) and values.dtype.kind == "U" and not hasattr(values, "__wrapped__"):
                values = pd.Series(values, dtype=object)  # which formulaic takes for categories
            found[text] = values
        return found

    def _encoded(self, values: dict[str, Any], rows: int) -> Any:
        """formulaic codes the categories and multiplies out the interactions."""
        from formulaic import ModelSpec, SimpleFormula
        from formulaic.errors import FormulaicError
        from formulaic.materializers import PandasMaterializer
        from formulaic.parser import types

        terms = [[types.Factor(text, eval_method="lookup") for text, _ in own] for own in self.terms]
        if self.intercept:
            terms.insert(0, [types.Factor("1", eval_method="literal")])
        spec = ModelSpec(
            SimpleFormula(map(types.Term, terms)),
            na_action="ignore",
            output="numpy",
            encoder_state={
                name: (types.Factor.Kind.CATEGORICAL, {"categories": list(own)})
                for name, own in self.categories.items()
            },
        )
        try:
            with np.errstate(all="ignore"), ignoring():
                return PandasMaterializer(pd.DataFrame(index=range(rows)), values).get_model_matrix(spec)
        except (FormulaicError, ValueError, TypeError, KeyError, IndexError) as error:
            raise InputError(f"The formula {self.text!r} cannot be evaluated: {error}") from error

    def _refuse_unseen(self, values: dict[str, Any], rows: pd.Index) -> None:
        for code in self.codes:
            if code not in self.categories:
                continue
            series = pd.Series(as_array(values[code]), rows)
            unseen = ~series.isin(self.categories[code]).to_numpy()
            if unseen.any():
                position = unseen.argmax()
                raise InputError(
                    f"{code} has the level {cells.label(series.iloc[position])!r} in {cells.place(series, position)}, "
                    f"which the fit never saw. It knows {listing(self.categories[code], 10)}."
                )

    def dependent_terms(self, frame: pd.DataFrame) -> list[str]:
        """Those whose value in a row of a ``clean`` frame depends on the other rows. Listed code goes row by row."""
        evaluate = self._evaluator()
        suspects = [code for code in self.codes if vocabulary.beyond_the_list(code, self.sources, self.summaries)]
        found = {code for code in suspects if other_rows.depends_on_other_rows(code, evaluate, frame)}
        return [term_name(term) for term in self.terms if any(text in found for text, _ in term)]

    def with_typical_row(self, frame: pd.DataFrame) -> pd.DataFrame:
        return pd.concat([frame, self.clean(self.typical())])

    def variables(self, matrix: Any, rows: pd.Index) -> pd.DataFrame:
        """A model matrix without its intercept."""
        first = int(self.intercept)
        try:
            values: Array = np.asarray(matrix, dtype=float)[:, first:]
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The formula {self.text!r} gives values that are not numbers ({error}). Put labels inside C()."
            ) from None
        return pd.DataFrame(values, rows, list(matrix.model_spec.column_names)[first:], copy=False)

    def typical(self, varied: dict[str, Any] | None = None) -> pd.DataFrame:
        """Rows in which each column has its typical value, unless it is ``varied``."""
        rows = len(next(iter(varied.values()))) if varied else 1
        return pd.DataFrame({name: [own.typical] * rows for name, own in self.sources.items()} | (varied or {}))

    def expand(self, table: Any) -> pd.DataFrame:
        """The fit's variables for new rows."""
        if not isinstance(table, pd.DataFrame):
            raise InputError(f"A formula's new rows must be a table with the columns {listing(self.sources)}.")
        table = table.rename(columns=str)
        if absent := [name for name in self.sources if name not in table.columns]:
            raise InputError(f"X_new lacks the column {listing(absent)}.{suggestion(absent[0], table.columns)}")
        _refuse_dependent(self.unsteady)
        if filled := [name for name, own in self.sources.items() if own.fill is not None and table[name].isna().any()]:
            warn(f"Filled missing values with their column's mean in the training data, in {listing(filled)}.")
        frame = self.clean(table)
        probed = self.with_typical_row(frame)
        variables = self.variables(self.evaluate(probed), probed.index)
        _refuse_dependent(self.dependent_terms(probed))  # the training rows may not have shown it
        typical = variables.iloc[-1].to_numpy()
        if typical.shape != self.probe.shape or not np.allclose(typical, self.probe, 1e-7, 1e-10, equal_nan=True):
            raise InputError("The formula no longer gives the values that it gave in the fit. Fit it again.")
        self._warn_of_extrapolation(frame)
        return variables.iloc[:-1].set_axis(table.index)

    def _warn_of_extrapolation(self, frame: pd.DataFrame) -> None:
        curves = [code for code in self.codes if _CURVES.intersection(syntax.names_in(code).tools)]
        for name in dict.fromkeys(name for code in curves for name in columns_of((code, True), self.sources)):
            if name in self.schema.levels:
                continue
            low = self.sources[name].points[0]
            high = self.sources[name].points[-1]
            if outside := int((~frame[name].between(low, high)).sum()):
                warn(f"In {outside} new rows {name!r} is outside {low:g} to {high:g}, so its curve is extrapolated.")


def _refuse_dependent(terms: list[str]) -> None:
    if terms:
        raise InputError(
            f"The value of {listing(terms)} in a row depends on the other rows, so new rows would get the wrong one. "
            "Compute the column beforehand, or write summaries such as x.mean() in the formula itself, where they keep "
            "their training values."
        )
