"""Thin scikit-learn wrappers. Each keeps its full result in ``result_``."""

from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import (
    BaseEstimator,
    ClassifierMixin,
    ClassNamePrefixFeaturesOutMixin,
    RegressorMixin,
    TransformerMixin,
)
from sklearn.covariance import empirical_covariance, log_likelihood
from sklearn.metrics import r2_score
from sklearn.utils import check_random_state
from sklearn.utils.multiclass import check_classification_targets, type_of_target
from sklearn.utils.validation import check_is_fitted, validate_data

from .core.priors import Prior
from .dependence.effects import PanelEffects
from .frames.folds import TrainingColumns, cut_to_fold, rows_by_label
from .frames.labels import positions, refuse_reordered
from .models.graph.graph import graph
from .models.pca.sparse_pca import sparse_pca
from .models.regression.pipeline import fit_regression
from .runtime.compiled import Array
from .runtime.errors import InputError
from .specification.record import Specification

_CHECKS: dict[str, Any] = {"accept_sparse": ["csc", "csr"], "dtype": "numeric"}


class _Wrapper(BaseEstimator):
    random_state: Any
    _columns: pd.Index | None = None  # of a frame whose labels are not text, which scikit-learn does not keep
    # What an estimator that was pickled before these parameters existed has for them.
    temperature: float | str | None = None
    checks, noise = True, "common"

    def _keep(self, parameters: dict[str, Any]) -> None:
        self.__dict__.update({name: value for name, value in parameters.items() if name != "self"})

    def _arguments(self) -> dict[str, Any]:
        """The estimator's parameters under the names that the functions use."""
        arguments = self.get_params(deep=False)
        state = arguments.pop("random_state")
        arguments["seed"] = int(state if isinstance(state, Integral) else check_random_state(state).randint(2**31 - 1))
        if "fit_intercept" in arguments:
            arguments["intercept"] = arguments.pop("fit_intercept")
        return arguments | {"progress": False}

    def _validated(self, X: Any, y: Any = "no_validation", **checks: Any) -> Any:
        """What ``validate_data`` returns, with the labels of the columns remembered and those of the rows checked."""
        framed = isinstance(X, pd.DataFrame)
        numbered = framed and not any(isinstance(name, str) for name in X.columns)
        self._columns = X.columns if numbered and not X.columns.equals(pd.RangeIndex(X.shape[1])) else None
        if framed and isinstance(y, pd.Series | pd.DataFrame):
            refuse_reordered({"X": X.index, "y": y.index})
        return validate_data(self, X, y, **checks, **_CHECKS)

    def _named(self, X: Any) -> Any:
        names = getattr(self, "feature_names_in_", self._columns)
        return X if names is None or sparse.issparse(X) else pd.DataFrame(X, columns=names, copy=False)

    def _with_rows(self, X: Any, rows: pd.Index | None, *related: Any) -> Any:
        """``rows`` are X's own labels, which labelled clusters, times, weights and kinship must match."""
        table = self._named(X)
        if rows is None or all(own is None for own in related):
            return table
        return (table if isinstance(table, pd.DataFrame) else pd.DataFrame(table).add_prefix("x")).set_axis(rows)

    def _new(self, X: Any) -> Any:
        check_is_fitted(self)
        if isinstance(X, pd.DataFrame) and not hasattr(self, "feature_names_in_"):
            known = pd.RangeIndex(self.n_features_in_) if self._columns is None else self._columns
            if self._columns is not None or set(X.columns) == set(known):
                X = X.iloc[:, positions(X.columns, known, "X")]
        return validate_data(self, X, reset=False, **_CHECKS)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class _Regression(_Wrapper):
    family: str
    frequencies = False  # for an estimator that was pickled without it

    def __init__(
        self,
        prior: Prior | None = None,
        *,
        method: str = "gibbs",
        always: Any = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        chains: int = 4,
        draws: int | None = None,
        tolerance: float = 0.01,
        random_state: Any = None,
        n_jobs: int | None = None,
        temperature: float | str | None = None,
        checks: bool = True,
        frequencies: bool = False,
    ) -> None:
        self._keep(locals())

    def _fit(self, X: Any, y: Array, rows: pd.Index | None, **related: Any) -> None:
        table = self._with_rows(X, rows, *related.values())
        arguments: dict[str, Any] = {"family": self.family} | self._arguments()
        fit = fit_regression(Specification(**arguments, **related), table, y)
        self.result_ = fit
        # An estimator is often pickled, and carries only the data that its predictions need.
        needed = isinstance(fit._effects, PanelEffects)
        fit._training = fit._training.cut_to(fit._draws.visited) if fit._training and needed else None
        self.pip_ = self.feature_importances_ = fit.pip.to_numpy(copy=True)


