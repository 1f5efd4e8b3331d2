"""Clusters, times and kinship as users give them: input, predictions, saving, the command and the estimators."""

import io
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import special
from scipy.signal import lfilter
from sklearn import config_context
from sklearn.model_selection import GroupKFold, cross_val_score

import stanspike as ss
from stanspike.cli import main

rng = np.random.default_rng(0)
N = 600
SITE, STEP = np.repeat([f"s{k}" for k in range(30)], 20), np.tile(np.arange(20), 30)
X = pd.DataFrame(rng.normal(size=(N, 4)), columns=list("abcd"))
LEVELS = np.repeat(2 * rng.normal(size=30), 20)
Y = 100 + X["a"] + LEVELS + lfilter([0.5], [1, -0.8], rng.normal(size=(30, 50)))[:, 30:].ravel()
PANEL = {"clusters": SITE, "time": STEP}
SAME = (SITE[:, None] == SITE).astype(float)


def fit(X=X, y=Y, **options):
    return ss.regress(X, y, **{"seed": 0, "checks": False, "tolerance": 0.03} | options)


def test_the_order_of_the_rows_and_the_spelling_of_times_change_nothing():
    def pip(rows=slice(None), **options):
        return fit(X.iloc[rows], Y.iloc[rows], method="exact", **options).pip

    expected, order = pip(**PANEL), rng.permutation(N)
    np.testing.assert_allclose(pip(order, clusters=SITE[order], time=STEP[order]), expected, atol=1e-5)
    days = pd.date_range("2021-03-15", periods=20, tz="Europe/Berlin")
    spellings = [
        days[STEP],
        days.strftime("%d/%m/%Y")[STEP],
        list(days.date[STEP]),
        pd.date_range("2020", periods=20, freq="ME")[STEP],
        pd.period_range("2020", periods=20, freq="Q")[STEP],
        pd.to_timedelta(STEP, "h"),
        1e6 + STEP / 10,
    ]
    for time in spellings:
        np.testing.assert_allclose(pip(clusters=SITE, time=time), expected, atol=1e-5)
    named = fit(X.assign(site=SITE, step=STEP), clusters="site", time="step", method="exact")
    np.testing.assert_allclose(named.pip, expected)


def test_a_labelled_kinship_is_matched_and_follows_dropped_rows():
    names = pd.Index([f"p{k}" for k in range(N)])
    table, labelled = X.set_axis(names).copy(), pd.DataFrame(SAME, names, names).iloc[::-1, np.roll(np.arange(N), 7)]
    table.iloc[0, 0] = np.nan
    with pytest.warns(ss.StanspikeWarning, match="Dropped 1"):
        by_kinship = fit(table, Y.to_numpy(), kinship=labelled, missing="drop", method="exact")
    np.testing.assert_allclose(by_kinship.pip, fit(X[1:], Y[1:], clusters=SITE[1:], method="exact").pip, atol=1e-4)
    with pytest.raises(ValueError, match=r"kinship .* no entry for 'p3'"):
        fit(X.set_axis(names), Y.to_numpy(), kinship=labelled.rename(index={"p3": "P3"}))


