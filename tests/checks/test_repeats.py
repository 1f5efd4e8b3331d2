"""Copies of rows are flagged, however they were made. True frequency tables are not."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import stanspike as ss
from stanspike.cli import main
from validation.outcome import quietly

BRIEF = {"seed": 0, "tolerance": 0.05, "chains": 2}


def rare_events(n=1000, p=20, binary=False):
    rng = np.random.default_rng(0)
    X = 2.0 * (rng.random((n, p)) < 0.5) - 1 if binary else rng.normal(size=(n, p))
    return X, rng.random(n) < expit(-3.5 + 0.9 * X[:, 0] - 0.9 * X[:, 1])


def oversampled(y, extra):
    rng = np.random.default_rng(1)
    return rng.permutation(np.append(np.arange(len(y)), rng.choice(np.flatnonzero(y), extra)))


def failed(fit):
    return fit.checks.query("not passed")["advice"].to_dict()


@pytest.mark.parametrize(("weight", "binary", "p"), [(20, False, 20), (3, False, 20), (20, True, 6)])
def test_class_weights_are_flagged(weight, binary, p):
    X, y = rare_events(p=p, binary=binary)
    fit = quietly(ss.regress, X, y, "binomial", weights=np.where(y, weight, 1), **BRIEF)
    assert "Leave the weights out" in failed(fit)["repeats"]
    assert fit.checks.loc["repeats", "statistic"] == pytest.approx(weight / 2 + 0.5, rel=0.5)


def test_the_advice_gives_the_right_variables():
    X, y = rare_events()
    fit = ss.regress(X, y, "binomial", **BRIEF)
    assert (fit.trusted, list(fit.pip.index[fit.pip > 0.9])) == (True, ["x0", "x1"])


@pytest.mark.parametrize(
    ("shape", "extra"), [((1000, 20), 900), ((1000, 2), 100), ((300, 150), 250), ((1000, 10, True), 400)]
)
def test_oversampling_is_flagged(shape, extra):
    X, y = rare_events(*shape)
    rows = oversampled(y, extra)
    fit = quietly(ss.regress, X[rows], y[rows], "binomial", max_steps=200_000, **BRIEF)
    assert "before any oversampling" in failed(fit)["repeats"]


@pytest.mark.parametrize("family", ["gaussian", "poisson", "ordinal", "cox"])
def test_copies_side_by_side_are_not_taken_for_a_series(family):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 5))
    y = rng.poisson(np.exp(1 + 0.3 * X[:, 0])).clip(1, 6)
    options = {"event": np.ones(300)} if family == "cox" else {}
    advice = failed(quietly(ss.regress, X.repeat(3, axis=0), y.repeat(3), family, **options, **BRIEF))
    assert set(advice.values()) == {advice["repeats"]}


def test_copies_are_seen_through_a_formula_and_beside_clusters():
    X, y = rare_events(400, 3)
    table = pd.DataFrame(X, columns=list("abc")).assign(y=y, site=np.arange(400) % 20).iloc[oversampled(y, 300)]
    table = table.reset_index(drop=True)
    for options in ({}, {"clusters": "site"}):
        fit = quietly(ss.regress_formula, "y ~ bs(a, df=4) + b + c", table, family="binomial", **options, **BRIEF)
        assert "repeats" in failed(fit)


def test_copies_that_are_allowed_for_pass():
    X, y = rare_events(400, 5)
    rows = oversampled(y, 300)
    by_case = quietly(ss.regress, X[rows], y[rows], "binomial", clusters=rows, sampling_weights=1, **BRIEF)
    tempered = quietly(ss.regress, X.repeat(2, axis=0), y.repeat(2), "binomial", temperature=2, **BRIEF)
    assert "repeats" not in failed(by_case) | failed(tempered)


@pytest.mark.parametrize("p", [3, 6, 10])
def test_a_frequency_table_passes_even_if_it_lacks_fit(p):
    rng = np.random.default_rng(p)
    table = pd.DataFrame(rng.random((3000, p)) < 0.4).add_prefix("x")
    table["y"] = rng.random(3000) < expit(-1 + table["x0"] + 1.5 * (table["x1"] ^ table["x2"]))
    counted = table.value_counts().reset_index()
    for rows, weights in ((table, None), (counted, "count")):
        fit = quietly(ss.regress, rows.drop(columns="y"), rows["y"], "binomial", weights=weights, **BRIEF)
        assert fit.checks.loc["repeats", "passed"]


def test_repeats_can_be_declared_real(tmp_path, capsys):
    X, y = rare_events(400, 5)
    weights = np.where(y, 40, 4)
    assert ss.regress(X, y, "binomial", weights=weights, frequencies=True, **BRIEF).checks.loc["weights", "passed"]
    with pytest.raises(ss.InputError, match="counts themselves as weights="):
        ss.regress(X, y, "binomial", frequencies=weights)
    pd.DataFrame(X).add_prefix("x").assign(y=y).iloc[oversampled(y, 300)].to_csv(tmp_path / "t.csv", index=False)
    command = ["regress", str(tmp_path / "t.csv"), "--response", "y", "--family", "binomial", "--seed", "0"]
    main(command)
    assert "--frequencies" in capsys.readouterr().out
    main([*command, "--frequencies"])
    assert "copies" not in capsys.readouterr().out


def test_the_classifier_flags_oversampling():
    X, y = rare_events(400, 5)
    rows = oversampled(y, 300)
    model = ss.SpikeSlabClassifier(random_state=0, tolerance=0.05)
    assert "repeats" in failed(quietly(model.fit, X[rows], y[rows]).result_)
    assert "repeats" not in failed(quietly(model.set_params(frequencies=True).fit, X[rows], y[rows]).result_)
