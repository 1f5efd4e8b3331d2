"""The variational families."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from helpers import small
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import stanspike as ss
from stanspike import theory
from stanspike.variational.ascent import Ascent
from validation.datasets import paper_regression, planted
from validation.outcome import paper_fit, paper_problem

METHODS = ["skinny", "midsize", "full", "coupled"]
TEMPLATES = [None, np.empty(0, dtype=int), np.array([4, 0, 1]), np.arange(6)]
PRIORS = [
    ss.Prior(spike_precision=20),
    ss.Prior(0.3, slab_variance=0.7, noise_variance=2.5, spike_precision=9),
    ss.Prior(np.linspace(0.1, 0.6, 6), noise_variance=0.4),
]


def start(seed, template, prior):
    X, y, _ = planted(rng := np.random.default_rng(seed), 30, 6, 2, 0.8, 0.8)
    support = np.flatnonzero(rng.random(6) < 0.5)
    return X, y, Ascent(paper_problem(X, y, prior), template, support, rng.normal(0, 0.3, len(support)), 1.0)


@given(st.integers(0, 10**6), st.sampled_from(TEMPLATES), st.sampled_from(PRIORS))
def test_the_bound_never_falls_in_any_update_nor_passes_the_evidence(seed, template, prior):
    X, y, ascent = start(seed, template, prior)
    bounds = [ascent.bound()]
    for _ in range(6):
        for j in range(6):
            ascent.update_variables(np.array([j]))
            bounds.append(ascent.bound())
        if len(ascent.f.template):
            ascent.update_template(ascent.explained())
            bounds.append(ascent.bound())
        ascent.update_hyperparameters()
        bounds.append(ascent.bound())
    assert np.diff(bounds).min() > -1e-8
    assert bounds[0] < bounds[-1] < paper_fit(X, y, prior, method="exact", draws=4).info["log_evidence"]


def test_the_papers_uncorrected_mean_lowers_the_bound():
    _, _, ascent = start(0, np.arange(6), PRIORS[1])
    for _ in range(20):
        ascent.sweep()
    ascent.f.mean[:] /= ascent.scales.noise
    ascent.update_variables(np.arange(6))
    assert ascent.bound() < ascent.bounds[-1] - 0.01


@pytest.mark.parametrize("template", TEMPLATES)
@pytest.mark.parametrize("prior", PRIORS[:2])
def test_the_bound_agrees_with_monte_carlo(template, prior):
    X, y, ascent = start(3, template, prior)
    ascent.sweep()
    f, unit, rng, count = ascent.f, ascent.problem.unit, np.random.default_rng(0), 100_000
    covariance = np.diag(f.variance)
    covariance[np.ix_(f.template, f.template)] = ascent.covariance
    normal = stats.multivariate_normal(f.mean * unit, covariance * unit**2)
    delta, theta, total = rng.random((count, 6)) < f.alpha, normal.rvs(count, rng), 0.0
    q, noise, v = (np.full(count, own) for own in (prior.inclusion, prior.noise_variance, prior.slab_variance))
    if prior.inclusion is None:
        rate = stats.beta(*ascent.rate.beta)
        noises, slabs = (
            stats.invgamma(own.shape, scale=own.shape / own.mean_inverse * scale)
            for own, scale in ((ascent.noise, unit**2), (ascent.slab, 1))
        )
        q, noise, v = (own.rvs(count, rng) for own in (rate, noises, slabs))
        total = stats.beta.logpdf(q, 1, 2) - np.log(noise) + stats.invgamma.logpdf(v, 1, scale=0.1)
        total -= rate.logpdf(q) + noises.logpdf(noise) + slabs.logpdf(v)
    total += stats.norm.logpdf(y, (delta * theta) @ X.T, np.sqrt(noise)[:, None]).sum(axis=1)
    total += (stats.bernoulli.logpmf(delta, q[:, None]) - stats.bernoulli.logpmf(delta, f.alpha)).sum(axis=1)
    slab = stats.norm.logpdf(theta, 0, np.sqrt(noise * v)[:, None])
    if template is None:
        total += (delta * (slab - stats.norm.logpdf(theta, f.mean * unit, np.sqrt(f.variance) * unit))).sum(axis=1)
    else:
        total += np.where(delta, slab, stats.norm.logpdf(theta, 0, prior.spike_precision**-0.5)).sum(
            axis=1
        ) - normal.logpdf(theta)
    assert abs(total.mean() - ascent.bound()) < 4 * stats.sem(total) < 0.1


def test_coupled_is_exact_on_an_orthogonal_design():
    X = linalg.hadamard(32)[:, 1:11]
    y = X @ np.linspace(0, 1, 10) + np.random.default_rng(0).normal(0, 1.5, 32)
    prior = ss.Prior(0.2, slab_variance=0.5, noise_variance=2.0)
    fit, exact = (ss.regress(X, y, prior=prior, method=method, always=[2], seed=0) for method in ("coupled", "exact"))
    np.testing.assert_allclose([fit.pip, fit.coef], [exact.pip, exact.coef], atol=1e-9)
    assert fit.info["elbo"][-1] == pytest.approx(exact.info["log_evidence"])
    assert ss.compare(fit, exact).passed


def test_midsize_gets_the_spread_that_skinny_misses():
    X, y, theta = paper_regression(np.random.default_rng(0), 500, 1000, 0.8)
    support, prior = np.flatnonzero(theta), ss.Prior.paper(500, 1000)
    fits = {method: paper_fit(X, y, prior, method=method) for method in ("gibbs", "midsize", "skinny")}
    sd = {method: fit.summary()["sd"].to_numpy()[support] for method, fit in fits.items()}
    np.testing.assert_allclose(sd["midsize"], sd["gibbs"], rtol=0.1)
    assert (sd["skinny"] / sd["gibbs"]).max() < 0.8
    assert len(fits["midsize"].info["template"]) == 100
    assert theory.zeta(theory.limit(X, y, support), fits["midsize"].info["template"]) == (0, 0)


def test_zeta_in_both_directions():
    zeta = theory.zeta(theory.Limit(np.arange(2), np.zeros(2), np.array([[1, 0.8], [0.8, 1]])), [])
    assert (zeta.printed, zeta.proof) == pytest.approx((2.534, 1.022), abs=1e-3)


def test_the_three_are_one_algorithm():
    X, y = small()
    for method, template in (("skinny", []), ("full", range(7))):
        named, spelled = ss.regress(X, y, method=method), ss.regress(X, y, method="midsize", template=template)
        np.testing.assert_allclose(named.info["elbo"], spelled.info["elbo"])


@pytest.mark.parametrize("method", METHODS)
def test_results_estimate_what_is_open_and_say_that_they_are_approximate(method):
    X, y, theta = planted(np.random.default_rng(0), 400, 150, 3, 0.5)
    fit = ss.regress(X, 3 * y, method=method, seed=0)
    assert (fit.converged, fit.approximate) == (True, True)
    assert "approximate" in repr(fit)
    assert "r_hat" not in fit.summary()
    assert fit.info["elbo"][-1] == max(fit.info["elbo_by_start"])
    assert list(np.flatnonzero(fit.pip > 0.9)) == list(np.flatnonzero(theta))
    assert fit.parameter_draws()["noise_variance"].mean() == pytest.approx(9, rel=0.2)
    capped = ss.regress(X, y, prior=ss.Prior(max_size=3), always=[1], method=method, seed=0)
    assert capped.parameter_draws()["model_size"].max() == (capped.pip > 0).sum() == 3
    assert capped.pip["x1"] == 1


@pytest.mark.parametrize("method", ["skinny", "midsize"])
def test_no_p_by_p_array(method):
    X, y, _ = planted(np.random.default_rng(0), 100, 2000, 2, 1.0)
    ss.regress(X[:, :50], y, method=method)
    tracemalloc.start()
    ss.regress(X, y, method=method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000**2 * 8 / 2


def test_refusals_and_an_unsettled_bound():
    with pytest.raises(ValueError, match="at most 2000 columns"):
        ss.regress(*small(p=2001), method="full")
    with pytest.raises(ValueError, match="slab='g'"):
        ss.regress(*small(), prior=replace(ss.Prior(), slab="g"), method="coupled")
    with pytest.warns(ss.ConvergenceWarning, match="Raise max_sweeps"):
        ss.regress(*small(), method="coupled", max_sweeps=2)