def changed(values, position, value):
    values = np.array(values, dtype=object)
    values[position] = value
    return values


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"clusters": changed(SITE, 7, None)}, "clusters has a missing value .* row 7"),
        ({"clusters": ["one"] * N}, "one label, 'one'"),
        ({"clusters": np.arange(N)}, "different label in every row"),
        ({"clusters": "A"}, "not a column of X. Did you mean 'a'"),
        ({"time": STEP}, "time is 0 in both row 0 and row 20 of one series. .* clusters="),
        ({"clusters": SITE, "time": changed(STEP, 25, 4)}, "time is 4 in both row 24 and row 25"),
        ({"clusters": SITE, "time": [f"{1 + k % 10:02}/{1 + k // 10:02}/2020" for k in STEP]}, "day or the month"),
        ({"clusters": SITE, "time": changed([f"2020-01-{k + 1:02}" for k in STEP], 9, "soon")}, "'soon' in row 9"),
        ({"kinship": changed(SAME, ([3, 90], [90, 3]), 3)}, "indefinite.* row (3|90) and row (3|90)"),
        ({"kinship": changed(SAME, (3, 90), 1)}, "not symmetric at row 3 and row 90"),
        ({"kinship": SAME[1:, 1:]}, "must be 600 × 600"),
        ({"kinship": SAME, "family": "student"}, "kinship is not supported for family='student'"),
        ({"time": np.arange(N), "family": "quantile"}, "time is not supported for family='quantile'"),
        ({"clusters": SITE, "family": "student", "method": "stan"}, "with clusters or time, method"),
        ({"clusters": SITE, "weights": 2}, "weights and clusters cannot be used together"),
        ({"clusters": SITE, "background": True}, "clusters and background cannot"),
        ({"adjusted_for": N - 1}, "leaves less than one degree"),
        ({"temperature": "warm"}, "temperature"),
        ({"temperature": 0}, "temperature must be a positive"),
        ({"sampling_weights": changed(np.ones(N), 4, -1)}, "sampling_weights is negative in row 4"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ss.InputError, match=message):
        fit(**options)


def covered(result, rows, **related):
    lower, upper = result.predict_interval(X[rows], 0.9, **related).T
    return ((lower < Y[rows]) & (Y[rows] < upper)).mean(), (upper - lower).mean()


@pytest.mark.parametrize("family", ["gaussian", "student"])
def test_forecasts_use_the_past_and_widen_with_distance(family, tmp_path):
    past = STEP < 15
    fit(X[past], Y[past], family=family, clusters=SITE[past], time=STEP[past]).save(tmp_path / "fit")
    result = ss.load(tmp_path / "fit")
    (_, near), (_, far), (share, _) = (
        covered(result, rows, clusters=SITE[rows], time=STEP[rows]) for rows in (STEP == 15, STEP == 19, ~past)
    )
    known, unrelated = covered(result, ~past, clusters=SITE[~past]), covered(result, ~past)
    assert near == pytest.approx(2 * 1.645 * 0.5, rel=0.15)
    assert near < far < known[1] < unrelated[1]
    assert min(share, known[0], unrelated[0]) > 0.8
    assert covered(result, ~past, clusters=["new"] * 150, time=STEP[~past])[1] == pytest.approx(unrelated[1], rel=0.02)
    result.save(tmp_path / "bare", data=False)
    assert covered(ss.load(tmp_path / "bare"), ~past) == unrelated
    with pytest.raises(ValueError, match="saved without its data"):
        ss.load(tmp_path / "bare").predict(X, clusters=SITE)
    with pytest.raises(ValueError, match="dependent"):
        result.to_arviz(log_likelihood=True)


def test_a_random_walk_is_forecast_from_its_last_value():
    walk = 1000 + rng.normal(size=N).cumsum()
    result = fit(y=X["a"] + walk, time=np.arange(N))
    assert result.predict(0 * X[:1], time=[N])[0] == pytest.approx(walk[-1], abs=0.5)
    assert np.ptp(result.predict_interval(X[:1], time=[N])) == pytest.approx(3.3, rel=0.15)
    with pytest.raises(ValueError, match="did not model clusters"):
        result.predict(X, clusters=SITE)


def test_relatives_and_small_effects_improve_predictions(tmp_path):
    old = STEP % 2 == 0
    fit(X[old], Y[old], kinship=SAME[old][:, old]).save(tmp_path / "fit")
    related, twin = ss.load(tmp_path / "fit"), fit(X[old], Y[old], clusters=SITE[old])
    cross = SAME[~old][:, old]
    np.testing.assert_allclose(
        related.predict(X[~old], kinship=cross), twin.predict(X[~old], clusters=SITE[~old]), atol=0.1
    )
    assert covered(related, ~old, kinship=cross)[1] < covered(related, ~old)[1] / 2
    wide = 3 + rng.normal(size=(N, 150))
    y = wide @ rng.normal(size=150) / 6 + rng.normal(size=N)
    polygenic = fit(wide[:400], y[:400], background=True)
    lower, upper = polygenic.predict_interval(wide[400:]).T
    assert (y[400:] - polygenic.predict(wide[400:])).var() < 0.45 * y.var()
    assert ((lower < y[400:]) & (y[400:] < upper)).mean() == pytest.approx(0.9, abs=0.06)


