"""The methods of a fit that take new rows."""

from typing import Any

import numpy as np
import pandas as pd

from ..core.draws import Draws
from ..dependence.effects import Effects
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
    """A frame's index, which labels the predictions. Other rows are numbered."""
    return X_new.index if isinstance(X_new, pd.DataFrame) else None


def _trials(trials: Any, X_new: Any, count: int) -> Array:
    """The trials of each of the ``count`` new rows, from a number, a vector or a column's name."""
    framed = isinstance(X_new, pd.DataFrame)
    rows = X_new.index if framed else pd.RangeIndex(count)
    _, named = take_named(X_new, {"trials": trials})
    return counts(as_vector(named["trials"], "trials", rows, framed), "trials")


class Forecasts(Result):
    """The part of ``Fit`` that predicts. ``Fit`` declares these attributes as its fields."""

    _schema: Schema
    _estimates: Estimates
    _family: Family | None
    _training: Training | None
    _effects: Effects | None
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
        related = any(own is not None for own in (clusters, time, kinship))
        if related or not predictor.family.linear:
            return predictor.mean(values, shift)
        # The mean is linear in the coefficients, so their means serve, and are more precise than the draws.
        if predictor.shared is not None:
            shift = shift + predictor.shared(slice(None)).mean[0]
        return times(values, self._estimates.coef) + self._estimates.intercept + shift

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
        if trials is not None:
            if "trials" not in predictor.family.options:
                raise InputError(f"trials does not apply to family={predictor.family.name!r}.")
            trials = _trials(trials, X_new, len(shift))
        return predictor.quantiles(values, shift, trials, summaries.tails(level))

    def predict_proba(self, X_new: Any, offset: Any = None) -> pd.DataFrame:
        """For an ordinal or binomial fit: each new row's posterior probability of each class."""
        predictor, values, shift = self._new_rows(X_new, offset, Relations(None, None, None))
        if predictor.family.name not in ("ordinal", "binomial"):
            raise InputError(f"predict_proba is for family='ordinal' or 'binomial', not {predictor.family.name!r}.")
        if predictor.family.name == "ordinal":
            table = predictor.class_probabilities(values, shift)
        else:
            chance = predictor.mean(values, shift)
            table = np.column_stack([1 - chance, chance])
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
        """Read new rows as the old were read. Returns what predicts for them, their variables, and their offsets."""
        if self._family is None:
            raise InputError("A fit of your own likelihood has no rows to predict; work from its draws().")
        rest, named = take_named(X_new, {"clusters": relations.clusters, "time": relations.time, "offset": offset})
        offset = named.pop("offset")
        framed = isinstance(rest, pd.DataFrame)
        if self._formula is not None:
            table = X_new.to_frame().T if isinstance(X_new, pd.Series) else as_table(X_new, "X_new")
            rest = self._formula.expand(table)
        values, rows = encode_new(self._schema, rest)
        if offset is None and self.info.get("offset"):
            raise InputError("The fit has an offset, so predictions need offset= too (0 for none).")
        shift = as_vector(0.0 if offset is None else offset, "offset", rows, framed)
        new = NewRows(values, rows, framed, relations._replace(**named))
        shared = shared_noise(self._effects, self._draws, self._training, new)
        return Predictor(self._family, self._draws, shared), values, finite(shift, "offset")
