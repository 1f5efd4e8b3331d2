import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import config_context
from sklearn.feature_selection import SelectFromModel
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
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
    pipeline = make_pipeline(StandardScaler(), kind(random_state=0))
    # An empty component gets equal loadings, which suit these columns. So PCA is held to the first column instead.
    silly = ss.Prior([0.999] + 7 * [1e-200]) if kind is ss.SpikeSlabPCA else ss.Prior(1e-200)
    priors = [silly, ss.Prior()]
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


FOLDS = KFold(2, shuffle=True, random_state=0)
QUICK = {"draws": 100, "chains": 2, "checks": False, "random_state": 0}


def relatives(twins=False):
    """Thirty families of five, in no order, and a response that runs in them."""
    rng = np.random.default_rng(1)
    family = rng.permutation(150) // 5
    kinship = (family[:, None] == family).astype(float)
    if not twins:
        kinship = (kinship + np.diag(rng.uniform(1, 1.2, 150))) / 2
    return kinship, y + 3 * rng.standard_normal(30)[family]


def scores_by_hand(kinship, target, related):
    scores = []
    for train, test in FOLDS.split(X):
        fitted = ss.SpikeSlabRegressor(**QUICK).fit(X.iloc[train], target[train], kinship=kinship[np.ix_(train, train)])
        across = kinship[np.ix_(test, train)] if related else None
        scores.append(r2_score(target[test], fitted.predict(X.iloc[test], kinship=across)))
    return scores


@pytest.mark.parametrize("form", ["array", "twins", "sparse", "frame", "frame and array", "labelled"])
def test_a_routed_kinship_gives_the_scores_of_folds_cut_by_hand(form):
    kinship, target = relatives(twins=form == "twins")
    names = [f"id{i}" for i in range(150)]
    table, given = {
        "array": (X.to_numpy(), kinship),
        "twins": (X.set_axis(np.arange(150)[::-1]), kinship),
        "sparse": (X, sparse.csr_array(kinship)),
        "frame": (X, pd.DataFrame(kinship)),
        "frame and array": (X.to_numpy(), pd.DataFrame(kinship, names, names)),
        "labelled": (X.set_axis(names), pd.DataFrame(kinship, names, names).iloc[:, ::-1]),
    }[form]
    with config_context(enable_metadata_routing=True):
        estimator = ss.SpikeSlabRegressor(**QUICK).set_fit_request(kinship=True)
        options = {"cv": FOLDS, "params": {"kinship": given}, "error_score": "raise"}
        unrelated = cross_val_score(estimator, table, target, **options)
        related = cross_val_score(estimator.set_score_request(kinship=True), table, target, **options)
    np.testing.assert_allclose(unrelated, scores_by_hand(kinship, target, related=False))
    np.testing.assert_allclose(related, scores_by_hand(kinship, target, related=True))
    assert related.mean() > unrelated.mean() + 0.1


def test_a_fold_of_an_array_that_hides_its_diagonal_needs_row_numbers():
    linear = X.to_numpy()[:, :2] @ X.to_numpy()[:, :2].T
    estimator = ss.SpikeSlabRegressor(**QUICK)
    for unnumbered in (X[50:].to_numpy(), X[50:].reset_index(drop=True)):
        with pytest.raises(ss.InputError, match="Pass it as a DataFrame"):
            estimator.fit(unnumbered, y[50:], kinship=linear[50:])
    expected = estimator.fit(X[50:], y[50:], kinship=linear[50:, 50:]).predict(X[:50], kinship=linear[:50, 50:])
    for given in (linear, pd.DataFrame(linear)):
        estimator.fit(X[50:], y[50:], kinship=given[50:])
        np.testing.assert_allclose(estimator.predict(X[:50], kinship=given[:50]), expected)


def test_a_labelled_kinship_is_matched_to_the_new_rows():
    kinship, target = relatives()
    fitted = ss.SpikeSlabRegressor(**QUICK).fit(X[:100], target[:100], kinship=kinship[:100, :100])
    across = pd.DataFrame(kinship).iloc[100:, :100]
    expected = fitted.predict(X[100:], kinship=across.to_numpy())
    np.testing.assert_allclose(fitted.predict(X[100:], kinship=across[::-1]), expected)
