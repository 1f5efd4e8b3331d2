"""Each check fails on its own kind of data with the right advice, and the advice works."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import brute_force, small, z_scores
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import stanspike as ss
from validation import misfits
from validation.checks import honesty
from validation.outcome import quietly

FAILS = {
    misfits.grouped_rows: "serial",
    misfits.labelled_clusters: "clusters",
    misfits.dated_series: "serial",
    misfits.random_walks: "serial",
    misfits.unequal_noise: "outliers",
    misfits.typos: "outliers",
    misfits.clusters_with_typos: "outliers",
    misfits.series_with_jumps: "serial",
    misfits.informative_survey: "weights",
    misfits.tail_quantile: "sandwich",
    misfits.overdispersed: "dispersion",
    misfits.count_clusters: "serial",
    misfits.adjusted: "subspace",
}


@pytest.mark.filterwarnings("ignore:Left out", "ignore::stanspike.ConvergenceWarning")
@pytest.mark.parametrize("make", FAILS, ids=lambda make: make.__name__)
def test_a_misfit_is_flagged_and_mended(make):
    case = make(np.random.default_rng(1))
    with pytest.warns(ss.ModelWarning) as caught:
        plain = ss.regress(case.X, case.y, seed=0, **honesty.BRIEF, **case.plain)
    assert (plain.trusted, plain.checks.loc[FAILS[make], "passed"]) == (False, False)
    assert re.search(case.advice, plain.checks.loc[FAILS[make], "advice"].split(". ")[0])
    assert sum(own.category is ss.ModelWarning for own in caught) == (~plain.checks["passed"]).sum()
    mended = ss.regress(case.X, case.y, seed=0, **honesty.BRIEF, **case.plain | case.remedy)
    listed = np.flatnonzero(mended.pip > 0.9)
    assert mended.checks["passed"].all()
    assert set(listed) <= {0, 1, 2}
    assert len(listed) >= (1 if make is misfits.tail_quantile else 3)


def test_clean_data_seldom_warn():
    assert sum(honesty.one_clean("gaussian", n, seed)["warned"] for n in (30, 300) for seed in range(50)) <= 5


rng = np.random.default_rng(0)
X = rng.normal(size=(300, 10))
Y = X[:, 0] + rng.normal(size=300)


def test_rows_sorted_by_the_response_are_not_a_series_but_a_trend_is():
    order = np.argsort(Y)
    assert ss.regress(X[order], Y[order], seed=0).trusted
    assert ss.regress(X[order], Y[order] > 0, "binomial", seed=0, tolerance=0.03).trusted
    growing = quietly(ss.regress, X.cumsum(axis=0), rng.exponential(size=300).cumsum(), seed=0)
    assert not growing.checks.loc["serial", "passed"]


@pytest.mark.parametrize("also_a_series", [False, True])
def test_clusters_in_order_fail_as_a_series_only_if_there_is_one_within_them(also_a_series):
    rng = np.random.default_rng(0)
    site = np.arange(600) // 20
    table = pd.DataFrame(rng.normal(size=(600, 3)), columns=list("abc")).assign(site=site)
    noise = rng.normal(size=600)
    if also_a_series:
        noise = signal.lfilter([1], [1, -0.6], noise)
    y = table["a"] + rng.normal(size=30)[site] + noise
    table["b"] = rng.normal(size=30)[site]
    fit = quietly(ss.regress, table, y, always=["b", "site"], seed=0, **honesty.BRIEF)
    assert not fit.checks.loc["clusters", "passed"]
    assert fit.checks.loc["serial", "passed"] != also_a_series


def test_a_row_that_carries_a_variable_is_named():
    rare = np.arange(300) == 17
    table = pd.DataFrame(X).assign(rare=rare)
    y = Y + 6 * rare
    with pytest.warns(ss.ModelWarning, match="'rare' has next to none without row 17"):
        assert ss.regress(table, y, seed=0).checks.loc["influence", "variables"] == ["rare"]


def test_effects_that_typos_hide_are_named_and_drawn(tmp_path):
    fit = quietly(ss.regress, X, Y + 500 * (np.arange(300) == 5), seed=0)
    assert (fit.pip["x0"] < 0.5, fit.checks.loc["outliers", "variables"]) == (True, ["x0"])
    for data in (True, False):
        fit.save(tmp_path / "fit", data)
        loaded = ss.load(tmp_path / "fit")
        pd.testing.assert_frame_equal(loaded.checks, fit.checks)
        loaded.report(tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text(encoding="utf-8")
        assert page.index("the data do not follow the model") < page.index("What was found")
        assert ("Plot: Failed check: outliers" in page) == data


def test_an_unchecked_fit_is_not_trusted():
    fit = ss.regress(X, Y, seed=0, checks=False)
    assert (fit.converged, fit.trusted, "not checked" in repr(fit)) == (True, False, True)


def test_whole_survey_weights_are_not_taken_for_counts():
    with pytest.warns(ss.ModelWarning, match="sampling_weights="):
        ss.regress(X, Y, weights=rng.integers(200, 900, 300), seed=0)


@given(st.integers(0, 50), st.floats(1e-3, 1e6))
def test_the_scale_of_sampling_weights_does_not_matter(seed, scale):
    weights = np.random.default_rng(seed).lognormal(size=300)
    first, second = (
        quietly(ss.regress, X, Y, sampling_weights=own, temperature=1, method="exact", draws=4)
        for own in (weights, scale * weights)
    )
    np.testing.assert_allclose(first.pip, second.pip, atol=1e-8)


@pytest.mark.parametrize("sampled_in_units", [False, True])
def test_standard_errors_are_design_based(sampled_in_units):
    rng = np.random.default_rng(0)
    units = np.arange(4000) // (20 if sampled_in_units else 1)
    Z = np.column_stack([np.ones(4000), rng.normal(size=4000)[units], rng.normal(size=4000)])
    weights = np.exp(0.5 * Z[:, 1])
    y = Z[:, 1] + rng.normal(size=4000)[units] + rng.normal(size=4000)
    bread = np.linalg.inv(Z.T * weights @ Z)
    residuals = y - Z @ bread @ Z.T @ (weights * y)
    scores = pd.DataFrame(Z * (weights * residuals)[:, None]).groupby(units).sum().to_numpy()
    expected = np.sqrt(np.diag(bread @ scores.T @ scores @ bread))[1:]
    fit = ss.regress(
        Z[:, 1:], y, always=[0, 1], sampling_weights=weights, clusters=units if sampled_in_units else None, seed=0
    )
    np.testing.assert_allclose(fit.summary()["sd"], expected, rtol=0.15)


def test_a_temperature_divides_the_log_likelihood():
    Z, y = small()
    hot = ss.regress(Z.repeat(2, axis=0), y.repeat(2), temperature=2, seed=0, checks=False)
    assert z_scores(hot, brute_force(Z, y, ss.Prior())[0]).max() < 4
    twice = ss.regress(Z.repeat(2, axis=0), y.repeat(2) > 9, "binomial", temperature=2, seed=0, checks=False)
    assert ss.compare(twice, ss.regress(Z, y > 9, "binomial", seed=1)).passed


def test_adjusting_is_the_fit_in_the_smaller_space():
    Z, y = small()
    basis = np.linalg.qr(np.column_stack([np.ones(60), rng.normal(size=(60, 20))]), "complete")[0][:, 21:]
    options = {"method": "exact", "standardize": False, "checks": False}
    adjusted = ss.regress(basis @ basis.T @ Z, basis @ basis.T @ y, adjusted_for=20, **options)
    np.testing.assert_allclose(
        adjusted.pip, ss.regress(basis.T @ Z, basis.T @ y, intercept=False, **options).pip, atol=1e-6
    )


def test_real_adjusted_data_are_recognized(public):
    data = np.load(public.DATA / "genetics" / "adjusted_eqtl.npz")
    with pytest.warns(ss.ModelWarning, match="adjusted_for=22"):
        assert ss.regress(data["X"], data["y"], seed=0).pip.max() < 0.5


def test_a_fit_with_no_intercept_and_nothing_to_report_is_checked():
    assert ss.regress(X[:, 1:], Y - X[:, 0], intercept=False, clusters=np.arange(300) % 30, seed=0).trusted