def test_a_new_clusters_probability_averages_over_its_level():
    successes = rng.binomial(5, special.expit(X["a"] + LEVELS + 1))
    result = fit(y=successes, family="binomial", trials=5, clusters=SITE)
    assert result.predict(X).mean() == pytest.approx(successes.mean() / 5, abs=0.03)
    errors = [np.var(successes / 5 - own) for own in (result.predict(X, clusters=SITE), result.predict(X))]
    assert errors[0] < errors[1] / 2


def test_no_square_matrix_is_formed():
    n = 40_000
    wide, arguments = rng.normal(size=(n, 3)), {"clusters": np.arange(n) // 4000, "time": np.arange(n)}
    tracemalloc.start()
    fit(wide, wide[:, 0] + rng.normal(size=n), checks=True, **arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4000**2


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    people = [f"p{k}" for k in range(N)]
    X.assign(y=Y, site_id=np.arange(N) // 20, day=pd.Timestamp("2020") + pd.to_timedelta(STEP, "D"), who=people).to_csv(
        "d.csv", index=False
    )
    command = ["regress", "d.csv", "--response", "y", "--seed", "0", "--tolerance", "0.03"]
    assert main(command) == 0
    out, err = capsys.readouterr()
    assert "NOT TRUSTED" in out.splitlines()[0]
    assert "Use --clusters 'site_id'" in err
    assert main([*command, "--clusters", "site_id", "--time", "day", "--save", "fit"]) == 0
    assert ": trusted" in capsys.readouterr().out.splitlines()[0]
    assert main(["predict", "fit", "d.csv", "--clusters", "site_id"]) == 0
    predicted = pd.read_csv(io.StringIO(capsys.readouterr().out))["prediction"]
    np.testing.assert_allclose(predicted, fit(**PANEL).predict(X, clusters=SITE), atol=0.1)
    np.savetxt("plain.txt", SAME, "%g"), np.save("plain.npy", SAME)
    pd.DataFrame(SAME, people, people).iloc[np.roll(np.arange(N), 7)].to_csv("named.csv")
    for name in ("plain.txt", "plain.npy", "named.csv"):
        assert main([*command, "--kinship", name, "--method", "exact", "--format", "csv"]) == 0
        pip = pd.read_csv(io.StringIO(capsys.readouterr().out))["pip"]
        np.testing.assert_allclose(pip, fit(clusters=SITE, method="exact").pip, atol=1e-4)


@pytest.mark.filterwarnings("ignore::stanspike.ModelWarning")
def test_the_estimators():
    estimator = pickle.loads(pickle.dumps(ss.SpikeSlabRegressor(random_state=0, tolerance=0.03).fit(X, Y, **PANEL)))
    np.testing.assert_allclose(estimator.predict(X, clusters=SITE), fit(**PANEL).predict(X, clusters=SITE))
    classifier = ss.SpikeSlabClassifier(random_state=0).fit(X, Y > 100, clusters=pd.Series(SITE))
    assert (classifier.predict(X, clusters=SITE) == (Y > 100)).mean() > classifier.score(X, Y > 100) + 0.1
    with config_context(enable_metadata_routing=True):
        routed = ss.SpikeSlabRegressor(family="student", random_state=0).set_fit_request(clusters="groups")
        assert np.isfinite(cross_val_score(routed, X, Y, cv=GroupKFold(2), params={"groups": SITE})).all()
