"""The Stan reference, and `compare`."""

import importlib.util
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import PRIORS, brute_force, frame, hidden_pair, small, z_scores

import stanspike as ss
from stanspike.cli import main
from stanspike.core.arviz_stats import rank_r_hat
from stanspike.reference.stan import run as driver
from stanspike.reference.stan import runners
from validation import faults
from validation.outcome import quietly

NO_CMDSTAN = runners.cmdstan_problem()
RUNNERS = ["stanli", pytest.param("cmdstan", marks=pytest.mark.skipif(bool(NO_CMDSTAN), reason=str(NO_CMDSTAN)))]


@pytest.fixture(scope="module")
def prophet():
    """The folder in prophet's wheel that holds a real CmdStan executable and stanc."""
    spec = importlib.util.find_spec("prophet")
    if spec is None:
        pytest.skip("prophet, whose wheel carries a CmdStan executable, is not installed")
    return Path(spec.origin).parent / "stan_model"


@pytest.mark.parametrize("runner", RUNNERS)
@pytest.mark.parametrize("name", ["default", "per variable", "learned g, always", "g, known noise, cap", "always, cap"])
def test_stan_matches_brute_force(name, runner):
    (X, y), (prior, always) = small(), PRIORS[name]
    fit = ss.regress(X, y, prior=prior, always=always, method="stan", runner=runner, seed=1)
    assert (fit.converged, fit.info["runner"]) == (True, runner)
    assert z_scores(fit, brute_force(X, y, prior, always)[0]).max() < 4
    assert ss.compare(ss.regress(X, y, prior=prior, always=always, seed=1), fit).passed


@pytest.mark.parametrize("runner", RUNNERS)
@pytest.mark.parametrize("p", [1, 3])
def test_the_papers_program(runner, p):
    (X, y), prior = small(p=p), ss.Prior(0.3, slab_variance=0.5, noise_variance=9.0, spike_precision=10)
    fit = ss.regress(X, y, prior=prior, method="stan", program="paper", runner=runner, seed=1)
    assert z_scores(fit, brute_force(X, y, prior)[0]).max() < 4


@pytest.mark.parametrize(
    ("options", "p", "message"),
    [
        ({"method": "stan"}, 13, "at most 12 free columns, not 13"),
        ({"method": "stan", "program": "paper"}, 3, "set 'noise_variance', 'slab_variance'"),
        ({"method": "stan", "runner": "pystan"}, 3, "runner must be"),
        ({"runner": "stanli"}, 3, "runner does not apply to method='gibbs'"),
    ],
)
def test_refusals(options, p, message):
    with pytest.raises(ValueError, match=message):
        ss.regress(*small(p=p), **options)


def test_a_missing_cmdstan_falls_back_unless_it_is_forced(monkeypatch, tmp_path):
    monkeypatch.setenv("CMDSTAN", str(tmp_path / "absent"))
    assert runners.choose_runner("auto") == "stanli"
    with pytest.raises(ValueError, match="runner='cmdstan' cannot be used"):
        runners.choose_runner("cmdstan")


def test_divergences_make_it_unconverged(monkeypatch):
    run = driver.run_program
    monkeypatch.setattr(driver, "run_program", lambda *a: run(*a[:3], a[3]._replace(acceptance=0.01), a[4]))
    with pytest.warns(ss.ConvergenceWarning, match="divergent.*R-hat"):
        assert not ss.regress(*small(p=3), method="stan", runner="stanli", draws=200, seed=0).converged


def test_arviz_r_hat_tells_a_constant_from_stuck_chains():
    values = np.stack([np.ones((2, 50)), np.repeat([[0.0], [1.0]], 50, axis=1)], axis=2)
    constant, stuck = rank_r_hat(values)
    assert constant == 1
    assert stuck > 2


def test_the_cache_is_keyed_by_code_and_toolchain(monkeypatch, tmp_path):
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path)
    program = runners.program_path("gaussian")
    first = runners.cached_source(program, "2.37")
    written = first.stat().st_mtime_ns
    assert first.read_bytes() == program.read_bytes()
    assert runners.cached_source(program, "2.37").stat().st_mtime_ns == written
    assert runners.cached_source(program, "2.38") != first


