import json

import numpy as np
import pytest

import stanspike as ss
from stanspike import theory
from validation import __main__ as harness
from validation.checks import limit
from validation.datasets import planted
from validation.outcome import paper_fit


def test_the_closed_form_kl_agrees_with_monte_carlo():
    closed, estimate, error = limit.monte_carlo_kl()
    assert abs(closed - estimate) < 4 * error < closed / 50


def test_the_size_distribution_has_enumerations_mean():
    X, y, _ = planted(np.random.default_rng(0), 50, 9, 2, 0.4, 0.5)
    prior = ss.Prior(0.3, slab_variance=0.5, noise_variance=2)
    assert theory.size_distribution(X, y, prior) @ np.arange(10) == pytest.approx(
        paper_fit(X, y, prior, method="exact").pip.sum()
    )


@pytest.mark.parametrize("psi", [0.0, 0.97])  # additions are the rivals, then swaps
def test_neighbours_give_the_selection_probability_when_it_is_near_one(monkeypatch, psi):
    X, y, theta = planted(np.random.default_rng(0), 800, 12, 2, 1.0, psi)
    arguments = X, y, ss.Prior.paper(800, 12, u=9, noise_variance=1.5), np.flatnonzero(theta)
    exact = theory.log_selection_probability(*arguments)
    monkeypatch.setattr(theory, "_MOST_ENUMERATED", 5)
    assert theory.log_selection_probability(*arguments) == pytest.approx(exact, rel=0.01, abs=0)


def test_the_sparsity_bound():
    assert theory.sparsity_bound(100, 5, 2, u=2, c0=2) == pytest.approx((22, 2e-4))


def test_a_learned_prior_is_refused():
    with pytest.raises(ValueError, match="fixed inclusion"):
        theory.size_distribution(np.eye(3), np.ones(3), ss.Prior())


def test_the_harness_exits_1_when_a_check_fails(monkeypatch, tmp_path):
    command = ["--quick", "--only", "sparsity", "--output", str(tmp_path)]
    monkeypatch.setattr(theory, "size_distribution", lambda X, *_: np.full(X.shape[1] + 1, 1 / (X.shape[1] + 1)))
    assert harness.main(command) == 1
    assert json.loads((tmp_path / "report.json").read_text(encoding="utf-8"))["passed"] is False
    assert "hypotheses not met" in (tmp_path / "report.html").read_text(encoding="utf-8")
