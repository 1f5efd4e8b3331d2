"""The Gaussian engines against independent answers."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import PRIORS, brute_force, hidden_pair, small, z_scores
from hypothesis import given
from hypothesis import strategies as st

import stanspike as ss
from stanspike.core import design
from stanspike.mcmc.linear import survey
from stanspike.mcmc.linear.sampler import LinearSampler
from validation.datasets import planted

STRICT = ss.Prior(inclusion=1e-8, slab_variance=10)


@pytest.mark.parametrize("name", PRIORS)
def test_exact_matches_brute_force(name):
    (X, y), (prior, always) = small(), PRIORS[name]
    pip, mean = brute_force(X, y, prior, always)
    fit = ss.regress(X, y, prior=prior, always=always, method="exact", seed=0)
    np.testing.assert_allclose(fit.pip, pip, atol=1e-6)
    np.testing.assert_allclose(fit.coef, mean, atol=1e-6)
    draws = fit.draws()
    assert np.abs((draws != 0).mean() - pip).max() < 4 * 0.5 / np.sqrt(len(draws))
    assert (np.abs(draws.mean() - mean) <= 4.5 * draws.std() / np.sqrt(len(draws))).all()


@pytest.mark.parametrize("method", ["gibbs", "paper"])
@pytest.mark.parametrize("name", PRIORS)
def test_samplers_match_exact(name, method):
    (X, y), (prior, always) = small(), PRIORS[name]
    prior = replace(prior, spike_precision=2.0)  # wide enough for the paper's sampler to mix
    exact = ss.regress(X, y, prior=prior, always=always, method="exact", seed=0, draws=2000)
    fit = ss.regress(X, y, prior=prior, always=always, method=method, seed=1, tolerance=0.004)
    assert fit.converged
    assert z_scores(fit, exact.pip).max() < 4
    ours, theirs = fit.summary(), exact.summary()
    assert (np.abs(ours["mean"] - theirs["mean"]) < 0.12 * theirs["sd"] + 1e-3).all()
    likely = theirs["pip"] > 0.5
    np.testing.assert_allclose(ours["sd"][likely], theirs["sd"][likely], rtol=0.08)
    ours, theirs = (np.arcsinh(own.parameter_draws()) for own in (fit, exact))
    assert (np.abs(ours.mean() - theirs.mean()) <= 0.12 * theirs.std() + 1e-9).all()


@pytest.mark.parametrize("method", ["gibbs", "paper"])
def test_the_comparison_sees_odds_that_are_off_by_a_fifth(method):
    X, y = small()
    prior = ss.Prior(0.3, slab_variance=0.5, spike_precision=2.0)
    wrong = ss.regress(X, y, prior=replace(prior, inclusion=0.34), method=method, seed=1, tolerance=0.004)
    assert z_scores(wrong, brute_force(X, y, prior)[0]).max() > 6


def test_exact_reproduces_the_published_growth_regression(public):
    (X, y), published = public.regression("fls_growth"), public.table("reference/fls_growth_published")
    prior = ss.Prior(slab="g", slab_variance=72, inclusion=ss.Beta(1, 13))
    with pytest.warns(ss.ModelWarning, match="row or two .* 'Hindu'"):  # it is near 0 in all but a few countries
        fit = ss.regress(X, y, prior=prior, method="exact", always=X.columns.difference(published["variable"]))
    np.testing.assert_allclose(fit.pip[published["variable"]], published["pip"], atol=1e-6)


@pytest.mark.parametrize("name", ["diabetes64", "eyedata", "n3finemapping", "riboflavin"])
def test_default_runs_match_the_references(public, name):
    X, y = public.regression(name)
    fit = ss.regress(X, y, prior=ss.Prior(5 / X.shape[1], slab_variance=1), seed=0)
    assert fit.converged
    assert np.abs(fit.pip.to_numpy() - public.table(f"reference/{name}")["pip"]).max() < 0.03


def test_errors_are_honest_and_unbiased():
    X, y = small(psi=0.9)
    pip = brute_force(X, y, ss.Prior())[0]
    fits = [ss.regress(X, y, seed=seed) for seed in range(60)]
    errors, mcse = np.array([fit.pip - pip for fit in fits]), np.array([fit.pip_mcse for fit in fits])
    assert 0.9 <= (np.abs(errors) < 2 * mcse).mean() < 0.995
    assert (np.abs(errors.mean(axis=0)) < 4 * errors.std(axis=0) / np.sqrt(len(fits))).all()


@pytest.mark.parametrize("surveyed", [0, 3])
@pytest.mark.parametrize("name", PRIORS)
def test_surveyed_and_visited_variables_are_both_right(name, surveyed, monkeypatch):
    (X, y), (prior, always) = small(psi=0.95), PRIORS[name]
    share_out = LinearSampler._share_out

    def of_a_few(sampler, size, bases):
        cost = sampler.tuner.proposals.offers * (1 + size / 100) / (surveyed + 0.5)
        monkeypatch.setattr(survey, "cost", lambda *_: cost)
        share_out(sampler, size, bases)
        assert len(sampler.surveyed) <= surveyed

    monkeypatch.setattr(LinearSampler, "_share_out", of_a_few)
    fit = ss.regress(X, y, prior=prior, always=always, seed=1, tolerance=0.005, checks=False)
    assert z_scores(fit, brute_force(X, y, prior, always)[0]).max() < 4


def test_a_large_model_matches_exact():
    X, y, _ = planted(np.random.default_rng(0), 300, 40, 20, 0.12, psi=0.5)
    options = {"prior": ss.Prior(0.5, slab_variance=0.1), "always": list(range(22)), "checks": False}
    exact = ss.regress(X, y, method="exact", draws=4, **options)
    assert z_scores(ss.regress(X, y, seed=0, tolerance=0.004, **options), exact.pip).max() < 4


def test_without_the_gram_matrix_the_answer_is_the_same(monkeypatch):
    X, y, _ = planted(np.random.default_rng(0), 80, 200, 3, 0.45, psi=0.7)
    full = ss.regress(X, y, seed=0, tolerance=0.005)
    monkeypatch.setattr(design, "FULL_GRAM", 10)
    cached = ss.regress(X, y, seed=1, tolerance=0.005)
    assert z_scores(cached, full.pip, full.pip_mcse).max() < 4.5


def test_crosses_the_valley_of_a_pair():
    undecided = 0
    for c in np.linspace(3, 5, 21):
        X, y = hidden_pair(1, 12, c)
        exact = ss.regress(X, y, prior=STRICT, method="exact", draws=4).pip
        assert np.abs(ss.regress(X, y, prior=STRICT, seed=0).pip - exact).max() < 0.03
        undecided += 0.1 < exact["x0"] < 0.9
    assert undecided > 0


@pytest.mark.parametrize("p", [1000, 5000])
def test_finds_a_pair_among_many_columns(p):
    X, y = hidden_pair(0, p, 5)
    order = np.random.default_rng(0).permutation(p)
    pip = ss.regress(X[:, order], y, prior=STRICT, seed=0).pip.to_numpy()[np.argsort(order)]
    assert np.abs(pip[:12] - ss.regress(X[:, :12], y, prior=STRICT, method="exact").pip).max() < 0.03
    assert pip[0] > 0.9


def hidden_group(width, strength, seed=3):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((200, 12))
    X[:, :width] -= 0.85 * X[:, :width].mean(axis=1, keepdims=True)
    signal = X[:, :width].sum(axis=1)
    return X, strength * signal / signal.std() + rng.standard_normal(200)


@pytest.mark.parametrize("width", [3, 5, 9])
def test_crosses_wider_valleys(width):
    low, high = 0.5, 20.0
    for _ in range(12):  # to where the two modes are about equally likely
        X, y = hidden_group(width, middle := np.sqrt(low * high))
        exact = ss.regress(X, y, prior=STRICT, method="exact", draws=4).pip
        low, high = (middle, high) if exact["x0"] < 0.5 else (low, middle)
    assert 0.3 < exact["x0"] < 0.7
    assert np.abs(ss.regress(X, y, prior=STRICT, seed=0).pip - exact).max() < 0.03


@pytest.mark.parametrize("seed", range(4))
def test_finds_a_five_wide_valley_among_many_columns(seed, monkeypatch):
    rng, (few, y) = np.random.default_rng([1, seed]), hidden_group(5, 2.0, seed)
    order = rng.permutation(1000)
    X, place = np.column_stack([few, rng.standard_normal((200, 988))])[:, order], np.argsort(order)[:12]
    pip = ss.regress(X, y, prior=STRICT, seed=0).pip.to_numpy()[place]
    assert np.abs(pip - ss.regress(few, y, prior=STRICT, method="exact", draws=4).pip).max() < 0.03
    assert pip[:5].min() > 0.9
    if seed == 0:  # the nearest neighbours alone do not lead there
        monkeypatch.setattr("stanspike.core.neighbours._explain", lambda *_: None)
        assert ss.regress(X, y, prior=STRICT, seed=0).pip.to_numpy()[place[:5]].min() < 0.5


def test_a_valley_that_is_not_crossed_shows_as_disagreement(monkeypatch):
    monkeypatch.setattr("stanspike.mcmc.proposals.disputed_sets", lambda *_: [])
    monkeypatch.setattr("stanspike.core.neighbours._explain", lambda *_: None)
    with pytest.warns(ss.ConvergenceWarning, match="chains disagree about 'x"):
        assert not ss.regress(*hidden_group(9, 20.0), prior=STRICT, seed=0, max_steps=200_000).converged


def test_the_papers_sampler_says_when_it_is_stuck():
    with pytest.warns(ss.ConvergenceWarning, match="stuck"):
        fit = ss.regress(*hidden_pair(0, 12, 8), prior=ss.Prior.paper(200, 12, u=6), method="paper", draws=500, seed=0)
    assert not fit.converged


def test_exact_refuses_many_columns():
    with pytest.raises(ValueError, match="at most 25 free columns, not 30"):
        ss.regress(*small(p=30), method="exact")


@given(st.integers(0, 1000), st.floats(-6, 6), st.floats(-6, 6))
def test_units_and_order_do_not_matter(seed, x_unit, y_unit):
    X, y = small(seed, p=4)
    order, units = np.random.default_rng(seed).permutation(4), 10.0 ** (x_unit * np.linspace(-1, 1, 4))
    fit = ss.regress(X, y, method="exact", draws=4)
    moved = ss.regress((X * units)[:, order], (y + 7) * 10**y_unit, method="exact", draws=4)
    np.testing.assert_allclose(moved.pip, fit.pip.to_numpy()[order], atol=1e-8)
    np.testing.assert_allclose(moved.coef, (fit.coef.to_numpy() / units * 10**y_unit)[order], rtol=1e-6)


@given(st.integers(0, 1000), st.booleans())
def test_a_weight_counts_its_row_that_many_times(seed, intercept):
    X, y = small(seed, p=4)
    weights = np.random.default_rng(seed).integers(0, 4, len(y))
    options = {"method": "exact", "intercept": intercept, "draws": 4, "checks": False}  # copies are not independent
    weighted = ss.regress(X, y, weights=weights, **options)
    repeated = ss.regress(X.repeat(weights, axis=0), y.repeat(weights), **options)
    np.testing.assert_allclose(weighted.pip, repeated.pip, atol=1e-8)
    np.testing.assert_allclose(weighted.predict(X), repeated.predict(X), rtol=1e-7)
