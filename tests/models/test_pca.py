"""Sparse PCA."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import stanspike as ss
from stanspike.cli import main
from validation.checks import integration
from validation.datasets import spiked
from validation.outcome import quietly

THREE = np.zeros((3, 120))
THREE[0, :4], THREE[1, 10:16], THREE[2, 14:19] = [2, 2, -2, 2], 1.2, [0.8, -0.8, 0.8, 0.8, 0.8]
X = spiked(np.random.default_rng(0), 400, THREE) * 3 + 10
UNIT = THREE / np.linalg.norm(THREE, axis=1, keepdims=True)


@pytest.mark.parametrize("case", integration.CASES, ids=str)
def test_the_sampler_matches_numerical_integration(case):
    gaps = integration.measure(case, points=300_000, draws=15_000)
    assert gaps.z < 4 < gaps.control_z
    assert gaps.log_noise < 0.04


@pytest.fixture(scope="module")
def fit():
    return ss.sparse_pca(X, 3, seed=0)


def test_recovers_three_overlapping_components(fit):
    np.testing.assert_array_equal(fit.pip.T > 0.5, THREE != 0)
    assert np.abs(np.diag(UNIT @ fit.loadings)).min() > 0.99
    np.testing.assert_allclose(np.linalg.norm(fit.loadings, axis=0), 1)
    table = fit.summary()
    assert ((table["lower"] <= table["loading"]) & (table["loading"] <= table["upper"]))[table["pip"] > 0.5].all()


def test_equal_components_are_aligned_across_chains():
    twins = np.kron(np.eye(2), [1.5, -1.5, 1.5, 0, 0])
    loading = (
        ss.sparse_pca(spiked(np.random.default_rng(1), 200, twins), 2, seed=0, chains=6).to_arviz().posterior["loading"]
    )
    assert float(loading.std(["chain", "draw"]).max()) < 0.1


def test_rival_components_show_as_disagreement():
    rivals = np.kron(np.eye(2), np.ones((4, 4)) * 3) + np.eye(8)
    with pytest.warns(ss.ConvergenceWarning, match="disagree.*raise n_components"):
        ss.sparse_pca(cov=np.pad(rivals - np.eye(8), (0, 300)) + np.eye(308), n=400, seed=0, chains=8, max_steps=10**5)


def test_components_that_share_their_variables_get_a_warning():
    nested = np.array([[2.0] * 12, [1.5, -1.5, 1.5, -1.5] + [0] * 8])
    assert (
        "PC1 and PC2 share 4 variables"
        in quietly(ss.sparse_pca, spiked(np.random.default_rng(0), 200, nested), 2, seed=0).notes[0]
    )


def test_transform_and_explained_variance(fit):
    scores = fit.transform(X)
    np.testing.assert_allclose(scores, (X - X.mean(axis=0)) @ fit.loadings.to_numpy(), atol=1e-9)
    added = np.linalg.cholesky(np.cov(scores.T)).diagonal() ** 2
    np.testing.assert_allclose(fit.explained_variance_ratio, added / X.var(axis=0, ddof=1).sum())
    assert fit.explained_variance_ratio.is_monotonic_decreasing


def test_a_covariance_matrix_serves_as_input(fit):
    np.testing.assert_allclose(
        ss.sparse_pca(cov=np.cov(X.T), n=400, n_components=3, seed=1).loadings, fit.loadings, atol=0.01
    )


def test_scaling_removes_the_units():
    scaled = ss.sparse_pca(X[:, :10] * np.logspace(-3, 3, 10), scale=True, seed=0, checks=False)
    np.testing.assert_allclose(
        scaled.loadings, ss.sparse_pca(cov=np.corrcoef(X[:, :10].T), n=400, seed=0, checks=False).loadings, atol=0.01
    )
    with pytest.warns(ss.StanspikeWarning, match="scale=True"):
        ss.sparse_pca(X[:, :3] * [1, 1, 100], seed=0, tolerance=0.1)


@pytest.mark.parametrize("engine", ["gibbs", "paper", "coupled", "midsize"])
def test_the_papers_regression(engine):
    fit = ss.sparse_pca(X[:, :12], method="regression", engine=engine, seed=0)
    assert abs(UNIT[0, :12] @ fit.loadings["PC1"]) > 0.99
    assert fit.approximate == (engine in ("coupled", "midsize"))
    assert "σ² =" in fit.notes[0]


def test_regression_with_several_components_and_a_cap():
    fit = ss.sparse_pca(X, 2, "regression", prior=ss.Prior(max_size=6, noise_variance=9), seed=0)
    assert np.abs(np.diag(UNIT[:2] @ fit.loadings)).min() > 0.95
    assert int(fit.to_arviz().posterior["included"].sum("column").max()) == 6


@pytest.mark.parametrize("method", ["spiked", "regression"])
@pytest.mark.parametrize("shape", [(100, 500), (1000, 10)])
def test_noise_gives_a_warning_and_no_confidence(method, shape):
    with pytest.warns(ss.StanspikeWarning, match="no clear component for 'PC1', 'PC2'"):
        fit = ss.sparse_pca(np.random.default_rng(0).standard_normal(shape), 2, method, seed=0)
    assert fit.pip.max(axis=None) < 0.5
    assert np.isfinite(fit.summary()).all(axis=None)
    np.testing.assert_allclose(np.linalg.norm(fit.loadings, axis=0), 1)


def test_no_p_by_p_array_at_large_p(fit):
    wide = spiked(np.random.default_rng(0), 60, np.pad(THREE[:1], ((0, 0), (0, 9880))))
    tracemalloc.start()
    result = ss.sparse_pca(wide, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert list(np.flatnonzero(result.pip["PC1"] > 0.9)) == [0, 1, 2, 3]
    assert peak < 10_000**2 * 8 / 8


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": X[:, :3], "n_components": 3}, "at most 2"),
        ({"X": X, "engine": "coupled"}, "engine must be"),
        ({"cov": np.cov(X.T), "n": 20}, "rank 120"),
        ({"X": X, "prior": ss.Prior(slab="g")}, "slab='g'"),
        ({"X": X, "noise": "own"}, "noise must be"),
        ({"X": X, "noise": "separate", "method": "regression"}, "goes with neither"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        ss.sparse_pca(**arguments)


def test_the_command_on_pitprops(public, capsys):
    flags = ["--covariance", "--n", "180", "--seed", "0", "--format", "csv"]
    assert main(["pca", str(public.DATA / "pitprops_corr.csv"), *flags]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col="variable")
    assert table.loc[["topdiam", "length"], "pip"].min() > 0.99
