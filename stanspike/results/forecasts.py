"""The methods of a fit that take new rows."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from ..core.draws import Draws
from ..dependence.effects import KinshipEffects, PanelEffects
from ..frames.dataset import as_vector, encode_new, finite, take_named, times
from ..frames.schema import Schema
from ..likelihoods.base import Family, counts
from ..runtime.compiled import Array
from ..runtime.errors import InputError
from . import summaries
from .prediction import Predictor, Training
from .relations import NewRows, Relations, shared_noise
from .verdict import Result

if TYPE_CHECKING:
    from .fit import Estimates


class Forecasts(Result):
    _schema: Schema
    _estimates: "Estimates"
    _family: Family | None
    _training: Training | None
    _effects: PanelEffects | KinshipEffects | None

    @property
    def _draws(self) -> Draws:
        return self._estimates.draws

    def predict(
        self, X_new: Any, offset: Any = None, *, clusters: Any = None, time: Any = None, kinship: Any = None
    ) -> Array:
        """The posterior mean of the response at each new row (for two classes, the probability). Frames are matched
        by column name.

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
            trials = counts(as_vector(trials, "trials", rows, framed), "trials")
        return predictor.quantiles(values, shift, trials, summaries.tails(level))

    def _new_rows(self, X_new: Any, offset: Any, relations: Relations) -> tuple[Predictor, Any, Array]:
        if self._family is None:
            raise InputError("A fit of your own likelihood has no rows to predict; work from its draws().")
        X_new, named = take_named(X_new, {"clusters": relations.clusters, "time": relations.time})
        (values, rows), framed = encode_new(self._schema, X_new), isinstance(X_new, pd.DataFrame)
        if offset is None and self.info.get("offset"):
            raise InputError("The fit has an offset, so predictions need offset= too (0 for none).")
        shift = as_vector(0.0 if offset is None else offset, "offset", rows, framed)
        new = NewRows(values, rows, framed, relations._replace(**named))
        shared = shared_noise(self._effects, self._draws, self._training, new)
        return Predictor(self._family, self._draws, shared), values, finite(shift, "offset")
