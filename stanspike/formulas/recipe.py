"""A formula's right-hand side with what it learned from the data, as plain values that can be saved."""

import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..frames import cells
from ..frames.schema import Schema
from ..runtime.errors import InputError, listing, suggestion, warn
from ..runtime.quiet import ignoring
from . import vocabulary

#: A factor's text, and whether it is code rather than a column's name.
Factor = tuple[str, bool]


@dataclass
class Source:
    """What is known of a column that the formula reads."""

    typical: Any  # its median, or its commonest level
    points: list[Any]  # its levels or few values; else its least and greatest
    continuous: bool
    coded: bool = False  # whether it holds numbers that C() reads as levels
    fill: float | None = None  # what stands in for a missing value


def columns_of(factor: Factor, known: Any) -> list[str]:
    text, is_code = factor
    return [name for name in (vocabulary.names_in(text)[0] if is_code else [text]) if name in known]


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

    @property
    def factors(self) -> list[Factor]:
        return list(dict.fromkeys((text, is_code) for term in self.terms for text, is_code in term))

    @property
    def unlisted(self) -> list[str]:
        parts = (vocabulary.beyond_the_list(text, self.sources) for text, is_code in self.factors if is_code)
        return [own for own in parts if own is not None]

    def clean(self, table: pd.DataFrame) -> pd.DataFrame:
        """The columns that it reads, as numbers or as categories with the training data's levels."""
        found = {}
        for name, source in self.sources.items():
            if name in self.schema.levels:
                values: Any = pd.Categorical(self.schema.known_labels(table[name], name), self.schema.levels[name])
            else:
                values = cells.numbers(table[name], f"Column {name!r}", " Correct it, or declare it categorical.")
                if source.fill is not None and (holes := np.isnan(values)).any():
                    values = np.where(holes, source.fill, values)
            for position in np.flatnonzero(pd.isna(values))[:1]:
                raise InputError(
                    f"Column {name!r} has a missing value in {cells.place(table[name], position)}. Use "
                    "missing='drop' to leave such rows out of a fit, or missing='mean' to fill in numbers."
                )
            found[name] = values.astype(np.int64) if source.coded and (values % 1 == 0).all() else values
        return pd.DataFrame(found, table.index)

    def evaluate(self, frame: pd.DataFrame) -> Any:
        """formulaic's model matrix for a ``clean`` frame."""
        from formulaic import ModelSpec, SimpleFormula
        from formulaic.errors import FormulaicError
        from formulaic.materializers import PandasMaterializer
        from formulaic.parser import types
        from formulaic.utils.stateful_transforms import stateful_eval

        if self.context is None and (unlisted := self.unlisted):
            raise InputError(
                f"The formula uses {listing(unlisted)}, which a saved fit may not run. Fit it again, or compute such "
                "columns in the table beforehand."
            )
        terms = [
            [types.Factor(text, eval_method="python" if code else "lookup") for text, code in own] for own in self.terms
        ]
        terms = [[types.Factor("1", eval_method="literal")]] * self.intercept + terms
        spec = ModelSpec(
            SimpleFormula(map(types.Term, terms)),
            na_action="ignore",
            output="numpy",
            transform_state=copy.deepcopy(self.states),
            encoder_state={
                name: (types.Factor.Kind.CATEGORICAL, {"categories": list(own)})
                for name, own in self.categories.items()
            },
        )
        materializer = PandasMaterializer(frame.reset_index(drop=True), (self.context or {}) | vocabulary.functions())
        try:
            with np.errstate(all="ignore"), ignoring():
                for text in (text for text, is_code in self.factors if is_code and text in self.categories):
                    values = stateful_eval(text, materializer.layered_context, None, spec.transform_state, spec)
                    self._refuse_unseen(
                        text, pd.Series(np.asarray(getattr(values, "__wrapped__", values)), frame.index)
                    )
                return materializer.get_model_matrix(spec)
        except InputError:
            raise
        except (FormulaicError, ValueError, TypeError, KeyError, IndexError) as error:
            raise InputError(f"The formula {self.text!r} cannot be evaluated: {error}") from error

    def _refuse_unseen(self, factor: str, values: pd.Series) -> None:
        for position in np.flatnonzero(~values.isin(self.categories[factor]))[:1]:
            raise InputError(
                f"{factor} has the level {cells.label(values.iloc[position])!r} in {cells.place(values, position)}, "
                f"which the fit never saw. It knows {listing(self.categories[factor], 10)}."
            )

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
        if self.unsteady:
            raise InputError(
                f"The value of {listing(self.unsteady)} in a row depends on the other rows, so new rows would get the "
                "wrong one. Use center(), scale() or a column computed beforehand."
            )
        if filled := [name for name, own in self.sources.items() if own.fill is not None and table[name].isna().any()]:
            warn(f"Filled missing values with their column's mean in the training data, in {listing(filled)}.")
        frame = self.clean(table)
        matrix = self.evaluate(pd.concat([frame, self.clean(self.typical())]))
        values = np.asarray(matrix, dtype=float)[:, self.intercept :]
        if values[-1].shape != self.probe.shape or not np.allclose(values[-1], self.probe, 1e-7, 1e-10, True):
            raise InputError("The formula no longer gives the values that it gave in the fit. Fit it again.")
        self._warn_of_extrapolation(frame)
        return pd.DataFrame(values[:-1], table.index, list(matrix.model_spec.column_names)[self.intercept :])

    def _warn_of_extrapolation(self, frame: pd.DataFrame) -> None:
        curves = [own for own in self.factors if own[1] and {"bs", "cr", "poly"} & {*vocabulary.names_in(own[0])[1]}]
        curved = dict.fromkeys(name for own in curves for name in columns_of(own, self.sources))
        for name in curved.keys() - self.schema.levels.keys():
            low, *_, high = 2 * self.sources[name].points
            if outside := int((~frame[name].between(low, high)).sum()):
                warn(f"In {outside} new rows {name!r} is outside {low:g} to {high:g}, so its curve is extrapolated.")
