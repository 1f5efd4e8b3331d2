"""Seeds, budgets, progress and Ctrl-C."""

import signal
import subprocess
import sys
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import small

import stanspike as ss
from stanspike.mcmc.linear.sampler import LinearSampler
from validation.datasets import planted


@pytest.mark.parametrize("p", [7, 3000])
def test_a_seed_fixes_the_result_whatever_the_threads(p):
    X, y = small(p=p)
    one, three, other = (
        ss.regress(X, y, seed=seed, n_jobs=jobs, tolerance=0.03) for seed, jobs in [(5, 1), (5, 3), (6, 1)]
    )
    pd.testing.assert_frame_equal(one.summary(), three.summary(), check_exact=True)
    assert not one.pip.equals(other.pip)


def test_an_unseeded_fit_records_a_seed_that_repeats_it():
    fit = ss.regress(*small())
    assert ss.regress(*small(), seed=fit.info["seed"]).pip.equals(fit.pip)


def test_a_spent_budget_names_the_variables_and_the_remedy():
    with pytest.warns(ss.ConvergenceWarning, match=r"error of 'x\d'.*Raise max_steps"):
        fit = ss.regress(*small(), tolerance=1e-4, max_steps=50_000, seed=0)
    assert fit.finished
    assert not fit.converged
    assert "NOT CONVERGED" in repr(fit)


def test_a_fixed_number_of_draws_is_kept_and_judged():
    assert len(ss.regress(*small(), draws=1001, chains=3, seed=0).draws()) == 3003
    with pytest.warns(ss.ConvergenceWarning, match="too few"):
        assert not ss.regress(*small(), draws=5, seed=0).converged


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(("batches", "stage"), [(10, "during warm-up"), (60, "interrupted; these")])
def test_ctrl_c_keeps_the_draws_so_far(monkeypatch, request, batches, stage):
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    advance, calls = LinearSampler.advance, iter(range(10**6))

    def interrupting(*arguments):
        if next(calls) == batches:
            signal.raise_signal(signal.SIGINT)
        return advance(*arguments)

    monkeypatch.setattr(LinearSampler, "advance", interrupting)
    with pytest.warns(ss.ConvergenceWarning, match=stage):
        fit = ss.regress(*small(), tolerance=1e-5, seed=0)
    assert not fit.finished
    assert not fit.converged
    assert fit.pip["x0"] > 0.5
    assert len(fit.draws()) > 0


def test_progress_goes_to_standard_error_on_request(capsys):
    ss.regress(*small(), seed=0)
    assert capsys.readouterr() == ("", "")
    ss.regress(*small(), seed=0, progress=True)
    assert "Warming up" in capsys.readouterr().err


def test_a_long_run_is_not_silent_in_a_log(capsys, monkeypatch):
    monkeypatch.setattr("stanspike.runtime.threads.LONGEST_SILENCE", 1e-9)
    ss.regress(*small(), seed=0)
    said = capsys.readouterr().err
    assert said.startswith("stanspike: Warming up, 0% after ")
    assert "\r" not in said
    ss.regress(*small(), seed=0, progress=False)
    assert capsys.readouterr().err == ""


def test_steps_count_the_work_over_many_rows():
    def steps(n):
        X, y, _ = planted(np.random.default_rng(0), n, 4, 1, 1.0)
        return ss.regress(X, y > 0, "binomial", draws=30, tolerance=0.2, seed=0, checks=False).info["steps"]

    with warnings.catch_warnings(action="ignore", category=ss.ConvergenceWarning):
        assert 4 < steps(40_000) / steps(4000) < 12


def test_the_gram_matrix_is_not_formed_at_large_p():
    X, y, _ = planted(np.random.default_rng(0), 100, 20_000, 2, 1.5)
    ss.regress(X[:, :3000], y, seed=0)
    tracemalloc.start()
    fit = ss.regress(X, y, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.pip[["x0", "x10000"]].min() > 0.99
    assert peak < 20_000**2 * 8 / 6


def test_importing_loads_nothing_heavy():
    code = "import sys, stanspike; print({'numba', 'pandas', 'sklearn', 'arviz'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "set()"


def test_every_public_name_resolves():
    assert all(getattr(ss, name) is not None for name in ss.__all__)
