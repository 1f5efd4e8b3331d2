"""Compact matrices and summary statistics."""

import ast
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import frame, z_scores
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, special, stats

import stanspike as ss
from stanspike.core import design
from stanspike.core.design import Design
from stanspike.mcmc import linear_state

rng = np.random.default_rng(0)
GENOTYPES = rng.binomial(2, 0.1, (150, 40)).astype(np.int8)
ETA = 0.9 * GENOTYPES[:, 3] - 0.8 * GENOTYPES[:, 20]
RESPONSES = {"gaussian": ETA + rng.standard_normal(150), "binomial": rng.random(150) < special.expit(2 * ETA)}
FORMS = [
    np.float32,
    np.int8,
    np.uint16,
    np.float16,
    np.asfortranarray,
    sparse.csc_array,
    sparse.csr_matrix,
    sparse.coo_array,
    lambda X: np.repeat(X[::-1], 2, axis=1)[::-1, ::2],
    lambda X: X.astype(">f8"),
]


@given(st.sampled_from(FORMS), st.booleans(), st.booleans())
def test_every_form_reads_as_the_same_standardized_matrix(form, centred, weighted):
    weights = np.arange(150.0) % 3 if weighted else np.ones(150)
    own, expected = Design(form(GENOTYPES), weights if weighted else None, centred), GENOTYPES.astype(float)
    expected = (expected - centred * np.average(expected, 0, weights)) * np.sqrt(weights)[:, None]
    expected *= np.sqrt(weights.sum() / (expected**2).sum(axis=0))
    np.testing.assert_allclose(own.take(np.arange(40)).T, expected, atol=1e-12)
    np.testing.assert_allclose(own.take(np.arange(40), 30, 50).T, expected[30:80], atol=1e-12)
    np.testing.assert_allclose(own.cross(ETA), ETA @ expected, atol=1e-9)


@pytest.mark.parametrize("family", RESPONSES)
@pytest.mark.parametrize("form", [np.float32, sparse.csr_array])
def test_compact_input_agrees_with_the_dense_fit(family, form, monkeypatch):
    dense = ss.regress(GENOTYPES.astype(float), RESPONSES[family], family, seed=0)
    monkeypatch.setattr(design, "FULL_GRAM", 10)
    fit = ss.regress(form(GENOTYPES), RESPONSES[family], family, seed=1)
    assert z_scores(fit, dense.pip, dense.pip_mcse).max() < 4.5
    np.testing.assert_allclose(fit.predict(form(GENOTYPES)), fit.predict(GENOTYPES.astype(float)))


@pytest.mark.parametrize("family", RESPONSES)
def test_a_memory_map_is_not_converted(family, tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    np.save(tmp_path / "x.npy", rng.integers(0, 3, (2500, 8000), dtype=np.int8))
    X = np.load(tmp_path / "x.npy", mmap_mode="r")
    y = X[:, 77] + rng.standard_normal(2500)
    monkeypatch.setattr(design, "CACHE_BYTES", 2**20)
    ss.regress(GENOTYPES, RESPONSES[family], family, seed=0)
    tracemalloc.start()
    fit = ss.regress(X, y > 1 if family == "binomial" else y, family, ss.Prior(max_size=30), seed=0, tolerance=0.03)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.pip["x77"] > 0.99
    assert peak < 4 * X.size


def test_the_gram_cache_is_bounded_and_stays_right(monkeypatch):
    monkeypatch.setattr(design, "FULL_GRAM", 10)
    own = Design(GENOTYPES)
    for start in (0, 3, 20, 1):
        own.keep_rows(np.arange(start, start + 9))
        cached = np.flatnonzero(own.gram.slot >= 0)
        assert list(cached) == list(range(start, start + 5))
        np.testing.assert_allclose(own.gram.rows[own.gram.slot[cached]], own.products(np.arange(40))[cached], atol=1e-9)


def test_weighted_scans_without_the_gram_matrix(monkeypatch):
    arguments = {"X": GENOTYPES, "y": RESPONSES["gaussian"], "weights": np.arange(150) % 3, "tolerance": 0.004}
    dense = ss.regress(**arguments, seed=0)
    monkeypatch.setattr(design, "FULL_GRAM", 10)
    assert z_scores(ss.regress(**arguments, seed=1), dense.pip, dense.pip_mcse).max() < 4.5


def test_a_chain_at_its_capacity_is_reported(monkeypatch):
    monkeypatch.setattr(linear_state, "CAPACITY", 3)
    with pytest.warns(ss.ConvergenceWarning, match="not sparse"):
        ss.regress(GENOTYPES, GENOTYPES[:, :9].sum(axis=1) + RESPONSES["gaussian"], seed=0)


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
    response = RESPONSES["gaussian"][:30] + 3 * wide[:, 3]
    squares, dense = 29 * np.cov(np.column_stack([wide, response]).T), ss.regress(wide, response, seed=0)
    summary = ss.regress_summary(squares[:-1, :-1], squares[-1, :-1], squares[-1, -1], 30, seed=1)
    assert z_scores(summary, dense.pip, dense.pip_mcse).max() < 4.5


TIGHT = pd.DataFrame([[1, 0.99], [0.99, 1]], columns=["a", "b"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"z": [1, 1, 1], "correlation": [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]}, "correlation is indefinite"),
        ({"z": [8, -8], "correlation": TIGHT}, "negative residual variance .* through '[ab]'"),
        ({"z": [8, 7.9], "correlation": np.ones((2, 2)), "n": 10**5}, "collinear with other columns"),
        ({"xtx": XTX, "xty": XTY, "yty": YTY / 10}, "negative residual variance: 'a'"),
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


LAYERS = [
    "core",
    "frames",
    "likelihoods",
    "mcmc variational reference theory",
    "results",
    "models",
    "estimators tables",
    "cli",
]


def test_imports_point_one_way():
    root, rank = Path(ss.__file__).parent, {name: k for k, layer in enumerate(LAYERS) for name in layer.split()}
    for path in root.rglob("*.py"):
        parts = path.relative_to(root).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if parts[0] in rank else ():
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                assert rank[node.module.split(".")[0]] < rank[parts[0]], f"{path} imports {node.module}"
