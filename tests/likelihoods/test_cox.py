import numpy as np
import pandas as pd
import pytest
from helpers import z_scores
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

import stanspike as ss
from stanspike.likelihoods.base import Given
from stanspike.likelihoods.cox import Cox
from validation import datasets, faults


def efron(eta, time, event):
    total = 0.0
    for moment in np.unique(time[event]):
        tied, at_risk = event & (time == moment), np.exp(eta[time >= moment]).sum()
        total += eta[tied].sum() - np.log(at_risk - np.arange(tied.sum()) / tied.sum() * np.exp(eta[tied]).sum()).sum()
    return total


def cohort(n, effects, ticks=3, seed=0):
    X = datasets.correlated(rng := np.random.default_rng(seed), n, len(effects), 0.5)
    return X, *datasets.survival(rng, X @ effects, ticks)


@given(st.integers(0, 1000), st.sampled_from([0, 1, 5]))
def test_the_likelihood_is_efrons_and_a_weight_repeats_its_row(seed, ticks):
    (X, time, event), family = cohort(25, [1.0, 0], ticks, seed), Cox()
    eta, counts = 2 * X[:, 0], np.random.default_rng(seed).integers(0, 4, 25)
    weights = counts.astype(float)
    observed = family.observe(Given(pd.Series(time), weights, 0 * eta, None, False, None, pd.Series(event), weights))
    value, score = family.evaluate(eta, observed.data, weights, np.ones(2))

    def plain(own):
        return efron(*(part.repeat(counts) for part in (own, time, event)))

    assert value == pytest.approx(plain(eta), abs=1e-8)
    np.testing.assert_allclose(score, optimize.approx_fprime(eta, plain, 1e-7), atol=1e-4)
    np.testing.assert_allclose(score, weights * family.unit_score(eta, observed.data, None), atol=1e-9)
    root, slope = family.coupling(eta, X.T), family.score(eta + 1e-6 * X[:, 1], observed.data, weights, np.ones(2))
    curvature = X.T * weights * family.information(eta, time, None) @ X - root @ root.T
    np.testing.assert_allclose(curvature[1], (score - slope) @ X / 1e-6, atol=1e-3)


@pytest.mark.parametrize(("n", "effect"), [(50, 0.4), (400, 0.13)])
def test_the_sampler_matches_quadrature(n, effect):
    X, time, event = cohort(n, [effect])
    grid = np.linspace(-2, 2, 801)
    logs = np.array([efron(own * X[:, 0] / X.std(), time, event) for own in grid])
    odds = np.exp(logs - logs[400] - grid**2 / 0.4).sum() * 0.005 / np.sqrt(0.4 * np.pi)
    options = {"event": event, "prior": ss.Prior(0.5, slab_variance=0.2), "seed": 0, "checks": False}
    assert z_scores(ss.regress(X, time, "cox", **options), odds / (1 + odds)).max() < 4
    with faults.wrong_acceptance_ratio():
        assert z_scores(ss.regress(X, time, "cox", **options), odds / (1 + odds)).max() > 6


def test_the_sampler_agrees_with_stan():
    X, time, event = cohort(40, [0.6, 0])
    options = {"event": event, "weights": np.arange(40) % 2 + 1, "offset": 0.2 * X[:, 1], "seed": 0, "checks": False}
    assert ss.compare(*(ss.regress(X, time, "cox", method=own, **options) for own in ("gibbs", "stan"))).passed


def test_hazards_and_curves_follow_the_truth_and_outlast_the_data(tmp_path):
    X, time, event = cohort(2000, [0.7, 0, 0], ticks=0)
    X += 2000
    fit, new = ss.regress(X, time, "cox", event=event, seed=0), 2000 + np.array([[-1.0, 0, 0], [1, 0, 0]])
    X[:] = 0
    risks, curves = np.exp([-0.7, 0.7]), fit.predict_survival(new, [0, 0.3, 1])
    assert (fit.trusted, fit.intercept) == (True, 0)
    np.testing.assert_allclose(fit.predict(new), risks, rtol=0.1)
    np.testing.assert_allclose(curves, np.exp(-np.outer(risks, [0, 0.3, 1])), atol=0.035)
    assert (np.diff(fit.predict_survival(new), axis=1) <= 0).all()
    with pytest.warns(ss.StanspikeWarning, match="followed beyond"):
        assert fit.predict_survival(new, 1e6).isna().all(axis=None)
    fit.save(tmp_path / "fit")
    np.testing.assert_allclose(ss.load(tmp_path / "fit").predict_survival(new, [0, 0.3, 1]), curves)
    fit.save(tmp_path / "fit", data=False)
    np.testing.assert_allclose(ss.load(tmp_path / "fit").predict_interval(new), fit.predict_interval(new))
    with pytest.raises(ss.InputError, match="saved without its data"):
        ss.load(tmp_path / "fit").predict_survival(new)


def test_crossing_hazards_are_flagged_although_the_variable_is_not_listed():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.random(400) < 0.5, rng.standard_normal((400, 5))])
    time = np.where(X[:, 0], 0.85 * rng.weibull(0.6, 400), rng.weibull(1.5, 400) * special.gamma(2.2))
    with pytest.warns(ss.ModelWarning, match="not proportional"):
        fit = ss.regress(X, time, "cox", event=1, seed=0)
    assert fit.pip["x0"] < 0.5
    assert fit.checks.loc["proportional", "variables"] == ["x0"]


def test_a_design_based_fit_allows_for_clusters():
    rng = np.random.default_rng(0)
    centre = np.arange(800) // 20
    X = np.column_stack([rng.standard_normal(800), rng.standard_normal((40, 10))[centre]])
    time, event = datasets.survival(rng, 0.8 * X[:, 0] + rng.standard_normal(40)[centre])
    options = {"event": event, "seed": 0, "tolerance": 0.03}
    with pytest.warns(ss.ModelWarning, match="sampling_weights=1"):
        assert (ss.regress(X, time, "cox", **options).pip > 0.9).sum() > 1
    pip = ss.regress(X, time, "cox", clusters=centre, sampling_weights=1, checks=False, **options).pip
    assert list(pip.index[pip > 0.9]) == ["x0"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"event": None}, "needs event="),
        ({"event": 0}, "no events"),
        ({"event": [1, 2] * 10}, "event is 2 in row 1"),
        ({"y": np.arange(20.0) - 1}, "y is -1 in row 0, but a time cannot be negative"),
        ({"y": np.ones(20)}, "nothing to explain"),
        ({"family": "poisson"}, "event does not apply"),
        ({"clusters": np.arange(20) % 5}, "sampling_weights=1"),
    ],
)
def test_bad_survival_data_are_refused_by_place(changes, message):
    X, time, _ = cohort(20, [0.5, 0])
    with pytest.raises(ss.InputError, match=message):
        ss.regress(X, **{"y": time, "family": "cox", "event": 1} | changes)