def _rows(X: Any) -> pd.Index | None:
    return X.index if isinstance(X, pd.DataFrame) else None


class SpikeSlabRegressor(RegressorMixin, _Regression):
    """Sparse regression. The parameters are those of ``regress``; the ones with a value for each row go to ``fit``.

    After fitting it has ``coef_``, ``intercept_`` and ``pip_``. To select by probability, give ``SelectFromModel``
    ``importance_getter="pip_"``.
    """

    family, quantile, background, adjusted_for = "gaussian", None, False, 0
    _training_columns: TrainingColumns | None = None  # of a kinship that also covers other rows
    # Routing refuses an argument whose request is unset, which would stop a search that routes it to fit alone.
    __metadata_request__score: ClassVar = {"clusters": False, "time": False, "kinship": False}

    def __init__(
        self,
        prior: Prior | None = None,
        *,
        method: str = "gibbs",
        always: Any = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        chains: int = 4,
        draws: int | None = None,
        tolerance: float = 0.01,
        random_state: Any = None,
        n_jobs: int | None = None,
        temperature: float | str | None = None,
        checks: bool = True,
        family: str = "gaussian",
        quantile: Any = None,
        background: bool = False,
        adjusted_for: int = 0,
        frequencies: bool = False,
    ) -> None:
        self._keep(locals())

    def fit(
        self, X: Any, y: Any, clusters: Any = None, time: Any = None, kinship: Any = None, sampling_weights: Any = None
    ) -> Self:
        """Run ``regress``. ``kinship`` may also have columns for held-out rows, as it does in cross-validation."""
        rows = _rows(X)
        X, y = self._validated(X, y, y_numeric=True, ensure_min_samples=2)
        kinship, self._training_columns = cut_to_fold(kinship, rows, len(y))
        self._fit(X, y, rows, clusters=clusters, time=time, kinship=kinship, sampling_weights=sampling_weights)
        self.coef_ = self.result_.coef.to_numpy(copy=True)
        self.intercept_ = self.result_.intercept
        return self

    def predict(self, X: Any, clusters: Any = None, time: Any = None, kinship: Any = None) -> Array:
        """As ``Fit.predict``. ``kinship`` has a column for each training row, or all the columns that ``fit`` got."""
        rows = _rows(X)
        X = self._new(X)
        if kinship is not None and self._training_columns is not None:
            kinship = self._training_columns.of(kinship)
        if isinstance(kinship, pd.DataFrame) and rows is not None and rows.isin(kinship.index).all():
            kinship = rows_by_label(kinship, rows)
        return self.result_.predict(X, clusters=clusters, time=time, kinship=kinship)

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, clusters: Any = None, time: Any = None, kinship: Any = None
    ) -> float:
        """The R² of ``predict``. Without ``clusters``, ``time`` or ``kinship``, the rows are taken to be unrelated."""
        return float(r2_score(y, self.predict(X, clusters, time, kinship), sample_weight=sample_weight))


