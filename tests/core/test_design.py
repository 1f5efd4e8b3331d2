"""Compact matrices, and the cache of Gram rows."""

import tracemalloc

import numpy as np
import pytest
from helpers import z_scores
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, special

import stanspike as ss
from stanspike.core import design
from stanspike.core.design import Design
from stanspike.mcmc import factor
from stanspike.runtime import memory
from validation.datasets import near_copies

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
    monkeypatch.setattr(design, "CACHE_BYTES", 8 * 40 * 10 - GENOTYPES.nbytes / 4)
    own = Design(GENOTYPES)
    assert not own.keep_all_rows()
    for start in (0, 3, 20, 1):
        own.keep_rows(np.arange(start, start + 15))
        cached = np.flatnonzero(own.gram.slot >= 0)
        assert list(cached) == list(range(start, start + 10))
        np.testing.assert_allclose(own.gram.rows[own.gram.slot[cached]], own.products(np.arange(40))[cached], atol=1e-9)


def test_weighted_scans_without_the_gram_matrix(monkeypatch):
    arguments = {"X": GENOTYPES, "y": RESPONSES["gaussian"], "weights": np.arange(150) % 3, "tolerance": 0.006}
    arguments["checks"] = False  # the rows were not really observed twice
    dense = ss.regress(**arguments, seed=0)
    monkeypatch.setattr(design, "FULL_GRAM", 10)
    assert z_scores(ss.regress(**arguments, seed=1), dense.pip, dense.pip_mcse).max() < 4.5


def test_a_chain_at_its_capacity_is_reported(monkeypatch):
    monkeypatch.setattr(factor, "CAPACITY", 3)
    with pytest.warns(ss.ConvergenceWarning, match="not sparse"):
        ss.regress(GENOTYPES, GENOTYPES[:, :9].sum(axis=1) + RESPONSES["gaussian"], seed=0)


def test_copies_of_columns_change_no_number():
    own = Design(GENOTYPES, np.arange(150) % 3.0)
    before = own.take(np.arange(40)), own.take(np.arange(40), 7, 100)
    own.keep_columns(np.array([30, 2, 11]))
    assert np.flatnonzero(own.columns.copies).tolist() == [2, 11, 30]
    np.testing.assert_array_equal(own.take(np.arange(40)), before[0])
    np.testing.assert_array_equal(own.take(np.arange(40), 7, 100), before[1])


@pytest.mark.parametrize("count", [1, 5, 20])
@pytest.mark.parametrize("form", [np.ascontiguousarray, np.asfortranarray, sparse.csc_array])
def test_products_in_tiles_and_with_several_vectors(form, count):
    rng = np.random.default_rng(0)
    own = Design(form(rng.standard_normal((23, 900)) + 5), rng.integers(1, 3, 23) * 1.0, threads=2)
    columns, vectors = own.take(np.arange(900)), rng.standard_normal((count, 23))
    np.testing.assert_allclose(own.cross(vectors), vectors @ columns.T, atol=1e-10)
    np.testing.assert_allclose(own.products(np.arange(900)), columns @ columns.T, atol=1e-10)


@pytest.mark.parametrize("available", [np.inf, 0])
def test_near_copies_are_cached_if_memory_allows_and_right_either_way(available, monkeypatch):
    X, y, _ = near_copies(np.random.default_rng(0), 200, 600, 2, 0.6)
    whole, designs, keep_rows = ss.regress(X, y, seed=0), [], Design.keep_rows
    monkeypatch.setattr(design, "FULL_GRAM", 10)
    monkeypatch.setattr(memory, "_available", lambda: available)
    monkeypatch.setattr(Design, "keep_rows", lambda own, wanted: (designs.append(own), keep_rows(own, wanted)))
    fit = ss.regress(X, y, seed=1)
    assert z_scores(fit, whole.pip, np.maximum(whole.pip_mcse, 0.001)).max() < 4.5
    cached = (designs[-1].gram.slot >= 0).sum()
    assert cached > 250 if available else cached <= 8
