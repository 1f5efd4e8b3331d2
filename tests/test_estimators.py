import numpy as np
import pandas as pd
import pytest
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import stanspike as ss
from validation.datasets import planted

pytestmark = pytest.mark.filterwarnings("ignore::stanspike.StanspikeWarning")

X, y, _ = planted(np.random.default_rng(0), 150, 8, 2, 1.5, 0.6)
X = pd.DataFrame(X, columns=list("abcdefgh"))
ESTIMATORS = [ss.SpikeSlabRegressor, ss.SpikeSlabClassifier, ss.SpikeSlabGraph, ss.SpikeSlabPCA]


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_scikit_learns_checks(kind):
    results = check_estimator(kind(), on_skip=None, on_fail=None)
    assert {own["check_name"]: own["exception"] for own in results if own["status"] == "failed"} == {}


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_a_grid_search_over_a_pipeline_rejects_a_silly_prior(kind):
    pipeline, priors = make_pipeline(StandardScaler(), kind(random_state=0)), [ss.Prior(1e-200), ss.Prior()]
    search = GridSearchCV(pipeline, {f"{kind.__name__.lower()}__prior": priors}, cv=2, error_score="raise")
    assert search.fit(X, y > 0 if kind is ss.SpikeSlabClassifier else y).best_index_ == 1


@pytest.mark.parametrize("options", [{}, {"importance_getter": "pip_", "threshold": 0.9}])
@pytest.mark.parametrize(("kind", "target"), [(ss.SpikeSlabRegressor, y), (ss.SpikeSlabClassifier, y > 0)])
def test_select_from_model(kind, target, options):
    assert list(SelectFromModel(kind(random_state=0), **options).fit(X, target).get_feature_names_out()) == ["a", "e"]


def test_the_wrapper_is_the_function():
    assert (
        ss.SpikeSlabRegressor(always=["b"], random_state=3)
        .fit(X, y)
        .result_.pip.equals(ss.regress(X, y, always=["b"], seed=3).pip)
    )
