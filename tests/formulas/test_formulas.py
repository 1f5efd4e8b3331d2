import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import stanspike as ss
from stanspike.cli import main
from validation import datasets

FORMULA = "np.log(y) ~ dose * site + bs(age, df=5) + C(batch) + poly(`body mass`, 2) + scale(noise)"
EXACT = {"method": "exact", "draws": 100, "seed": 0}


def study(seed=0, n=300):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"dose": rng.uniform(0, 4, n), "site": rng.choice(["north", "south", "west"], n)})
    data["age"], data["batch"], data["body mass"] = rng.uniform(20, 80, n), rng.integers(1, 5, n), rng.normal(70, 9, n)
    eta = 0.4 * data["dose"] * (data["site"] == "west") + np.sin(data["age"] / 12)
    return data.assign(noise=rng.standard_normal(n), y=np.exp(eta + 0.3 * rng.standard_normal(n)))


@pytest.fixture(scope="module")
def fit():
    return ss.regress_formula(FORMULA, study(), seed=0)


def test_the_result_speaks_of_terms(fit, tmp_path):
    assert (
        set(fit.selected(0.02)) == set(fit.models().loc[1, "terms"]) == {"dose", "site", "dose:site", "bs(age, df=5)"}
    )
    assert fit.trusted
    assert "in 7 terms" in repr(fit)
    assert "[T." not in repr(fit)
    assert fit.parameter_draws()["model_size"].mean() == pytest.approx(fit.term_pip.sum(), abs=0.05)
    fit.report(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert "4 of 7 terms" in page
    assert "[T." not in page


def test_a_terms_effect_follows_the_truth(fit):
    curve = fit.term_effect("bs(age,df=5)", level=0.99)
    truth = np.sin(curve.index / 12) - np.sin(curve.index.to_numpy() / 12).mean()
    assert ((curve["lower"] < truth) & (truth < curve["upper"])).mean() > 0.9
    assert (curve["upper"] - curve["lower"]).median() < 0.25
    lines = fit.term_effect("site:dose")["effect"].unstack()
    np.testing.assert_allclose(np.polyfit(lines.index, lines, 1)[0], [0, 0, 0.4], atol=0.08)
    np.testing.assert_allclose(fit.term_effect("dose")["effect"], lines.mean(axis=1), atol=1e-9)
    assert [len(fit.plot("term", term=term).collections) for term in ("site", "dose:site", "C(batch)")] == [2, 3, 2]
    pyplot.close("all")


def test_a_flat_prior_gives_the_coefficients_of_least_squares():
    data, prior = study(), ss.Prior(slab_variance=1e6)
    fit = ss.regress_formula("np.log(y) ~ dose * site", data, always="dose:site", prior=prior, checks=False, **EXACT)
    marks = pd.get_dummies(data["site"]).to_numpy(float)[:, 1:]
    X = np.column_stack([np.ones(300), data["dose"], marks, marks * data[["dose"]].to_numpy()])
    np.testing.assert_allclose([fit.intercept, *fit.coef], np.linalg.lstsq(X, np.log(data["y"]))[0], atol=1e-5)


@pytest.mark.parametrize("with_data", [True, False])
def test_a_saved_fit_predicts_with_the_training_knots_and_levels(fit, tmp_path, with_data):
    fit.save(tmp_path / "fit", data=with_data)
    loaded, few = ss.load(tmp_path / "fit"), study().query("site == 'west' and age < 40 and batch == 2")
    np.testing.assert_allclose(loaded.predict(few.drop(columns="y")), fit.predict(study())[few.index])
    np.testing.assert_allclose(loaded.predict(few.iloc[0]), fit.predict(few)[:1])
    pd.testing.assert_frame_equal(loaded.term_effect("dose:site"), fit.term_effect("dose:site"))
    assert repr(loaded) == repr(fit)


def test_new_rows_that_the_fit_does_not_know(fit):
    row = study().head(2)
    for changed, message in [
        (row.assign(site="east"), "'site' has the level 'east' in row 0"),
        (row.assign(batch=[1, 9]), r"C\(batch\) has the level '9' in row 1"),
        (row.assign(age=[30, np.nan]), "'age' has a missing value in row 1"),
        (row.drop(columns="age"), "lacks the column 'age'"),
    ]:
        with pytest.raises(ss.InputError, match=message):
            fit.predict(changed)
    with pytest.warns(ss.StanspikeWarning, match="'age' is outside"):
        assert np.isfinite(fit.predict(row.assign(age=85))).all()


def test_the_callers_function_works_until_the_fit_is_saved(tmp_path):
    def wave(x):
        return np.sin(x / 12)

    fit = ss.regress_formula("np.log(y) ~ wave(age) + dose * site", study(), **EXACT)
    assert fit.coef["wave(age)"] == pytest.approx(1, abs=0.1)
    assert len(fit.predict(study().head())) == 5
    with pytest.warns(ss.StanspikeWarning, match=r"wave\(age\).*beyond the list"):
        fit.save(tmp_path / "fit")
    pd.testing.assert_series_equal((loaded := ss.load(tmp_path / "fit")).term_pip, fit.term_pip)
    with pytest.raises(ss.InputError, match="may not run"):
        loaded.predict(study())
    loaded.report(tmp_path / "fit.html")
    assert "is not drawn" in (tmp_path / "fit.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "code",
    [
        "open('mark', 'w')",
        "I(open('mark', 'w'))",
        "np.save('mark', dose)",
        "dose.to_csv('mark')",
        "scale(dose, ddof=open('mark', 'w'))",
        "I([open('mark', 'w') for _ in [1]])",
        "scale(dose, '\"')",
    ],
)
def test_a_saved_file_runs_only_what_is_listed(fit, code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    edited = dataclasses.replace(fit, _formula=dataclasses.replace(fit._formula, terms=[[(code, True)]] * 7))
    with pytest.warns(ss.StanspikeWarning, match="beyond the list"):
        edited.save("fit")
    loaded = ss.load("fit")
    with pytest.raises(ss.InputError, match="may not run"):
        loaded.predict(study())
    loaded.report("fit.html")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["fit", "fit.html"]


def test_a_fit_with_levels_of_any_kind_is_saved(tmp_path):
    fit = ss.regress_formula("y ~ pd.cut(age, [0, 50, 100])", study(), checks=False, **EXACT)
    with pytest.warns(ss.StanspikeWarning, match="beyond the list"):
        fit.save(tmp_path / "fit")
    assert repr(ss.load(tmp_path / "fit")) == repr(fit)


def test_a_dot_leaves_out_what_the_arguments_name():
    data = study().assign(count=np.arange(300) % 2 + 1, name=[f"id{i}" for i in range(300)])
    with pytest.warns(ss.StanspikeWarning, match="identifiers.*'name'"):
        fit = ss.regress_formula("np.log(y) ~ . - noise", data, weights="count", offset="dose", checks=False, **EXACT)
    assert (list(fit.term_pip.index), fit.info["n"]) == (["site", "age", "batch", "body mass"], pytest.approx(450))
    np.testing.assert_allclose(fit.predict(data, offset="dose") - fit.predict(data, offset=0), data["dose"])


def test_another_outcome_in_the_table_is_not_taken_for_clusters():
    data = study().assign(
        high=lambda own: (own["y"] > 1).astype(int), grade=lambda own: np.where(own["y"] > 2, "a", "b")
    )
    assert ss.regress_formula("np.log(y) ~ dose * site + bs(age, df=5)", data, **EXACT).trusted


def test_missing_values_count_only_where_they_are_read():
    data, options = study(), EXACT | {"checks": False}
    data.loc[3, "age"] = data.loc[5, "site"] = data.loc[8, "noise"] = None
    with pytest.raises(ss.InputError, match="'age' has a missing value in row 3"):
        ss.regress_formula("y ~ cr(age, df=3)", data, **options)
    with pytest.warns(ss.StanspikeWarning, match="Dropped 2 of 300"):
        dropped = ss.regress_formula("y ~ cr(age, df=3) + site", data, missing="drop", **options)
    complete = ss.regress_formula("y ~ cr(age, df=3) + site", data.drop(index=[3, 5]), **options)
    np.testing.assert_allclose(dropped.coef, complete.coef)
    with pytest.warns(ss.StanspikeWarning, match="Filled 1 missing"):
        assert ss.regress_formula("y ~ cr(age, df=3)", data, missing="mean", **options).info["n"] == 300


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ dos + age", "names 'dos', which is not a column. Did you mean 'dose'"),
        ("y ~ np.log(agee)", r"names 'agee' in np.log\(agee\)"),
        ("yy ~ dose", "names 'yy'"),
        ("y ~ spline(age)", "calls 'spline'"),
        ("Surv(y, batch) ~ dose", "event="),
        ("y ~ stray", "names 'stray'"),
        ("y ~ I(stray)", "names 'stray'"),
        ("dose + age", "response ~ terms"),
        ("y ~ dose +* age", "cannot be read"),
        ("y ~ dose + (1 | site)", "clusters="),
        ("y + age ~ dose", "one response"),
        ("y ~ y + dose", "both sides"),
        ("y ~ 1", "no terms"),
        ("y ~ np.log(noise)", r"np.log\(noise\) is nan in row \d"),
        ("y ~ bs(site, df=4)", "cannot be evaluated"),
        ("y ~ C(site, levels=['north', 'south'])", r"level 'west' in row \d"),
        ("y ~ pd.cut(age, [30, 50, 70])", r"level 'nan' in row \d"),
        ("site ~ dose", "family='ordinal'"),
    ],
)
def test_a_bad_formula_is_refused_by_place(formula, message):
    stray = np.arange(300)  # noqa: F841
    with pytest.raises(ss.InputError, match=message):
        ss.regress_formula(formula, study())


