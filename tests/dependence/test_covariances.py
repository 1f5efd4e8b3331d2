"""Whitening, smoothing and the posterior under dependence, against dense matrices."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from helpers import standardized, z_scores
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

import stanspike as ss
from stanspike.dependence.panel import Layout
from stanspike.dependence.sums import Sum, parts_of
from stanspike.models.regression import dependent
from validation.outcome import quietly


def dense(codes, times, cluster_variance=0.0, autocorrelation=0.0, series_variance=0.0, **_):
    same = codes[:, None] == codes
    return same * (cluster_variance + series_variance * autocorrelation ** np.abs(times[:, None] - times))


@given(st.integers(0, 1000), st.booleans(), st.sampled_from(["none", "plain", "measured", "latent"]), st.booleans())
def test_the_filter_is_the_dense_covariance(seed, clustered, series, regular):
    rng, clustered = np.random.default_rng(seed), clustered or series == "none"
    codes, times = (
        rng.integers(1 + 4 * clustered, size=14),
        rng.permutation(20)[:14] + (not regular) * rng.random(14) / 2,
    )
    layout = Layout(codes if clustered else None, None if series == "none" else times, 1.0, regular)
    variances = rng.uniform(0.5, 2, 14) if series in ("none", "latent") else None
    panel = Sum(14, parts_of(layout), variances)
    panel = {"latent": panel.as_latent(), "measured": panel.with_measurement_error()}.get(series, panel)
    point, values = rng.normal(0, 2, len(panel.names)), rng.normal(size=14)
    shared, here = dense(codes, times, **panel.describe(point)), panel.at(point)
    V = shared + panel.own_variance(point) * np.diag(np.ones(14) if variances is None else variances)
    root = here.apply(np.eye(14))
    np.testing.assert_allclose(root @ root.T @ V, np.eye(14), atol=1e-7)
    assert here.log_determinant == pytest.approx(np.linalg.slogdet(V)[1])
    signal, levels = here.smooth(values)
    level = dense(codes, times, panel.describe(point).get("cluster_variance", 0))
    np.testing.assert_allclose(
        [signal, levels], [own @ np.linalg.solve(V, values) for own in (shared, level)], atol=1e-7
    )
    np.testing.assert_allclose(here.uncertainty(), np.diag(shared - shared @ np.linalg.solve(V, shared)), atol=1e-7)
    hidden = replace(panel, variances=np.where(np.arange(14) < 3, np.inf, 1 if variances is None else variances))
    expected = shared[:3, 3:] @ np.linalg.solve(V[3:, 3:], values[3:])
    np.testing.assert_allclose(hidden.at(point).smooth(values)[0][:3], expected, atol=1e-7)


N = 48
rng = np.random.default_rng(3)
CODES, TIMES = rng.integers(7, size=N), rng.permutation(60)[:N]
KINSHIP = np.corrcoef(rng.normal(size=(7, 30))[CODES] + rng.normal(size=(N, 30)))
X = standardized(
    rng.normal(size=(7, 4))[CODES] + 0.6 * np.sin(np.outer(TIMES, [0.1, 0.2, 0.3, 0.4])) + 0.5 * rng.normal(size=(N, 4))
)
Y = 5 + 0.5 * X[:, 0] + 0.7 * rng.normal(size=7)[CODES] + 0.8 * np.sin(TIMES / 3) + 0.7 * rng.normal(size=N)
PRIOR = ss.Prior(0.4, slab_variance=0.5)


def covariance(kind, u):
    """V at the unconstrained parameters."""
    if kind in ("kinship", "background"):
        return np.eye(N) + np.exp(u[0]) * (KINSHIP if kind == "kinship" else X @ X.T / 4)
    if kind == "clusters":
        return np.eye(N) + dense(CODES, TIMES, np.exp(u[0]))
    rho = np.tanh(u[-1] / 2)
    return dense(CODES * (kind == "both"), TIMES, np.exp(u[0]) * (kind == "both"), rho, 1 / (1 - rho**2))


def by_quadrature(kind):
    """Inclusion probabilities and the intercept's mean, with a flat intercept and the parameters on a grid."""
    models, one, rows = np.array(list(itertools.product([0, 1], repeat=4))), np.ones(N), []
    for u in itertools.product(np.arange(-12, 12, 0.8 if kind == "both" else 0.2), repeat=1 + (kind == "both")):
        total = covariance(kind, u) + 0.5 * np.einsum("mj,ij,kj->mik", models, X, X, optimize=True)
        (oo, oy), (_, yy) = (np.array([one, Y]) @ np.linalg.solve(total, np.array([one, Y]).T[None])).transpose(1, 2, 0)
        fit = -(np.linalg.slogdet(total)[1] + np.log(oo) + (N - 1) * np.log(yy - oy**2 / oo)) / 2
        rows.append((fit + models.sum(axis=1) * np.log(0.4 / 0.6) - np.log(np.cosh(np.array(u) / 2)).sum(), oy / oo))
    logs, intercepts = map(np.array, zip(*rows, strict=True))
    return special.softmax(logs).sum(axis=0) @ models, (special.softmax(logs) * intercepts).sum()


