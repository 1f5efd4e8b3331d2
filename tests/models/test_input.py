"""Bad input is refused by name, and awkward input works."""

import numpy as np
import pandas as pd
import pytest
from helpers import frame, small

import stanspike as ss


def spoiled(table, place, value):
    table = table.astype(object if isinstance(value, str) else float)
    table.loc[place] = value
    return table


X, y = frame()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"X": spoiled(X, (4, "c"), np.nan)}, r"'c' has a missing value \(NaN\) in row 4"),
        ({"X": spoiled(X, (5, "b"), -np.inf)}, "'b' has an infinite value in row 5"),
        ({"X": spoiled(X, (6, "d"), "oops")}, "'d' has 'oops' in row 6"),
        ({"X": spoiled(X, (6, "d"), "oops").to_numpy()}, "'x3' of X has 'oops' in row 6"),
        ({"X": X * 1e200}, "'a' has values too large"),
        ({"X": X.to_numpy() + 1j}, "real numbers"),
        ({"X": X.rename(columns={"b": "a"})}, "duplicate column names: 'a'"),
        ({"X": X.iloc[:, :0]}, "no columns"),
        ({"X": X[:1], "y": y[:1]}, "at least 2 rows"),
        ({"y": spoiled(y, 3, np.nan)}, "y has a missing value .* row 3"),
        ({"y": spoiled(y, 3, np.inf)}, "y is inf in row 3"),
        ({"y": spoiled(y, 3, "high")}, "y has 'high' in row 3"),
        ({"y": y[:-1]}, "60 rows, but y has 59"),
        ({"y": y[::-1]}, "row indexes of X and y differ, first at position 0"),
        ({"y": y * 0 + 0.1}, "y is constant"),
        ({"y": None}, "needs a response"),
        ({"weights": spoiled(y * 0 + 1, 2, -1)}, "weights is negative in row 2"),
        ({"weights": np.full(60, 1 / 60)}, "as sampling_weights="),
        ({"always": ["aa"]}, "always names 'aa'.*Did you mean 'a'"),
        ({"always": ["a", "b"], "prior": ss.Prior(max_size=1)}, "max_size is 1, but always"),
        ({"X": X.assign(b=X["a"]), "always": ["a", "b"], "prior": ss.Prior(slab="g")}, "collinear"),
        ({"prior": ss.Prior([0.1, 0.2])}, "2 probabilities, but there are 7"),
        ({"prior": ss.Prior(pd.Series({"a": 0.1}))}, "no probability for 'b'"),
        ({"prior": "paper"}, "prior must be"),
        ({"method": "gibs"}, "Did you mean 'gibbs'"),
        ({"family": "gausian"}, "Did you mean 'gaussian'"),
        ({"chains": 0}, "chains"),
        ({"tolerance": 0}, "tolerance"),
        ({"seed": -1}, "seed"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        ss.regress(**{"X": X, "y": y} | changes)


@pytest.mark.parametrize(
    "field",
    [
        {"inclusion": 0},
        {"inclusion": 1.5},
        {"inclusion": [0.5, np.nan]},
        {"inclusion": "half"},
        {"slab": "t"},
        {"slab_variance": -1},
        {"noise_variance": 0},
        {"max_size": 1.5},
        {"spike_precision": np.inf},
    ],
)
def test_impossible_priors_are_named(field):
    with pytest.raises(ValueError, match=next(iter(field))):
        ss.Prior(**field)


def test_the_papers_prior():
    prior = ss.Prior.paper(100, 1000, u=2, noise_variance=4)
    assert prior.inclusion / (1 - prior.inclusion) == pytest.approx(1e-9)
    assert 1 / (prior.noise_variance * prior.slab_variance) == pytest.approx(np.sqrt(np.log(1000) / 100))
    assert prior.spike_precision == 400


def test_a_series_of_prior_probabilities_is_matched_by_name():
    q = pd.Series(np.linspace(0.1, 0.7, 7), X.columns)
    by_name, by_place = (ss.regress(X, y, prior=ss.Prior(own), method="exact") for own in (q[::-1], q.to_numpy()))
    assert by_name.pip.equals(by_place.pip)


@pytest.mark.parametrize("method", ["gibbs", "exact"])
def test_a_constant_column_gets_a_warning_and_changes_nothing(method):
    with pytest.warns(ss.StanspikeWarning, match="constant .*'k'"):
        fit = ss.regress(X.assign(k=0.1), y, method=method, seed=0)
    assert fit.pip["k"] == fit.coef["k"] == 0
    np.testing.assert_allclose(fit.pip[:-1], ss.regress(X, y, method="exact").pip, atol=0.03)


def test_only_constant_columns_leave_the_mean():
    with pytest.warns(ss.StanspikeWarning, match="constant"):
        fit = ss.regress(np.ones((60, 2)), y, seed=0)
    assert fit.intercept == pytest.approx(y.mean())


@pytest.mark.parametrize("prior", [ss.Prior(), ss.Prior(slab="g"), ss.Prior(1e-4, slab_variance=1e7)])
def test_duplicate_columns_share_their_probability(prior):
    twins, strong = X.assign(b=X["a"], c=-2 * X["a"]), y + 2 * X["a"]
    fit, exact = (ss.regress(twins, strong, prior=prior, method=method, seed=0) for method in ("gibbs", "exact"))
    assert np.ptp(exact.pip[:3]) < 1e-5
    np.testing.assert_allclose(fit.pip, exact.pip, atol=0.03)


@pytest.mark.parametrize("shape", [(60, 1), (5, 12), (3, 2)])
def test_small_shapes(shape):
    data = small(1, *shape)
    np.testing.assert_allclose(ss.regress(*data, seed=0).pip, ss.regress(*data, method="exact").pip, atol=0.03)


@pytest.mark.parametrize("method", ["gibbs", "exact"])
def test_a_perfect_fit(method):
    fit = ss.regress(X, 1 + 2 * X["a"] - X["e"], method=method, seed=0)
    np.testing.assert_allclose(fit.coef, [2, 0, 0, 0, -1, 0, 0], atol=1e-5)
    np.testing.assert_allclose(fit.pip, [1, 0, 0, 0, 1, 0, 0], atol=0.01)


def test_pure_noise_selects_nothing():
    Z = np.random.default_rng(0).standard_normal((100, 501))
    fit = ss.regress(Z[:, 1:], Z[:, 0], seed=0)
    assert fit.selected() == fit.credible_sets() == []


def test_the_users_arrays_are_not_modified():
    arrays = [*small(), np.ones(60), np.arange(60.0) / 60]
    before = [array.copy() for array in arrays]
    for array in arrays:
        array.flags.writeable = False
    ss.regress(arrays[0], arrays[1], weights=arrays[2], offset=arrays[3], seed=0)
    assert all(map(np.array_equal, arrays, before))


def test_weights_that_inflate_the_sample_get_a_warning():
    with pytest.warns(ss.StanspikeWarning, match="60 rows count as 630"):
        ss.regress(X, y, weights=np.full(60, 10.5), seed=0)
