import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from stanspike.mcmc import factor
from stanspike.mcmc.diagnostics import batch_errors, r_hat
from stanspike.runtime.linking import KernelCompiler


@numba.njit(pipeline_class=KernelCompiler)
def toggle(f, gram, score, j):
    if f.position[j] >= 0:
        factor.remove(f, np.int64(f.position[j]))
    else:
        for k in range(factor.size(f)):
            f.vectors[factor.CROSS, k] = gram[j, f.active[k]]
        schur, residual = factor.project(f, gram[j, j], score[j])
        factor.solve(f)
        factor.append(f, j, gram[j, j], score[j], schur, residual)


@given(st.lists(st.integers(0, 19), min_size=1, max_size=90))
def test_updates_equal_a_fresh_inverse(flips):
    X = np.random.default_rng(0).standard_normal((15, 21))
    gram, score, f = X[:, :20].T @ X[:, :20], X[:, :20].T @ X[:, 20], factor.new_factor(20, 20)
    f.state["ridge"] = 0.01
    for j in flips:
        toggle(f, gram, score, j)
    s = f.state["size"][0]
    active = f.active[:s]
    inverse = np.linalg.inv(gram[np.ix_(active, active)] + 0.01 * np.eye(s))
    assert set(active) == {j for j in flips if flips.count(j) % 2}
    np.testing.assert_array_equal(f.block[:s, :s], gram[np.ix_(active, active)])
    np.testing.assert_allclose(f.root[:s, :s] @ f.root[:s, :s].T, inverse, atol=1e-8)
    np.testing.assert_allclose(f.vectors[factor.MEAN, :s], inverse @ score[active], atol=1e-8)
    np.testing.assert_allclose(f.vectors[factor.VARIANCE, :s], inverse.diagonal(), atol=1e-8)


def test_r_hat_tells_a_constant_from_stuck_chains():
    stuck = np.repeat([[0.0], [1.0]], 50, axis=1)
    assert r_hat(np.ones((2, 50))) == 1
    assert r_hat(stuck) == np.inf


def test_stuck_chains_count_as_one_observation_each():
    means = np.repeat(np.array([0.4, 0.4, 0.5, 0.5], dtype=np.float32), 16).reshape(4, 16, 1)
    _, mcse, gap = batch_errors(means, 16)
    np.testing.assert_allclose([mcse[0], gap[0]], [0.05 / np.sqrt(4), 0.1], rtol=0.02)
