"""The general engine and its families, against quadrature and Stan."""

import functools
import itertools

import numba
import numpy as np
import pandas as pd
import pytest
from helpers import standardized, z_scores
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import stanspike as ss
from stanspike.cli import main
from stanspike.core import vector_math
from stanspike.mcmc.general import expansion
from stanspike.runtime.linking import KernelCompiler
from validation import faults
from validation.datasets import correlated

N = 50
rng = np.random.default_rng(4)
X = standardized(correlated(rng, N, 2, 0.75))
ETA, OFFSET, WEIGHTS = 0.5 + 0.35 * X[:, 0], rng.normal(0, 0.3, N), rng.integers(1, 3, N)
PRIOR = ss.Prior(0.4, slab_variance=0.5, spike_precision=5)
RESPONSES = {
    "binomial": rng.binomial(3, special.expit(ETA + OFFSET)),
    "poisson": rng.poisson(np.exp(ETA + OFFSET - 1)),
    "negative_binomial": rng.negative_binomial(1, 1 / (1 + np.exp(ETA + OFFSET))),
    "quantile": ETA + OFFSET + 1.5 * rng.standard_normal(N),
}
OPTIONS = {"binomial": {"trials": 3}, "quantile": {"quantile": 0.3}}


def pointwise(family, eta, log_parameter):
    y = RESPONSES[family]
    if family == "binomial":
        return stats.binom.logpmf(y, 3, special.expit(eta))
    if family == "poisson":
        return stats.poisson.logpmf(y, np.exp(eta))
    if family == "negative_binomial":
        return stats.nbinom.logpmf(y, np.exp(-log_parameter), special.expit(-eta - log_parameter))
    return np.log(0.21) - log_parameter - np.maximum(0.3 * (y - eta), -0.7 * (y - eta)) / np.exp(log_parameter)


@functools.cache
def quadrature(family):
    """Inclusion probabilities, means, and the standard deviation of the log of the family's parameter if it has one.

    They come from a grid over the intercept, the coefficients and that log.
    """
    extra, y = family in ("negative_binomial", "quantile"), RESPONSES[family]
    center = np.average(X, 0, WEIGHTS)
    scale = np.sqrt(np.average((X - center) ** 2, 0, WEIGHTS))
    repeated = (y - OFFSET).repeat(WEIGHTS)
    unit = np.abs(repeated - np.median(repeated)).mean() if family == "quantile" else 1
    evidence, means, models = [], [], np.array(list(itertools.product([False, True], repeat=2)))
    moments = []
    for delta in models:
        s = delta.sum()

        def log_joint(points, delta=delta, s=s):
            theta, last = points[:, 1 : 1 + s], points[:, -1:]
            eta = points[:, :1] + theta @ ((X - center) / scale)[:, delta].T + OFFSET
            prior = stats.norm.logpdf(theta, 0, unit * np.sqrt(0.5)).sum(axis=1) + s * np.log(0.4 / 0.6)
            return (
                pointwise(family, eta, last) @ WEIGHTS + prior - (family == "negative_binomial") * last[:, 0] ** 2 / 8
            )

        mode = optimize.minimize(lambda x, f=log_joint: -f(x[None])[0], np.zeros(1 + s + extra), method="Powell").x
        steps = np.array([0.09] * (1 + s) + [0.3 if family == "negative_binomial" else 0.1] * extra)
        grid = mode + steps * np.array(list(itertools.product(*[range(-11, 12)] * (1 + s), *[range(-5, 6)] * extra)))
        values = log_joint(grid)
        evidence.append(special.logsumexp(values) + np.log(steps).sum())
        means.append(np.zeros(2))
        means[-1][delta] = special.softmax(values) @ grid[:, 1 : 1 + s]
        moments.append(special.softmax(values) @ grid[:, -1:] ** [1, 2])
    weights = special.softmax(evidence)
    first, second = weights @ moments
    return weights @ models, weights @ means / scale, np.sqrt(second - first**2) if extra else None


def fit_family(family, **options):
    return ss.regress(
        X,
        RESPONSES[family],
        family,
        PRIOR,
        weights=WEIGHTS,
        offset=OFFSET,
        seed=0,
        tolerance=0.004,
        temperature=1,
        checks=False,  # the weights count rows that were drawn once
        **OPTIONS.get(family, {}),
        **options,
    )


