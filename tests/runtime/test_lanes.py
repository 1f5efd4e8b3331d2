import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from stanspike.runtime import lanes
from stanspike.runtime.lanes import exp, first, load, log, sqrt, store, total, where_above
from stanspike.runtime.linking import KernelCompiler


@numba.njit(pipeline_class=KernelCompiler)
def apply(table, count):
    x = load(table, 0, 8)
    positive = exp(x)
    store(table, 1, 8, positive)
    store(table, 2, 8, log(positive))
    store(table, 3, 8, sqrt(positive) / 2.0 - 3.0 * x)
    store(table, 4, 8, where_above(x, 1.0, x, -1.0))
    return total(first(count, x, 0.5))


@given(st.lists(st.floats(-700, 700), min_size=8, max_size=8), st.integers(-3, 12))
def test_lanes_match_numpy(values, count):
    table, x = lanes.aligned_zeros(5, lanes.padded(16)), np.array(values)
    table[0, 8:16] = x
    np.testing.assert_allclose(apply(table, count), np.where(np.arange(8) < count, x, 0.5).sum(), atol=1e-10)
    np.testing.assert_allclose(table[1, 8:16], np.exp(x), rtol=3e-13)
    np.testing.assert_allclose(table[2, 8:16], x, atol=1e-12)
    np.testing.assert_allclose(table[3, 8:16], np.exp(x / 2) / 2 - 3 * x, rtol=1e-12, atol=1e-11)
    np.testing.assert_array_equal(table[4, 8:16], np.where(x > 1, x, -1))
    assert not table[:, :8].any()
    assert not table[:, 16:].any()
    assert table.ctypes.data % 64 == 0
