"""The methods of a fit that take new rows."""

from typing import Any

import numpy as np
import pandas as pd

from ..core.draws import Draws
from ..dependence.effects import KinshipEffects, PanelEffects
from ..formulas.recipe import Recipe
from ..frames.dataset import as_vector, encode_new, finite, take_named, times
from ..frames.schema import Schema, as_table
from ..likelihoods.base import Family, counts
from ..runtime.compiled import Array
from ..runtime.errors import InputError
from . import summaries, survival
from .estimates import Estimates
from .prediction import Predictor, Training
from .relations import NewRows, Relations, shared_noise
from .result import Result


def _row_labels(X_new: Any) -> pd.Index | None:
    return X_new.index if isinstance(X_new, pd.DataFrame) else None


class Forecasts(Result):
    _schema: Schema
    _estimates: Estimates
    _family: Family | None
    _training: Training | None
    _effects: PanelEffects | KinshipEffects | None
    _formula: Recipe | None

    @property
    def _draws(self) -> Draws:
        return self._estimates.draws

    def predict(
        self, X_new: Any, offset: Any = None, *, clusters: Any = None, time: Any = None, kinship: Any = None
    ) -> Array:
        """The posterior mean of the response at each new row (for two classes, the probability; for ``"cox"``, the
        hazard over that of the mean training row). Frames are matched by column name.

        After a fit with dependent rows, the new rows' ``clusters``, ``time`` or ``kinship`` with the old ones (m × n)
        bring in the noise that they share with them. Without those, the new rows are taken to be unrelated.
        """
        predictor, values, shift = self._new_rows(X_new, offset, Relations(clusters, time, kinship))
        if predictor.family.linear and (predictor.shared is None or clusters is time is kinship is None):
            shift = shift + (0 if predictor.shared is None else predictor.shared(slice(None)).mean[0])
            return times(values, self._estimates.coef) + self._estimates.intercept + shift
        return predictor.mean(values, shift)

    def predict_interval(
        self,
        X_new: Any,
        level: float = 0.9,
        offset: Any = None,
        trials: Any = None,
        *,
        clusters: Any = None,
        time: Any = None,
        kinship: Any = None,
    ) -> Array:
        """An (m, 2) array of equal-tailed intervals for a new response at each row, noise included."""
        predictor, values, shift = self._new_rows(X_new, offset, Relations(clusters, time, kinship))
        rows = X_new.index if (framed := isinstance(X_new, pd.DataFrame)) else pd.RangeIndex(len(shift))
        if trials is not None:
            if "trials" not in predictor.family.options:
                raise InputError(f"trials does not apply to family={predictor.family.name!r}.")
            trials = take_named(X_new, {"trials": trials})[1]["trials"]
            trials = counts(as_vector(trials, "trials", rows, framed), "trials")
        return predictor.quantiles(values, shift, trials, summaries.tails(level))

    def predict_proba(self, X_new: Any, offset: Any = None) -> pd.DataFrame:
        """For an ordinal or binomial fit: each new row's posterior probability of each class."""
        predictor, values, shift = self._new_rows(X_new, offset, Relations(None, None, None))
        if predictor.family.name not in ("ordinal", "binomial"):
            raise InputError(f"predict_proba is for family='ordinal' or 'binomial', not {predictor.family.name!r}.")
        if predictor.family.name == "ordinal":
            table = predictor.class_probabilities(values, shift)
        else:
            table = np.column_stack([1 - (chance := predictor.mean(values, shift)), chance])
        labels = getattr(predictor.family, "labels", None) or ["0", "1"]
        return pd.DataFrame(table, _row_labels(X_new), pd.Index(labels, name="class"))

    def predict_survival(self, X_new: Any, times: Any = None, offset: Any = None) -> pd.DataFrame:
        """For a Cox fit: each new row's posterior probability of having no event by each of the ``times``.

        By default they are the times of the events, or 200 of them.
        """
        predictor, values, shift = self._new_rows(X_new, offset, Relations(None, None, None))
        if predictor.family.name != "cox":
            raise InputError(f"predict_survival is for family='cox', not {predictor.family.name!r}.")
        if self._training is None:
            raise InputError("The fit was saved without its data, which the baseline hazard needs.")
        times, table = survival.curves(self._draws, self._training, values, shift, times)
        return pd.DataFrame(table, _row_labels(X_new), pd.Index(times, name="time"))

    def _new_rows(self, X_new: Any, offset: Any, relations: Relations) -> tuple[Predictor, Any, Array]:
        if self._family is None:
            raise InputError("A fit of your own likelihood has no rows to predict; work from its draws().")
        rest, named = take_named(X_new, {"clusters": relations.clusters, "time": relations.time, "offset": offset})
        offset, framed = named.pop("offset"), isinstance(rest, pd.DataFrame)
        if self._formula is not None:
            rest = self._formula.expand(
                X_new.to_frame().T if isinstance(X_new, pd.Series) else as_table(X_new, "X_new")
            )
        values, rows = encode_new(self._schema, rest)
        if offset is None and self.info.get("offset"):
            raise InputError("The fit has an offset, so predictions need offset= too (0 for none).")
        shift = as_vector(0.0 if offset is None else offset, "offset", rows, framed)
        new = NewRows(values, rows, framed, relations._replace(**named))
        shared = shared_noise(self._effects, self._draws, self._training, new)
        return Predictor(self._family, self._draws, shared), values, finite(shift, "offset")