@pytest.mark.parametrize("family", RESPONSES)
def test_matches_quadrature(family):
    pip, mean, _ = quadrature(family)
    assert 0.05 < pip.min() < 0.95
    for method in ("gibbs", "paper"):
        fit = fit_family(family, method=method)
        assert z_scores(fit, pip, 0.001).max() < 4
        assert (np.abs(fit.coef - mean) < 0.1 * fit.summary()["sd"]).all()
    with faults.wrong_acceptance_ratio(2):
        assert z_scores(fit_family(family), pip, 0.001).max() > 8


@pytest.mark.parametrize(("family", "parameter"), [("negative_binomial", "dispersion"), ("quantile", "scale")])
def test_a_familys_parameter_has_the_right_spread(family, parameter):
    """A wrong ratio in its random walk changes that, and hardly moves a probability."""
    _, _, spread = quadrature(family)
    drawn = fit_family(family, draws=4000).parameter_draws()[parameter]
    assert np.log(drawn).std() == pytest.approx(spread, rel=0.05)


def test_jumps_are_exact(monkeypatch):
    """These chains never disagree, so they would learn no set to flip by themselves."""
    monkeypatch.setattr("stanspike.mcmc.proposals.disputed_sets", lambda *_: [(0, 1)])
    pip, _, _ = quadrature("binomial")
    assert z_scores(fit_family("binomial"), pip, 0.001).max() < 4


def assert_leaps_match_quadrature(family, monkeypatch):
    """With leaps for nearly every move, however few the rows."""
    monkeypatch.setattr(expansion, "FEWEST_ROWS", 1)
    monkeypatch.setattr(expansion, "exact_share", lambda *_: 0.002)
    pip, mean, _ = quadrature(family)
    fit = fit_family(family)
    assert z_scores(fit, pip, 0.001).max() < 4
    assert (np.abs(fit.coef - mean) < 0.1 * fit.summary()["sd"]).all()


@pytest.mark.parametrize("family", RESPONSES)
def test_leaps_are_exact_where_the_likelihood_is_far_from_quadratic(family, monkeypatch):
    assert_leaps_match_quadrature(family, monkeypatch)
    pip, _, _ = quadrature(family)
    with faults.wrong_correction():
        assert z_scores(fit_family(family), pip, 0.001).max() > 8


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_leaps_are_exact_from_a_misplaced_stand_in(family, monkeypatch):
    """From a good stand-in nearly every leap lands, and a wrong acceptance ratio would not show."""
    expand = expansion.expand

    def misplaced(model, points, slopes, *rest):
        return expand(model, points, slopes + np.array([5, 5, 0]), *rest)

    monkeypatch.setattr(expansion, "expand", misplaced)
    assert_leaps_match_quadrature(family, monkeypatch)


@pytest.mark.parametrize(
    ("family", "intercept", "share"), [("binomial", True, 0.5), ("poisson", False, 0.5), ("student", True, 0.75)]
)
def test_leaps_agree_with_the_plain_moves_and_cost_less(family, intercept, share, monkeypatch):
    """Leaps need at most 0.4 of the steps, typically. The length of Student's runs varies twofold between seeds."""
    rng = np.random.default_rng(2)
    Z = correlated(rng, 600, 450, 0.8)  # more columns than the stand-in's dense block holds
    eta = Z[:, [5, 200, 440]] @ [0.5, 0.3, -0.15]
    y = {"binomial": rng.random(600) < special.expit(eta), "poisson": rng.poisson(np.exp(eta))}
    y = y.get(family, eta + rng.standard_t(3, 600))
    options = {"always": [7], "intercept": intercept, "temperature": 1, "checks": False, "tolerance": 0.015}
    runs = [ss.regress(Z, y, family, seed=seed, **options) for seed in (0, 2, 3)]
    leaping = runs[0]
    monkeypatch.setattr(expansion, "FEWEST_ROWS", 10**9)
    plain = ss.regress(Z, y, family, seed=1, **options)
    assert z_scores(leaping, plain.pip, np.maximum(plain.pip_mcse, 0.001)).max() < 4.5
    ours, theirs = leaping.parameter_draws(), plain.parameter_draws()
    assert (np.abs(ours.mean() - theirs.mean()) < 0.25 * theirs.std()).all()
    assert np.median([run.info["steps"] for run in runs]) < share * plain.info["steps"]


