"""Components on data that break the model."""

import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer

import stanspike as ss
from stanspike.cli import main
from validation import datasets
from validation.checks import pca
from validation.outcome import quietly


def members(fit):
    return list(np.flatnonzero(fit.pip["PC1"] > 0.5))


@pytest.mark.parametrize("seed", range(3))
def test_unequal_noise_is_flagged_and_then_allowed_for(seed, tmp_path):
    X = datasets.unequal_component(np.random.default_rng(seed))
    plain = quietly(ss.sparse_pca, X, seed=0, max_steps=200_000)
    assert members(plain) != list(range(8))
    assert plain.checks.loc["noise", "advice"] == "Use noise='separate'."
    fit = ss.sparse_pca(X, noise="separate", seed=0)
    assert (members(fit), fit.trusted) == (list(range(8)), True)
    np.testing.assert_allclose(fit.noise_variance[8:], X.var(axis=0, ddof=1)[8:], rtol=0.2)
    fit.save(tmp_path / "fit")
    assert ss.load(tmp_path / "fit").noise_variance.equals(fit.noise_variance)


def test_one_noisy_column_is_not_a_component(tmp_path, capsys):
    X = np.random.default_rng(0).standard_normal((200, 20))
    X[:, 5] *= 3
    np.savetxt(path := tmp_path / "x.csv", X, delimiter=",", header=",".join(f"v{j}" for j in range(20)), comments="")
    assert main(["pca", str(path), "--seed", "0"]) == 0
    assert "At risk: 'v5'. Use --noise separate." in capsys.readouterr().err
    assert main(["pca", str(path), "--seed", "0", "--noise", "separate"]) == 0
    assert "no clear component" in capsys.readouterr().err


@pytest.mark.parametrize("seed", range(3))
def test_separate_noise_finds_a_component_among_many_alike_columns(seed):
    fit = ss.sparse_pca(pca.data(5, 100, seed), noise="separate", seed=0)
    assert list(np.flatnonzero(fit.pip["PC1"] > 0.9)) == list(pca.SUPPORT)


def test_separate_noise_from_a_covariance_matrix_and_with_a_constant_column():
    X = datasets.unequal_component(np.random.default_rng(0))[:, :120]
    fit = ss.sparse_pca(X, noise="separate", seed=0, checks=False)
    with pytest.warns(ss.StanspikeWarning, match="constant"):
        root = ss.sparse_pca(cov=np.pad(np.cov(X.T), (0, 1)), n=200, noise="separate", seed=0, checks=False)
    np.testing.assert_allclose(root.noise_variance, np.append(fit.noise_variance, 0), rtol=0.1)


def test_random_walks_and_a_wild_row_are_flagged():
    noise = np.random.default_rng(0).standard_normal((200, 20))
    assert not quietly(ss.sparse_pca, noise.cumsum(axis=0), noise="separate", seed=0).checks.loc["serial", "passed"]
    noise[3, :5] = 20
    assert quietly(ss.sparse_pca, noise, noise="separate", seed=0).checks.loc["influence", "statistic"] == 5


@pytest.mark.parametrize("noise", ["common", "separate"])
def test_dense_components_converge_and_seeds_agree(noise):
    first, second = (
        quietly(ss.sparse_pca, load_breast_cancer().data, 2, scale=True, noise=noise, seed=seed) for seed in range(2)
    )
    assert first.converged
    assert second.converged
    np.testing.assert_allclose(first.pip, second.pip, atol=0.07)
    np.testing.assert_allclose(first.loadings, second.loadings, atol=0.02)