def test_stanc_accepts_every_program(prophet, tmp_path):
    programs = list(runners.program_path("paper").parent.glob("*.stan"))
    stanc = next(prophet.glob("cmdstan-*/bin/stanc*"))
    assert programs
    for program in programs:
        done = subprocess.run([stanc, f"--o={tmp_path / 'out.hpp'}", program], capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")


def test_run_and_convert_on_a_real_cmdstan_executable(prophet, monkeypatch):
    import cmdstanpy

    monkeypatch.setenv("CMDSTAN", str(next(prophet.glob("cmdstan-*"))))
    t, rng = np.linspace(0, 1, 50), np.random.default_rng(0)
    X = rng.standard_normal((50, 2))
    data = {
        "T": 50,
        "K": 2,
        "S": 1,
        "t": t,
        "y": t + X @ [0.5, -0.3] + rng.normal(0, 0.1, 50),
        "X": X,
        "cap": 0 * t,
        "t_change": [0.5],
        "sigmas": [1, 1],
        "tau": 0.05,
        "trend_indicator": 0,
        "s_a": [1, 1],
        "s_m": [0, 0],
    }
    model = cmdstanpy.CmdStanModel(exe_file=prophet / "prophet_model.bin")
    three, one = (
        runners.sample_cmdstan(model, data, runners.Request(chains, 100, 1, 2), ["beta", "k"]) for chains in (3, 1)
    )
    assert (three["beta"].shape, three["k"].shape, three["divergent__"].shape) == ((300, 2), (300,), (300,))
    np.testing.assert_allclose(three["beta"].mean(axis=0), [0.5, -0.3], atol=0.05)
    np.testing.assert_array_equal(three["beta"][:100], one["beta"])  # chain after chain


def test_compare_passes_correct_fits():
    X, y = small(psi=0.8)
    passed = [
        ss.compare(ss.regress(X, y, seed=seed), ss.regress(X, y, method="exact", seed=seed)).passed
        for seed in range(20)
    ]
    assert sum(passed) >= 19


def test_compare_matches_variables_by_name():
    X, y = frame()
    fit = ss.regress(X, y, seed=0)
    comparison = ss.compare(fit, ss.regress(X.iloc[:, ::-1], y, seed=1))
    assert comparison.passed
    assert {"pip", "mean", "sd", "5% quantile", "model size"} <= set(comparison.table["quantity"])
    with pytest.raises(ValueError, match="different variables: 'a'"):
        ss.compare(fit, ss.regress(X.iloc[:, 1:], y, seed=1))


@pytest.mark.parametrize(
    ("fault", "method"), [(faults.wrong_acceptance_ratio, "gibbs"), (faults.dropped_determinant, "exact")]
)
def test_compare_catches_a_faulty_engine(fault, method):
    reference = ss.regress(*small(), method="exact", seed=0)
    with fault():
        comparison = ss.compare(ss.regress(*small(), method=method, seed=1), reference)
    assert "disagree on 'pip" in comparison.reasons[0]


def test_compare_catches_a_wrong_spread_alone():
    X, y = small(n=300)
    fits = (
        ss.regress(X, y, prior=ss.Prior(slab_variance=99, noise_variance=s), always=range(7), seed=0) for s in (4, 6)
    )
    table = ss.compare(*fits).table.groupby("quantity")["passed"]
    assert table.all()[["pip", "mean"]].all()
    assert not table.any()["sd"]


def test_compare_fails_the_literal_sampler_where_it_is_stuck():
    (X, y), prior = hidden_pair(0, 12, 8), ss.Prior.paper(200, 12, u=6)
    literal, exact = (quietly(ss.regress, X, y, prior=prior, method=method, seed=0) for method in ("paper", "exact"))
    assert "disagree on 'pip x0'" in ss.compare(literal, exact).reasons[-1]


def test_compare_does_not_pass_short_runs():
    short = ss.regress(*small(), draws=30, tolerance=0.5, method="exact", seed=0)
    assert "too short" in ss.compare(short, ss.regress(*small(), seed=1)).reasons[0]


def test_the_check_command(tmp_path, capsys):
    X, y = frame(p=12)
    X.assign(y=y).to_csv(tmp_path / "data.csv", index=False)
    command = ["check", str(tmp_path / "data.csv"), "--response", "y", "--seed", "1", "--max-columns", "5"]
    assert main(command) == 0
    out, err = capsys.readouterr()
    assert "PASSED" in out
    assert all(words in err for words in ("the 5 most probable", "'a'", "'d'"))
    with faults.wrong_acceptance_ratio():
        assert main(command) == 1


def test_a_cmdstan_that_cannot_compile_gives_way_to_stanli(prophet, monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("CMDSTAN", str(next(prophet.glob("cmdstan-*"))))
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path)
    X, y = frame(p=3)
    X.assign(y=y).to_csv(tmp_path / "data.csv", index=False)
    command = ["check", str(tmp_path / "data.csv"), "--response", "y", "--seed", "1"]
    assert main(command) == 0
    assert "cannot compile" in capsys.readouterr().err
    assert main([*command, "--runner", "cmdstan"]) == 2


def test_two_fits_do_not_build_at_once(prophet, monkeypatch, tmp_path):
    monkeypatch.setenv("CMDSTAN", str(next(prophet.glob("cmdstan-*"))))
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path)
    events = []

    def build(stan_file):
        events.append("start")
        time.sleep(0.3)
        events.append("end")
        raise ValueError("no compiler")

    monkeypatch.setattr("cmdstanpy.CmdStanModel", build)
    with ThreadPoolExecutor(2) as pool:
        for _ in range(2):
            pool.submit(ss.regress, *small(p=2), method="stan", runner="cmdstan")
    assert events == ["start", "end"] * 2