@pytest.mark.parametrize("family", RESPONSES)
def test_the_pointwise_log_likelihood(family):
    fit = fit_family(family)
    scalars = fit.parameter_draws().iloc[0]
    eta = X @ fit.draws().iloc[0].to_numpy() + scalars["intercept"] + OFFSET
    expected = pointwise(family, eta, np.log(scalars.get("dispersion", scalars.get("scale", 1)))) * WEIGHTS
    np.testing.assert_allclose(fit.to_arviz(log_likelihood=True).log_likelihood["y"][0, 0], expected)


@pytest.mark.parametrize("family", ["binomial", "poisson", "student"])
def test_matches_stan_with_everything_learned(family):
    rng = np.random.default_rng(1)
    Z = correlated(rng, 60, 4, 0.8)
    y = rng.poisson(np.exp(0.4 * Z[:, 0])) if family == "poisson" else rng.random(60) < special.expit(Z[:, 0] - 1)
    y = 9 + 0.5 * Z[:, 0] + rng.standard_t(2, 60) if family == "student" else y
    fit, stan = (
        ss.regress(Z, y, family, always=[3], method=method, seed=0, temperature=1) for method in ("gibbs", "stan")
    )
    assert np.abs(fit.pip - stan.pip).max() < 0.02
    assert ss.compare(fit, stan).passed
    np.testing.assert_allclose(fit.parameter_draws().mean(), stan.parameter_draws().mean(), rtol=0.1, atol=0.03)


@pytest.mark.parametrize("family", ["binomial", "poisson", "negative_binomial"])
def test_predictions_are_on_the_responses_scale(family):
    fit, y, trials = fit_family(family), RESPONSES[family], OPTIONS.get(family, {})
    assert fit.predict(X, OFFSET) @ WEIGHTS * trials.get("trials", 1) == pytest.approx(y @ WEIGHTS, rel=0.1)
    lower, upper = fit.predict_interval(X, 0.9, OFFSET, **trials).T
    assert ((lower <= y) & (y <= upper)).mean() > 0.85
    assert upper.mean() < 5 * y.mean()


def test_a_quantile_fit_finds_its_quantile_in_any_units():
    rng = np.random.default_rng(0)
    Z = rng.uniform(0, 2, (500, 4))
    y = Z[:, 1] * rng.standard_normal(500)  # x1 moves the spread, not the median
    upper, scaled, median = (
        ss.regress(Z, y * unit, "quantile", quantile=level, seed=0) for level, unit in [(0.9, 1), (0.9, 1e6), (0.5, 1)]
    )
    assert (y < upper.predict(Z)).mean() == pytest.approx(0.9, abs=0.02)
    assert upper.pip["x1"] > 0.99 > 0.5 > median.pip["x1"]
    np.testing.assert_allclose(scaled.coef / 1e6, upper.coef, atol=0.02)
    with pytest.warns(ss.StanspikeWarning, match="intervals for the quantile"):
        upper.predict_interval(Z)


def test_every_spelling_of_two_classes_gives_one_fit():
    y = RESPONSES["binomial"] > 1
    expected = ss.regress(X, y.astype(int), "binomial", seed=0).coef
    declared = pd.Categorical(np.where(y, "case", "control"), ["control", "case"])
    for spelling in (y, y + 1, np.where(y, "yes", "no"), list(np.where(y, "b", "a")), declared):
        assert ss.regress(X, spelling, "binomial", seed=0).coef.equals(expected)


def test_student_errors_are_learned_and_have_the_right_density():
    rng = np.random.default_rng(0)
    Z = rng.standard_normal((2000, 3))
    y = 50 + 4 * Z[:, 0] + 7 * rng.standard_t(3, 2000)
    fit = ss.regress(Z, y, "student", seed=0, tolerance=0.03)
    drawn = fit.parameter_draws()
    for name, truth in {"scale": 7, "degrees_of_freedom": 3, "intercept": 50}.items():
        assert abs(drawn[name].mean() - truth) < 3 * drawn[name].std() < 0.3 * truth
    first = drawn.iloc[0]
    eta = Z @ fit.draws().iloc[0].to_numpy() + first["intercept"]
    expected = stats.t.logpdf(y, first["degrees_of_freedom"], eta, first["scale"])
    np.testing.assert_allclose(fit.to_arviz(log_likelihood=True).log_likelihood["y"][0, 0], expected)
    lower, upper = fit.predict_interval(Z, 0.98).T
    assert (fit.info["temperature"], ((lower < y) & (y < upper)).mean()) == (1, pytest.approx(0.98, abs=0.01))


