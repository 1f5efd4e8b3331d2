import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

import stanspike as ss
from stanspike.likelihoods.base import Given, at_least_two
from stanspike.likelihoods.ordinal import Ordinal
from validation import datasets, faults

CUTS, LABELS = np.array([-1.5, -0.3, 0.5, 2]), ["never", "seldom", "sometimes", "often", "always"]


def survey(n, effects, seed=0):
    X = datasets.correlated(rng := np.random.default_rng(seed), n, len(effects), 0.5)
    return X, datasets.response(rng, "ordinal", X @ effects)


@given(st.integers(0, 1000), st.sampled_from([2, 3, 7, 30]))
def test_the_likelihood_is_the_cumulative_logit(seed, count):
    rng, family, y = np.random.default_rng(seed), Ordinal(), np.arange(60) % count
    eta, weights, gaps = 2 * rng.standard_normal(60), rng.uniform(0.5, 2, 60), rng.uniform(0.1, 0.6, count - 2)
    observed = family.observe(Given(pd.Series(y), weights, 0 * eta, None, True, None))
    cuts = np.append(0, gaps.cumsum())
    cuts = np.concatenate([[-np.inf], cuts - cuts @ family.shares, [np.inf]])

    def plain(own):
        return weights @ np.log(special.expit(cuts[y + 1] - own) - special.expit(cuts[y] - own))

    value, score = family.evaluate(eta, observed.data, weights, at_least_two(gaps))
    assert value == pytest.approx(plain(eta) + np.sum(np.log(gaps) - gaps / 4), abs=1e-7)
    np.testing.assert_allclose(score, optimize.approx_fprime(eta, plain, 1e-5), atol=1e-4)


@pytest.mark.parametrize(("n", "effect"), [(60, 0.7), (320, 0.3)])
def test_the_sampler_agrees_with_stan(n, effect):
    X, y = survey(n, [effect, 0])
    options = {"offset": 0.2 * X[:, 1], "seed": 0, "checks": False}
    fit, stan = (ss.regress(X, y, "ordinal", method=own, **options) for own in ("gibbs", "stan"))
    assert ss.compare(fit, stan).passed
    ours, theirs = (own.parameter_draws().filter(like="cutpoint") for own in (fit, stan))
    assert ((ours.mean() - theirs.mean()) / theirs.std()).abs().max() < 0.15
    with faults.wrong_acceptance_ratio():
        assert not ss.compare(ss.regress(X, y, "ordinal", **options), stan).passed


def test_labels_cutpoints_and_class_probabilities(tmp_path):
    X, y = survey(3000, [1.0, 0, 0])
    fit = ss.regress(X + 3, pd.Categorical.from_codes(y, LABELS, ordered=True), "ordinal", seed=0)
    assert fit.trusted
    assert fit.coef["x0"] == pytest.approx(1, abs=0.1)
    np.testing.assert_allclose(fit.parameter_draws().filter(like="cutpoint").mean(), CUTS + 3, atol=0.3)
    classes = fit.predict_proba(X[:20] + 3)
    assert list(classes.columns) == LABELS
    np.testing.assert_allclose(classes, np.diff(special.expit(CUTS - X[:20, :1]), prepend=0, append=1), atol=0.04)
    np.testing.assert_allclose(fit.predict(X[:20] + 3), classes @ np.arange(5))
    low, high = fit.predict_interval(X[:500] + 3, 0.8).T
    assert 0.8 < np.mean((low <= y[:500]) & (y[:500] <= high)) < 0.99
    fit.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(ss.load(tmp_path / "fit").predict_proba(X[:20] + 3), classes)


def test_the_pointwise_likelihood_is_the_class_probability():
    X, y = survey(80, [1.0, 0])
    fit = ss.regress(X, 10 * y, "ordinal", seed=0)
    chances = np.exp(fit.to_arviz(log_likelihood=True).log_likelihood["y"]).mean(("chain", "draw"))
    np.testing.assert_allclose(chances, fit.predict_proba(X).to_numpy()[np.arange(80), y])


def test_two_categories_are_logistic_regression():
    X, y = survey(100, [0.8, 0, -0.5])
    ordinal, binomial = (ss.regress(X, y > 1, family, seed=0) for family in ("ordinal", "binomial"))
    assert ss.compare(ordinal, binomial).passed
    np.testing.assert_allclose(ordinal.predict_proba(X), binomial.predict_proba(X), atol=0.03)


def test_a_column_that_polarizes_is_flagged_although_it_is_not_listed():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((600, 6))
    with pytest.warns(ss.ModelWarning, match="not proportional"):
        fit = ss.regress(X, np.digitize(np.exp(0.5 * X[:, 0]) * rng.logistic(size=600), CUTS), "ordinal", seed=0)
    assert fit.pip["x0"] < 0.5
    assert fit.checks.loc["proportional", "variables"] == ["x0"]


@pytest.mark.parametrize(
    ("y", "family", "message"),
    [
        (LABELS * 8, "ordinal", "'always', 'never', .* in no stated order"),
        (pd.Categorical(LABELS * 8), "ordinal", "no stated order"),
        (np.arange(40), "ordinal", "40 different values"),
        (np.ones(40), "ordinal", "one category only"),
        (LABELS * 8, "gaussian", "'never' in row 0.*family='ordinal'"),
        (["yes", "no"] * 20, "gaussian", "two classes use family='binomial'"),
    ],
)
def test_a_response_of_the_wrong_kind_is_refused(y, family, message):
    with pytest.raises(ss.InputError, match=message):
        ss.regress(survey(40, [0, 0])[0], y, family)