ARGUMENTS = {
    "clusters": {"clusters": CODES},
    "time": {"time": TIMES},
    "both": {"clusters": CODES, "time": TIMES},
    "kinship": {"kinship": KINSHIP},
    "background": {"background": True},
}


@pytest.mark.parametrize("kind", ARGUMENTS)
def test_the_integrated_posterior_matches_quadrature(kind, monkeypatch):
    def fit():
        return ss.regress(X, Y, prior=PRIOR, seed=0, tolerance=0.004, checks=False, **ARGUMENTS[kind])

    pip, intercept = by_quadrature(kind)
    assert (found := fit()).info["dependence"] == "integrated"
    assert z_scores(found, pip, 0.003).max() < 4
    assert found.intercept == pytest.approx(intercept, abs=0.1 * found.parameter_draws()["intercept"].std())
    mixture = dependent.Mixture  # the negative control gives the nodes the wrong weights
    monkeypatch.setattr(
        dependent, "Mixture", lambda *parts: mixture(*parts[:-1], parts[-1] + np.linspace(40, 0, len(parts[-1])))
    )
    assert z_scores(quietly(fit), pip, 0.003).max() > 6


def test_a_plug_in_says_so_and_is_the_posterior_at_its_value(monkeypatch):
    exact = ss.regress(X, Y, prior=PRIOR, clusters=CODES, method="exact", checks=False)
    monkeypatch.setattr(dependent, "INTEGRATION_BUDGET", 0)
    fit = ss.regress(X, Y, prior=PRIOR, clusters=CODES, seed=0, checks=False)
    assert (fit.info["dependence"], "fixed at its estimate" in fit.notes[0]) == ("plug-in", True)
    assert z_scores(fit, exact.pip).max() < 4
    assert z_scores(fit, ss.regress(X, Y, prior=PRIOR, method="exact", checks=False).pip).max() > 8


def hessian(function, point, step=1e-3):
    """By central differences. An optimizer's own estimate depends on the path that it happened to take."""

    def entry(a, b):
        along = function(point + a + b) + function(point - a - b)
        across = function(point + a - b) + function(point - a + b)
        return (along - across) / (2 * step) ** 2

    steps = step * np.eye(len(point))
    return np.array([[entry(a, b) for b in steps] for a in steps])


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_pairs_agree_with_the_exact_mixed_likelihood(family):
    """Linearizing at the mode would shrink the binomial's effect by a fifth and halve its variance."""
    rng = np.random.default_rng(0)
    x, codes = rng.normal(size=3000), np.arange(3000) // 2
    eta = 0.8 * x + (1.5 if family == "binomial" else 0.6) * rng.normal(size=1500)[codes]
    y = rng.random(3000) < special.expit(eta) if family == "binomial" else rng.poisson(np.exp(eta))
    nodes, weights = np.polynomial.hermite_e.hermegauss(50)

    def loss(theta):
        eta = theta[0] + theta[1] * x + theta[2] * nodes[:, None]
        rows = y * eta - (np.logaddexp(0, eta) if family == "binomial" else np.exp(eta))
        return -special.logsumexp(rows[:, ::2] + rows[:, 1::2], axis=0, b=weights[:, None]).sum()

    best = optimize.minimize(loss, [0, 0.8, 1])
    fit = ss.regress(x, y, family, clusters=codes, always=[0], seed=0)
    error = np.sqrt(np.linalg.inv(hessian(loss, best.x))[1, 1])
    assert fit.coef.iloc[0] == pytest.approx(best.x[1], abs=error / 3)
    assert fit.summary()["sd"].iloc[0] == pytest.approx(error, rel=0.2)
    assert fit.parameter_draws()["cluster_variance"].median() == pytest.approx(best.x[2] ** 2, rel=0.1)