class SpikeSlabClassifier(ClassifierMixin, _Regression):
    """Sparse logistic regression for two classes. The parameters and attributes are as for ``SpikeSlabRegressor``."""

    family = "binomial"

    def fit(self, X: Any, y: Any, clusters: Any = None, time: Any = None, sampling_weights: Any = None) -> Self:
        """Run ``regress`` with ``family="binomial"``."""
        rows, (X, y) = _rows(X), self._validated(X, y, ensure_min_samples=2)
        check_classification_targets(y)
        if (kind := type_of_target(y, input_name="y")) != "binary":
            raise InputError(f"Only binary classification is supported. The type of the target is {kind}.")
        self.classes_, codes = np.unique(y, return_inverse=True)
        self._fit(X, codes, rows, clusters=clusters, time=time, sampling_weights=sampling_weights)
        self.coef_, self.intercept_ = self.result_.coef.to_numpy(copy=True)[None], np.array([self.result_.intercept])
        return self

    def predict_proba(self, X: Any, clusters: Any = None, time: Any = None) -> Array:
        """The posterior mean of each class's probability."""
        X = self._new(X)
        probability = self.result_.predict(X, clusters=clusters, time=time)
        return np.column_stack([1 - probability, probability])

    def predict(self, X: Any, clusters: Any = None, time: Any = None) -> Array:
        """The more probable class."""
        chosen = self.predict_proba(X, clusters, time).argmax(axis=1)
        return self.classes_[chosen]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


class SpikeSlabGraph(_Wrapper):
    """A Gaussian graphical model. The parameters are those of ``graph``.

    After fitting it has ``edge_probability_``, ``precision_``, ``partial_correlation_`` and ``location_``.
    """

    def __init__(
        self,
        prior: Prior | None = None,
        *,
        method: str = "gibbs",
        rule: str = "mean",
        chains: int = 2,
        draws: int | None = None,
        tolerance: float = 0.03,
        random_state: Any = None,
        n_jobs: int | None = None,
        temperature: float | str | None = None,
        checks: bool = True,
    ) -> None:
        self._keep(locals())

    def fit(self, X: Any, y: Any = None, clusters: Any = None, time: Any = None) -> Self:
        """Run ``graph``."""
        rows, X = _rows(X), self._validated(X, ensure_min_samples=2, ensure_min_features=2)
        table = self._with_rows(X, rows, clusters, time)
        self.result_ = graph(table, **self._arguments(), clusters=clusters, time=time)
        self.location_ = np.ravel(X.mean(axis=0))
        for name in ("edge_probability", "precision", "partial_correlation"):
            setattr(self, f"{name}_", getattr(self.result_, name).to_numpy(copy=True))
        return self

    def score(self, X: Any, y: Any = None) -> float:
        """The mean Gaussian log likelihood of the rows."""
        centred = np.asarray(self._new(X) - self.location_)
        return log_likelihood(empirical_covariance(centred, assume_centered=True), self.result_.precision.to_numpy())


class SpikeSlabPCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, _Wrapper):
    """Sparse principal components. The parameters are those of ``sparse_pca``.

    After fitting it has ``components_`` and ``pip_``, each with one row a component, and ``explained_variance_ratio_``.
    """

    def __init__(
        self,
        n_components: int = 1,
        *,
        method: str = "spiked",
        prior: Prior | None = None,
        scale: bool = False,
        chains: int = 4,
        draws: int | None = None,
        tolerance: float = 0.02,
        random_state: Any = None,
        n_jobs: int | None = None,
        noise: str = "common",
        checks: bool = True,
    ) -> None:
        self._keep(locals())

    def fit(self, X: Any, y: Any = None) -> Self:
        """Run ``sparse_pca``."""
        X = self._validated(X, ensure_min_samples=3, ensure_min_features=2)
        self.result_ = result = sparse_pca(self._named(X), **self._arguments())
        self.components_, self.pip_ = result.loadings.to_numpy(copy=True).T, result.pip.to_numpy(copy=True).T
        self.explained_variance_ratio_ = result.explained_variance_ratio.to_numpy(copy=True)
        self._n_features_out = len(self.components_)
        return self

    def transform(self, X: Any) -> Array:
        """The rows' scores."""
        X = self._new(X)
        return self.result_.transform(X)

    def score(self, X: Any, y: Any = None) -> float:
        """The share of the rows' sum of squares, about the training mean, that lies in the components' span."""
        centred = np.asarray(self._new(X) - self.result_._center) / self.result_._scale
        return float(((centred @ np.linalg.qr(self.components_.T)[0]) ** 2).sum() / (centred**2).sum())
