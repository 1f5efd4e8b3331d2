"""The user's own likelihood."""

import numpy as np
import pytest
from helpers import hidden_pair, z_scores
from scipy import stats

import stanspike as ss
from validation.datasets import planted
from validation.outcome import paper_fit

X, y, _ = planted(np.random.default_rng(0), 60, 5, 2, 0.4, 0.8)
X = X * [1, 10, 0.3, 1, 1]


def value(active, values, X=X, y=y):
    residual = y - X[:, active] @ values
    return -0.5 * residual @ residual


def gradient(active, values):
    return (y - X[:, active] @ values) @ X[:, active]


@pytest.mark.parametrize("options", [{}, {"gradient": gradient}])
def test_a_gaussian_written_by_hand_matches_exact(options):
    prior = ss.Prior(ss.Beta(2, 2), slab_variance=ss.InvGamma(3, 1), noise_variance=1, max_size=4)
    exact = paper_fit(X, y, prior, method="exact", always=[4])
    fit = ss.sample(value, 5, prior=prior, always=[4], seed=0, tolerance=0.015, **options)
    assert z_scores(fit, exact.pip).max() < 4
    assert ss.compare(fit, exact).passed


def test_the_papers_algorithm_matches_exact():
    Z, prior = X[:, [0, 3]], ss.Prior(0.3, slab_variance=1, noise_variance=1, spike_precision=10)
    fit = ss.sample(lambda *point: value(*point, Z), 2, prior=prior, method="paper", seed=0, tolerance=0.02)
    assert z_scores(fit, paper_fit(Z, y, prior, method="exact").pip).max() < 4


def test_temperature_acts_as_a_noise_variance():
    fit = ss.sample(value, 5, gradient, ss.Prior(0.3, slab_variance=1), temperature=2, seed=0, tolerance=0.02)
    hot, cold = (paper_fit(X, y, ss.Prior(0.3, slab_variance=1 / s, noise_variance=s), method="exact") for s in (2, 1))
    assert z_scores(fit, hot.pip).max() < 4 < z_scores(fit, cold.pip).max()


def test_jumps_have_the_right_acceptance_ratio():
    Z, response = hidden_pair(1, 4, 4.0)
    odds = (ss.Prior(q, slab_variance=10, noise_variance=1) for q in np.logspace(-20, -4, 81))
    prior = min(odds, key=lambda own: abs(paper_fit(Z, response, own, method="exact", draws=4).pip["x0"] - 0.4))
    fit = ss.sample(lambda *point: value(*point, Z, response), 4, prior=prior, seed=0, tolerance=0.02)
    exact = paper_fit(Z, response, prior, method="exact")
    assert 0.2 < exact.pip["x0"] < 0.6
    assert z_scores(fit, exact.pip).max() < 4


def test_minus_infinity_rejects_the_point():
    def negative_only(active, values):
        return -np.inf if (values > 0).any() else -2 * ((values + 0.5) ** 2 - 0.25).sum()

    fit = ss.sample(negative_only, 2, prior=ss.Prior(0.5, slab_variance=1), seed=0, names=["a", "b"], tolerance=0.015)
    factor = np.exp(0.4) / np.sqrt(5) * stats.norm.cdf(0.4 * np.sqrt(5))
    assert z_scores(fit, factor / (1 + factor)).max() < 4
    assert fit.draws(["a", "b"]).max(axis=None) <= 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"log_likelihood": lambda a, v: np.nan if len(a) > 2 else value(a, v)},
            r"returned nan at active=\[\d, \d, \d\], values=",
        ),
        ({"log_likelihood": lambda a, v: value(a, v) + 0 / (len(a) - 3)}, r"raised ZeroDivisionError.* at active=\[\d"),
        ({"log_likelihood": lambda a, v: -np.inf}, "nowhere to start"),
        ({"gradient": lambda a, v: -gradient(a, v)}, "gradient gives .* for variable"),
        ({"gradient": lambda a, v: gradient(a, v) * (a != 3)}, "gradient gives -?0 for variable 3"),
        ({"gradient": lambda a, v: np.zeros(5)}, "one number for each active variable"),
        ({"method": "paper"}, "spike_precision"),
        ({"temperature": 0}, "temperature"),
        ({"names": ["a"]}, "names has 1"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        ss.sample(**{"log_likelihood": value, "p": 5, "seed": 0} | options)


def test_an_interrupt_inside_the_likelihood_keeps_the_draws():
    calls = iter(range(10**9))

    def interrupted(active, values):
        if next(calls) == 30_000:
            raise KeyboardInterrupt
        return value(active, values)

    with pytest.warns(ss.ConvergenceWarning, match="interrupted"):
        assert not ss.sample(interrupted, 5, seed=0).finished