def test_perfect_separation_gives_a_finite_answer():
    fit = ss.regress(X, X[:, 0] > 0, "binomial", seed=0)
    assert fit.pip["x0"] > 0.99
    assert 2 < fit.coef["x0"] < 100


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
@pytest.mark.parametrize("level", [12, 30])
def test_large_counts_do_not_overflow(family, level):
    fit = ss.regress(X, np.random.default_rng(0).poisson(np.exp(level + 2 * X[:, 0])), family, seed=0)
    np.testing.assert_allclose([fit.intercept, *fit.coef], [level, 2, 0], atol=0.01)


def test_a_rare_column_with_a_huge_rate_is_found():
    rng = np.random.default_rng(0)
    Z = (rng.random((400, 30)) < 0.02).astype(float)
    fit = ss.regress(Z, rng.poisson(np.exp(6 * Z[:, 7] - 3 * Z[:, 9] + 1)), "poisson", seed=0)
    assert fit.pip[["x7", "x9"]].min() > 0.99


def test_crosses_a_valley():
    rng = np.random.default_rng(0)
    Z = rng.standard_normal((400, 300))
    Z[:, 200] = 0.98 * Z[:, 100] + 0.2 * Z[:, 200]
    y = rng.random(400) < special.expit(12 * (Z[:, 100] - Z[:, 200]))
    assert ss.regress(Z, y, "binomial", ss.Prior(1e-8, slab_variance=50), seed=0).pip[["x100", "x200"]].min() > 0.97


def test_overdispersed_counts_get_a_warning():
    with pytest.warns(ss.StanspikeWarning, match="negative_binomial"):
        ss.regress(X, RESPONSES["negative_binomial"] * 5, "poisson", seed=0)


def changed(value, base=(0, 1)):
    return [*np.resize(base, 7), value, *np.resize(base, N - 8)]


@pytest.mark.parametrize(
    ("family", "y", "options", "message"),
    [
        ("binomial", changed(2), {}, "y is 2 in row 7"),
        ("binomial", changed("maybe", ("no", "yes")), {}, "y is maybe in row 7"),
        ("binomial", np.ones(N), {}, r"one class only \(1 in row 0"),
        ("binomial", ["no"] * N, {}, r"one class only \(no"),
        ("binomial", changed(4), {"trials": 3}, "y is 4 in row 7, but successes cannot exceed"),
        ("binomial", changed(1), {"trials": 2.5}, "trials is 2.5 in row 0"),
        ("binomial", changed(1), {"prior": ss.Prior(slab="g")}, "Gaussian family only"),
        ("binomial", changed(1), {"method": "exact"}, "family='binomial', method must be"),
        ("poisson", changed(-1), {}, "y is -1 in row 7"),
        ("poisson", changed(1), {"prior": ss.Prior(noise_variance=2)}, "no noise variance"),
        ("poisson", changed(1), {"trials": 3}, "trials does not apply"),
        ("negative_binomial", changed(0.5), {}, "y is 0.5 in row 7"),
        ("negative_binomial", np.zeros(N), {}, "constant"),
        ("student", changed(1, (0, 0, 3)), {}, "0 in half of the rows"),
        ("quantile", changed(1), {"quantile": 1}, "quantile must lie"),
        ("gaussian", changed(1), {"quantile": 0.5}, "quantile does not apply"),
    ],
)
def test_refusals(family, y, options, message):
    with pytest.raises(ValueError, match=message):
        ss.regress(X, y, family, **options)


def test_check_takes_a_family(tmp_path):
    pd.DataFrame(X, columns=["a", "b"]).assign(y=RESPONSES["binomial"], m=3).to_csv(tmp_path / "data.csv", index=False)
    flags = ["--response", "y", "--family", "binomial", "--trials", "m", "--seed", "1"]
    assert main(["check", str(tmp_path / "data.csv"), *flags]) == 0


@numba.njit(pipeline_class=KernelCompiler)
def fast(x, share):
    return (
        vector_math.fast_exp(x),
        vector_math.fast_expm1(x),
        vector_math.fast_log1p(share),
        vector_math.fast_log(1 + abs(x) ** 9),
    )


@given(st.floats(-700, 700) | st.floats(-1e-6, 1e-6), st.floats(0, 1))
def test_fast_functions_match_numpy(x, share):
    np.testing.assert_allclose(
        fast(x, share), (np.exp(x), np.expm1(x), np.log1p(share), np.log(1 + abs(x) ** 9)), rtol=2e-13, atol=1e-300
    )
