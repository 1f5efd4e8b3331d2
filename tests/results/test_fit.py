"""What a regression's result offers."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from helpers import frame
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from scipy import stats

import stanspike as ss
from stanspike.results.summaries import discoveries
from validation.datasets import planted

X, y = frame()


@pytest.fixture(scope="module")
def fit():
    return ss.regress(X, y, seed=0)


def test_a_flat_prior_gives_least_squares_and_its_intervals():
    fit = ss.regress(X, y, prior=ss.Prior(slab_variance=1e6, noise_variance=4), always=X.columns, seed=0, draws=5000)
    A = np.column_stack([np.ones(len(y)), X])
    covariance = 4 * np.linalg.inv(A.T @ A)
    beta = covariance @ A.T @ y / 4
    np.testing.assert_allclose([fit.intercept, *fit.coef], beta, rtol=1e-5)
    table, sd = fit.summary(level=0.9), np.sqrt(covariance.diagonal())
    np.testing.assert_allclose([fit.parameter_draws()["intercept"].std(), *table["sd"]], sd, rtol=0.03)
    np.testing.assert_allclose((table["upper"] - beta[1:]) / sd[1:], 1.645, atol=0.06)
    spread = np.sqrt(4 + np.einsum("ij,jk,ik->i", A, covariance, A))
    np.testing.assert_allclose(fit.predict(X), A @ beta, rtol=1e-5)
    np.testing.assert_allclose(
        (fit.predict_interval(X).T - A @ beta) / spread, [[-1.645] * 60, [1.645] * 60], atol=0.07
    )


def test_an_offset_is_part_of_the_predictor(fit):
    offset = np.linspace(0, 50, len(y))
    shifted = ss.regress(X, y + offset, offset=offset, seed=0)
    np.testing.assert_allclose(shifted.predict(X, offset=offset), fit.predict(X) + offset, atol=0.05)
    with pytest.raises(ValueError, match="need offset="):
        shifted.predict(X)


def test_predict_matches_columns_by_name(fit):
    np.testing.assert_array_equal(fit.predict(X.iloc[:, ::-1].assign(extra="text")), fit.predict(X))
    np.testing.assert_allclose(fit.predict(X.to_numpy()[0]), fit.predict(X)[:1])
    with pytest.raises(ValueError, match="lacks the column 'g'"):
        fit.predict(X.drop(columns="g"))
    with pytest.raises(ValueError, match="6 columns, but the fit has 7"):
        fit.predict(X.to_numpy()[:, 1:])


@given(st.lists(st.floats(0, 1), min_size=1, max_size=20), st.floats(0.001, 0.99))
def test_selection_is_the_longest_list_within_the_rate(pip, fdr):
    pip = np.array(pip)
    chosen, errors = discoveries(pip, fdr), np.sort(1 - pip[pip > 0])
    assert (1 - pip[chosen]).sum() <= (fdr + 1e-9) * len(chosen)
    assert len(chosen) == len(errors) or errors[: len(chosen) + 1].mean() > fdr


def test_forced_columns_do_not_dilute_the_selection():
    fit = ss.regress(X, y, always=["b", "c", "e", "f"], seed=0)
    assert (fit.pip[["b", "c", "e", "f"]] == 1).all()
    assert (1 - fit.pip[fit.selected(0.05)]).mean() <= 0.05
    assert "b" not in fit.selected(0.05)


def test_credible_sets_gather_the_stand_ins_for_each_effect():
    X, y, _ = planted(np.random.default_rng(0), 300, 40, 2, 0.8)
    X[:, 1] = X[:, 2] = X[:, 0]
    assert sorted(map(sorted, ss.regress(X, y, seed=0).credible_sets())) == [["x0", "x1", "x2"], ["x20"]]


def test_draws_can_include_the_spike():
    fit = ss.regress(X, y, prior=ss.Prior(spike_precision=400), standardize=False, seed=0)
    plain, full = fit.draws().to_numpy(), fit.draws(spike=True).to_numpy()
    np.testing.assert_array_equal(full[plain != 0], plain[plain != 0])
    assert full[plain == 0].std() == pytest.approx(0.05, rel=0.05)


def test_arviz_export(fit, tmp_path):
    data = fit.to_arviz(log_likelihood=True)
    assert list(data.posterior["column"].values) == list(X.columns)
    np.testing.assert_allclose(data.posterior["included"].mean(["chain", "draw"]), fit.pip, atol=0.05)
    assert az.summary(data, var_names=["coefficient"])["r_hat"].astype(float).max() < 1.02
    first, scalars = fit.draws().iloc[0], fit.parameter_draws().iloc[0]
    expected = stats.norm.logpdf(y, X @ first + scalars["intercept"], np.sqrt(scalars["noise_variance"]))
    np.testing.assert_allclose(data.log_likelihood["y"][0, 0], expected)
    assert az.loo(data, pointwise=True).pareto_k.quantile(0.95) < 0.7
    data.to_netcdf(str(tmp_path / "fit.nc"))
    assert (
        az.from_netcdf(str(tmp_path / "fit.nc")).posterior["coefficient"].shape == data.posterior["coefficient"].shape
    )


def test_a_wide_export_states_its_subset():
    X, y, _ = planted(np.random.default_rng(0), 100, 400, 2, 1.0)
    fit = ss.regress(X, y, seed=0)
    posterior = fit.to_arviz().posterior
    assert posterior.attrs["variables"].startswith("200 of 400")
    assert {"x0", "x200"} <= set(posterior["column"].values)
    assert fit.to_arviz("all").posterior.sizes["column"] == 400
    assert list(fit.to_arviz(["x7"]).posterior["column"].values) == ["x7"]


def test_changing_what_a_fit_returned_leaves_it_alone(fit):
    pip, before = fit.pip, fit.summary()
    pip.iloc[:] = 0
    pd.testing.assert_frame_equal(fit.summary(), before)
    assert repr(fit).splitlines()[0].endswith(": trusted (converged; checks passed)")


def test_arviz_plots_under_another_dimension(fit):
    plots = ["plot_forest", "plot_trace"] + ["plot_ridge", "plot_trace_dist"] * (not az.__version__.startswith("0."))
    for result, name in ((fit, "coefficient"), (ss.sparse_pca(X, scale=True, seed=0), "loading")):
        data = result.to_arviz(["a", "d"], dimension="term")
        assert list(data.posterior["term"].values) == ["a", "d"]
        for plot in plots:
            getattr(az, plot)(data, var_names=[name])
            assert pyplot.gcf().axes
            pyplot.close("all")
    with pytest.raises(ValueError, match="dimension must be"):
        fit.to_arviz(dimension="chain")
