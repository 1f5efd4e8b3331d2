"""Categories, missing values and polars."""

import numpy as np
import pandas as pd
import polars
import pytest
from helpers import frame

import stanspike as ss

X, y = frame(p=3)
MIXED = X.assign(region=["north", "south", "west"] * 20, smoker=["no", "no", "yes", "no"] * 15, flag=X["a"] > 2)
EFFECT = y + 6 * (MIXED["region"] == "south")


def test_categories_become_named_indicators():
    fit = ss.regress(MIXED, EFFECT, seed=0)
    assert list(fit.pip.index[3:]) == ["region[north]", "region[south]", "region[west]", "smoker[yes]", "flag"]
    assert fit.pip["region[south]"] > 0.8
    np.testing.assert_allclose(fit.predict(MIXED.iloc[[1], ::-1]), fit.predict(MIXED)[1:2])
    with pytest.raises(ValueError, match="'region' has the level 'east' in row 0"):
        fit.predict(MIXED.assign(region="east"))


def test_a_forced_category_has_a_reference_level():
    pip = ss.regress(MIXED, EFFECT, always="region", prior=ss.Prior(slab="g"), seed=0).pip
    assert pip.filter(like="region").to_dict() == {"region[south]": 1, "region[west]": 1}


def test_dates_and_identifiers_are_left_out():
    extra = X.assign(when=pd.date_range("2024-01-01", periods=60), who=[f"p{k}" for k in range(60)])
    with pytest.warns(ss.StanspikeWarning, match="Left out"):
        fit = ss.regress(extra, y, seed=0)
    assert fit.pip.equals(ss.regress(X, y, seed=0).pip)
    assert len(fit.notes) == 2


def test_missing_values_on_request():
    holed, response = X.copy(), y.copy()
    holed.loc[[1, 2], "a"], response[5] = np.nan, np.nan
    with pytest.warns(ss.StanspikeWarning, match="Dropped 3 of 60 rows"):
        dropped = ss.regress(holed, response, missing="drop", method="exact")
    np.testing.assert_allclose(dropped.pip, ss.regress(X.drop([1, 2, 5]), y.drop([1, 2, 5]), method="exact").pip)
    with pytest.warns(ss.StanspikeWarning, match="Filled 2 missing values"):
        filled = ss.regress(holed, y, missing="mean", method="exact")
    with pytest.warns(ss.StanspikeWarning, match="Filled 2 missing values"):
        predictions = filled.predict(holed)
    complete = holed.fillna(holed.mean())
    np.testing.assert_allclose(predictions, ss.regress(complete, y, method="exact").predict(complete))
    assert holed["a"].isna().sum() == 2
    with pytest.raises(ValueError, match="'a' has a missing value"):
        dropped.predict(holed)


def test_polars_and_nullable_frames_give_the_same_fit():
    expected = ss.regress(MIXED, EFFECT, seed=0)
    table = polars.DataFrame(MIXED.to_dict("list")).with_columns(polars.col("smoker").cast(polars.Categorical))
    for data, response in ((table, polars.Series(EFFECT.to_list())), (MIXED.convert_dtypes(), EFFECT)):
        fit = ss.regress(data, response, seed=0)
        assert fit.pip.equals(expected.pip)
        np.testing.assert_array_equal(fit.predict(data), expected.predict(MIXED))


@pytest.mark.parametrize("column", ["region", "smoker"])
def test_a_missing_category_is_named_and_counted_by_its_column(column):
    holed = MIXED.copy()
    holed.loc[4, column] = None
    quick = {"method": "exact", "checks": False, "seed": 0}
    for refused in (
        lambda: ss.regress(holed, y),
        lambda: ss.regress(holed, y, groups={}),
        lambda: ss.regress(MIXED, y, **quick).predict(holed),
        lambda: ss.graph(holed),
        lambda: ss.sparse_pca(holed),
    ):
        with pytest.raises(ss.InputError, match=f"Column '{column}' has a missing value .* row 4"):
            refused()
    with pytest.warns(ss.StanspikeWarning, match=rf"Filled 1 missing .* in '{column}'\.$"):
        fit = ss.regress(holed, y, missing="mean", **quick)
    with pytest.warns(ss.StanspikeWarning, match="Filled 1 missing"):
        fit.predict(holed)
