"""Labels, wherever they are given, are matched or refused."""

import numpy as np
import pandas as pd
import polars
import pytest
from helpers import frame

import stanspike as ss

X, y = frame()
Z, R = X.corrwith(y) * 8, X.corr()


def summary(z, correlation):
    return ss.regress_summary(z=z, correlation=correlation, n=60, method="exact").pip.to_numpy()


@pytest.mark.parametrize("form", [pd.Series.to_frame, lambda z: z.to_frame().T, dict, pd.Series.to_xarray])
def test_scores_in_any_labelled_form(form):
    np.testing.assert_allclose(summary(form(Z[::-1]), R), summary(Z, R))


def test_numbers_are_labels_too():
    z, order = pd.Series(Z.to_numpy()), [3, 1, 0, 2, 6, 5, 4]
    numbered = pd.DataFrame(R.to_numpy())
    np.testing.assert_allclose(summary(z, numbered.iloc[order, order]), summary(Z, R)[order])
    np.testing.assert_allclose(summary(z[::-1], numbered), summary(Z, R))
    np.testing.assert_allclose(summary(z, numbered.iloc[order].rename(columns=str)), summary(Z, R))


def test_a_matrix_whose_rows_have_other_names_is_refused():
    with pytest.raises(ValueError, match=r"index of correlation .* no entry for 'a'"):
        summary(Z, R.rename(index={"a": "A"}))


def test_a_labelled_mask():
    mask = pd.Series(X.columns == "g", X.columns)[::-1]
    assert ss.regress(X, y, always=mask, seed=0).pip.equals(ss.regress(X, y, always="g", seed=0).pip)


def test_rows_in_different_orders_are_refused():
    with pytest.raises(ValueError, match="y and weights have the same row labels"):
        ss.regress(X.to_numpy(), y, weights=pd.Series([1, 2] * 30)[::-1])
    with pytest.raises(ValueError, match="X and y have the same row labels"):
        ss.regress(dict(X.items()), y[::-1])
    with pytest.raises(ValueError, match="X and y have the same row labels"):
        ss.SpikeSlabRegressor().fit(X, y[::-1])
    with pytest.raises(ValueError, match="indexes of X and trials differ"):
        ss.regress(X, y > 9, "binomial", seed=0).predict_interval(X, trials=pd.Series(range(60))[::-1])


def test_an_estimator_takes_numbered_columns_by_name():
    numbered = X.set_axis([9, 6, 5, 4, 3, 2, 0], axis=1)
    for always in ([0], [9]):
        estimator = ss.SpikeSlabRegressor(always=always, random_state=1).fit(numbered, y)
        np.testing.assert_array_equal(estimator.pip_, ss.regress(numbered, y, always=always, seed=1).pip)
    np.testing.assert_allclose(estimator.predict(numbered.iloc[:, ::-1]), estimator.predict(numbered))


def test_a_numpy_integer_is_the_same_seed():
    first, second = (ss.SpikeSlabRegressor(random_state=seed).fit(X, y).pip_ for seed in (1, np.int64(1)))
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("kind", [polars.Struct({"u": polars.Int64}), polars.Array(polars.Int64, 2), polars.List(int)])
def test_a_nested_column_is_named(kind):
    nested = polars.Series("nest", [{"u": 1} if kind == polars.Struct else [1, 2]] * 60, kind)
    with pytest.raises(ss.InputError, match="'nest'"):
        ss.regress(polars.DataFrame([polars.Series("a", X["a"].to_numpy()), nested]), y.to_numpy())


def test_levels_that_differ_by_a_full_stop():
    with pytest.warns(ss.StanspikeWarning, match="'Inc', 'Inc.'"):
        ss.regress(X.assign(firm=["Inc", "Inc.", "Ltd"] * 20), y, seed=0)
