"""Regression from summary statistics."""

import numpy as np
import pandas as pd
import pytest
from helpers import frame, z_scores
from scipy import stats

import stanspike as ss

rng = np.random.default_rng(0)
GENOTYPES = rng.binomial(2, 0.1, (150, 40))
RESPONSE = 0.9 * GENOTYPES[:, 3] - 0.8 * GENOTYPES[:, 20] + rng.standard_normal(150)
X, y = frame()
X["g"] = X["a"]
XTX, XTY, YTY = 59 * X.cov(), 59 * X.apply(y.cov), 59 * y.var()
Z = X.apply(lambda column: (line := stats.linregress(column, y)).slope / line.stderr)


@pytest.mark.parametrize("prior", [ss.Prior(), ss.Prior(slab="g")])
def test_summary_statistics_give_the_fit_of_the_rows(prior):
    dense = ss.regress(X, y, prior=prior, method="exact", seed=0)
    summary = ss.regress_summary(XTX, XTY[::-1], YTY, 60, x_mean=X.mean(), y_mean=y.mean(), prior=prior, method="exact")
    np.testing.assert_allclose(summary.pip, dense.pip, atol=1e-4)
    np.testing.assert_allclose(summary.predict(X), dense.predict(X), atol=1e-3)
    by_z = ss.regress_summary(z=Z, correlation=X.corr().to_numpy(), n=60, prior=prior, seed=0)
    assert z_scores(by_z, dense.pip).max() < 4
    np.testing.assert_allclose(by_z.coef, dense.coef * X.std() / y.std(), atol=0.03)


def test_summary_statistics_with_more_columns_than_rows():
    wide = GENOTYPES[:30].astype(float) + np.random.default_rng(1).normal(0, 0.1, (30, 40))
    response = RESPONSE[:30] + 3 * wide[:, 3]
    squares, dense = 29 * np.cov(np.column_stack([wide, response]).T), ss.regress(wide, response, seed=0)
    summary = ss.regress_summary(squares[:-1, :-1], squares[-1, :-1], squares[-1, -1], 30, seed=1)
    assert z_scores(summary, dense.pip, dense.pip_mcse).max() < 4.5


TIGHT = pd.DataFrame([[1, 0.99], [0.99, 1]], columns=["a", "b"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"z": [1, 1, 1], "correlation": [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]}, "correlation is indefinite"),
        ({"xtx": np.full((2, 2), 1e5), "xty": [2530, 2500], "yty": 1e5, "n": 10**5}, "collinear with other columns"),
        ({"xtx": XTX, "xty": XTY, "yty": YTY / 10}, "negative residual variance: 'a'"),
        ({"xtx": TIGHT * 999, "xty": [250, -250], "yty": 999}, "negative residual variance .* through '[ab]'"),
        ({"z": [1, np.nan], "correlation": TIGHT}, "z is nan in variable 'b'"),
        ({"z": [1], "correlation": TIGHT}, "1 entries"),
        ({"z": pd.Series({"a": 1, "c": 2}), "correlation": TIGHT}, "no entry for 'b'"),
        ({"z": [1, 2], "correlation": 2 * TIGHT}, "1 on its diagonal"),
        ({"z": [1, 2], "xtx": TIGHT}, "Give either"),
    ],
)
def test_inconsistent_statistics_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        ss.regress_summary(**{"n": 1000} | arguments)


def test_a_small_contradiction_is_not_evidence():
    for z, shrinkage in (([1, 1.001], 0), ([1, 1.1], 0.01)):
        fit = ss.regress_summary(z=z, correlation=np.ones((2, 2)), n=10**5, shrinkage=shrinkage, method="exact")
        assert fit.pip.max() < 0.1