def test_the_command_fits_saves_and_predicts(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    study().to_csv("study.csv", index=False)
    common = ["regress", "study.csv", "--method", "exact", "--format", "json"]
    assert main([*common, "--formula", FORMULA, "--save", "fit"]) == 0
    expected, rows = ss.regress_formula(FORMULA, study(), **EXACT), pd.DataFrame(json.loads(capsys.readouterr().out))
    np.testing.assert_allclose(rows.groupby("term", sort=False)["pip"].max(), expected.term_pip, atol=1e-9)
    assert main(["predict", "fit", "study.csv", "--output", "new.csv"]) == 0
    np.testing.assert_allclose(pd.read_csv("new.csv")["prediction"], expected.predict(study()), atol=1e-6)
    assert main([*common, "--response", "y", "--groups", "size=age,body mass", "--no-checks"]) == 0
    assert {row["term"] for row in json.loads(capsys.readouterr().out)} == {"dose", "site", "size", "batch", "noise"}


def test_the_command_takes_events_and_ordered_labels(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data, rng = study()[["dose", "site"]], np.random.default_rng(0)
    data["time"], data["died"] = datasets.survival(rng, 0.5 * (data["dose"].to_numpy() - 2))
    data["grade"] = np.array(["mild", "bad", "awful"])[np.digitize(rng.logistic(data["dose"]), [1, 3])]
    data.to_csv("study.csv", index=False)
    for formula, flags, asked, added in [
        ("time ~ dose + site", "--family cox --event died", ["--times", "0.5,1"], ["S(0.5)", "S(1)"]),
        ("grade ~ dose + site", "--family ordinal --levels mild,bad,awful", [], ["P(mild)", "P(bad)", "P(awful)"]),
    ]:
        assert main(["regress", "study.csv", "--formula", formula, *flags.split(), "--save", "fit", "--seed", "0"]) == 0
        assert ss.load("fit").coef["dose"] > 0.3
        assert main(["predict", "fit", "study.csv", "--output", "new.csv", *asked]) == 0
        assert list(pd.read_csv("new.csv").columns[3:]) == added
