import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from stanspike.core.draws import Draws
from stanspike.mcmc.diagnostics import r_hat
from stanspike.results.summaries import spread_table


@given(st.integers(0, 1000), st.integers(1, 3), st.integers(60, 300))
def test_sparse_summaries_equal_dense_ones(seed, chains, length):
    rng = np.random.default_rng(seed)
    included = rng.random((chains * length, 6)) < [0, 0.003, 0.01, 0.05, 0.6, 1]
    values = included * rng.normal(1e6, 1, included.shape)
    draws = Draws.from_dense(included, values, chains, np.arange(6), 6, {})
    table = spread_table(draws, 0.9)
    np.testing.assert_allclose(table["sd"], values.std(axis=0), rtol=1e-8)
    np.testing.assert_allclose(table["r_hat"], r_hat(draws.by_chain(values)), rtol=1e-8)
    np.testing.assert_allclose([table["lower"], table["upper"]], np.quantile(values, [0.05, 0.95], axis=0), atol=1e-3)
    np.testing.assert_array_equal(draws.dense(np.array([4, 1, 4])), values[:, [4, 1, 4]])
