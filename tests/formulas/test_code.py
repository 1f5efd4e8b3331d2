"""What the code in a formula means: its names, operators and summaries, in the fit and for new rows."""

import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stanspike as ss
from stanspike.cli import main

pytestmark = pytest.mark.filterwarnings("error::stanspike.StanspikeWarning")
QUICK = {"method": "exact", "draws": 20, "seed": 0, "checks": False}
OLDER = Path(__file__).parent / "older"


def table(seed=0, n=81):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(5 + seed, 2, n), "z": rng.uniform(1, 9, n), "k": rng.integers(1, 5, n)})
    return data.assign(g=rng.choice(list("abc"), n), flag=rng.random(n) < 0.4, y=data["x"] + rng.standard_normal(n))


DATA = table()
NEW = table(1, 12)


def saved(fit, folder):
    fit.save(folder / "fit", data=False)
    return ss.load(folder / "fit")


def assert_predicts_with(fit, new, columns):
    expected = fit.intercept + np.column_stack(columns).astype(float) @ fit.coef.to_numpy()
    np.testing.assert_allclose(fit.predict(new), expected)


def assert_means(code, meaning, data, folder):
    """The fit is that of the column computed beforehand, and so are its predictions, also from a file."""
    fit = ss.regress_formula(f"y ~ {code}", data, **QUICK)
    plain = ss.regress_formula("y ~ v", data.assign(v=np.asarray(meaning(DATA), dtype=float)), **QUICK)
    np.testing.assert_allclose(fit.coef, plain.coef)
    for own in (fit, saved(fit, folder), pickle.loads(pickle.dumps(fit))):
        assert_predicts_with(own, NEW, [meaning(NEW)])
        assert_predicts_with(own, NEW[:1], [np.asarray(meaning(NEW))[:1]])


@pytest.mark.parametrize(
    "names",
    [("CD4+", "CD4-"), ("a b", "a_b"), ("a++", "a+"), ("class", "g"), ("C", "center"), ("I", "np"), ("bs", "contr")],
)
def test_a_columns_name_does_not_matter(names, tmp_path):
    formula = "y ~ bs({0}, df=4) + center({1}) + I(np.log({1}) * scale({0})) + scale({1}):C(k, contr.sum)"
    renamed = DATA.drop(columns="g").rename(columns=dict(zip("xz", names, strict=True)))
    spelled = [name if name in ("C", "center", "I", "np", "bs", "contr", "a_b") else f"`{name}`" for name in names]
    plain = ss.regress_formula(formula.format("x", "z"), DATA, **QUICK)
    fit = ss.regress_formula(formula.format(*spelled), renamed, **QUICK)
    np.testing.assert_allclose(fit.coef, plain.coef)
    np.testing.assert_allclose(saved(fit, tmp_path).predict(renamed[:5]), plain.predict(DATA[:5]))


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(st.lists(st.text("+-_ .^'()%", min_size=1, max_size=2), min_size=2, max_size=2, unique=True))
def test_each_column_has_its_own_centre(marks):
    first, second = (f"CD4{own}" for own in marks)
    data = DATA.rename(columns={"x": first, "z": second})
    fit = ss.regress_formula(f"y ~ center(`{first}`) + center(`{second}`)", data, **QUICK)
    assert_predicts_with(fit, data[:3], [(data[name] - data[name].mean())[:3] for name in (first, second)])


@pytest.mark.parametrize(
    ("code", "meaning"),
    [
        ("I(x > x.median())", lambda new: new.x > DATA.x.median()),
        ("I((x - x.mean()) / np.std(x))", lambda new: (new.x - DATA.x.mean()) / np.std(DATA.x)),
        ("I(x / max(x) + z.iloc[0] / len(x))", lambda new: new.x / DATA.x.max() + DATA.z[0] / 81),
        ("np.minimum(x, x.quantile(0.99))", lambda new: np.minimum(new.x, DATA.x.quantile(0.99))),
        ("I(x - x[g == 'a'].mean())", lambda new: new.x - DATA.x[DATA.g == "a"].mean()),
        ("I(x * (g == g.mode()[0]))", lambda new: new.x * (new.g == DATA.g.mode()[0])),
        ("I(x / (x @ x))", lambda new: new.x / (DATA.x @ DATA.x)),
        ("I(center(x) * center(x))", lambda new: (new.x - DATA.x.mean()) ** 2),
        ("standardize(x)", lambda new: (new.x - DATA.x.mean()) / np.std(DATA.x)),
        ("np.where(x > x.median(), 'upper', 'lower')", lambda new: new.x > DATA.x.median()),
        ("I(k^2)", lambda new: new.k**2),
        ("I((x + z)^2 - 2 * z^-1)", lambda new: (new.x + new.z) ** 2 - 2 / new.z),
        ("I(((x > 5) ^ (z > 5)) * z^2)", lambda new: ((new.x > 5) ^ (new.z > 5)) * new.z**2),
        ("I(~flag & (x > 5))", lambda new: ~new.flag & (new.x > 5)),
    ],
)
def test_code_means_what_it_says_with_the_training_summaries(code, meaning, tmp_path):
    assert_means(code, meaning, DATA, tmp_path)


def test_a_power_of_codes_is_no_exclusive_or():
    fit = ss.regress_formula("y ~ I(k^2) + C(k):x", DATA, always="I(k^2)", **QUICK)
    np.testing.assert_allclose(fit.coef, ss.regress_formula("y ~ I(k*k) + C(k):x", DATA, always="I(k*k)", **QUICK).coef)
    with pytest.warns(ss.StanspikeWarning, match=r"write I\(x\^2\)"):
        ss.regress_formula("y ~ z + x^2", DATA, **QUICK)
    assert "x:z" in ss.regress_formula("y ~ (x + z)^2", DATA, **QUICK).term_pip


def test_a_curve_keeps_knots_that_are_summaries(tmp_path):
    fit = ss.regress_formula("y ~ bs(x, knots=np.quantile(x, [0.3, 0.6]))", DATA, **QUICK)
    np.testing.assert_allclose(saved(fit, tmp_path).predict(DATA[:3]), fit.predict(DATA)[:3])


def capped(x):
    return x.clip(upper=x.quantile(0.99))


def above(x):
    return x > x.median()


@pytest.mark.parametrize(
    "code",
    [
        "I(x.rank())",
        "I(x.rank() > 70)",
        "I(x.cumsum())",
        "np.sort(x)",
        "I(k.duplicated())",
        "I(x.shift().fillna(0))",
        "I(x.groupby(g).transform('mean'))",
        "pd.qcut(x, 3)",
        "pd.cut(x, 3)",
        "capped(x)",
        "above(x)",
    ],
)
def test_other_dependence_on_the_rows_fits_but_does_not_predict(code, tmp_path):
    fit = ss.regress_formula(f"y ~ z + {code}", DATA, **QUICK)
    with pytest.warns(ss.StanspikeWarning):
        loaded = saved(fit, tmp_path)
    for own in (fit, loaded):
        with pytest.raises(ss.InputError, match="depends on the other rows"):
            own.predict(NEW[:1])


def test_dependence_that_only_new_rows_show_is_refused():
    def tamed(z):
        return z.clip(upper=10 * z.min())

    fit = ss.regress_formula("y ~ tamed(z)", DATA, **QUICK)
    assert_predicts_with(fit, NEW, [NEW.z])
    with pytest.raises(ss.InputError, match="depends on the other rows"):
        fit.predict(NEW.assign(z=NEW.z**4))


def test_code_that_goes_row_by_row_predicts():
    formula = "y ~ I(x.map(lambda x: x + 1) + np.zeros(len(x))) + I(g.isin(['a']).astype(float)) + np.digitize(z, [5])"
    assert_predicts_with(ss.regress_formula(formula, DATA, **QUICK), NEW, [NEW.x + 1, NEW.g == "a", NEW.z >= 5])


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize(
    ("code", "meaning"),
    [
        ("I(k == 2)", lambda new: new.k == 2),
        ("I(k == '2')", lambda new: new.k == 2),
        ("I(k > 2)", lambda new: new.k > 2),
        ("I(x * (flag == True))", lambda new: new.x * new.flag),
        ("I(flag == 1)", lambda new: new.flag),
        ("C(flag, levels=[True, False])", lambda new: ~new.flag),
    ],
)
def test_categories_keep_their_values(code, meaning, as_text, tmp_path):
    codes = DATA[["k", "flag"]].astype(str) if as_text else DATA
    data = DATA.assign(k=pd.Categorical(codes["k"], ordered=True), flag=pd.Categorical(codes["flag"]))
    assert_means(code, meaning, data, tmp_path)


def test_levels_are_given_as_numbers(tmp_path, monkeypatch):
    formula = "y ~ C(k, levels=[4, 3, 2, 1]) + I(k == 2):x + C(flag, levels=[True, False])"
    expected = ss.regress_formula(formula, DATA, **QUICK)
    fit = ss.regress_formula(formula, DATA.astype({"k": "category"}), **QUICK)
    pd.testing.assert_series_equal(fit.coef, expected.coef)
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("data.csv", index=False)
    flags = ["--categorical", "k", "--method", "exact", "--no-checks", "--save", "fit"]
    assert main(["regress", "data.csv", "--formula", formula, *flags]) == 0
    np.testing.assert_allclose(ss.load("fit").predict(NEW), expected.predict(NEW))


@pytest.mark.parametrize(
    ("formula", "hint"),
    [
        ("y ~ x + offset(log(z))", "offset="),
        ("y ~ factor(k)", r"Write C\(x\)"),
        ("y ~ as.factor(k)", r"Write C\(x\)"),
        ("cbind(k, z) ~ x", "trials="),
        ("y ~ relevel(g, ref='b')", "contr.treatment"),
        ("y ~ ns(x, 3)", r"cr\(x, df=4\)"),
        ("y ~ ifelse(x > 0, 1, 0)", "np.where"),
        ("y ~ I(x - mean(x))", r"x.mean\(\)"),
        ("y ~ poly(x, 2, raw=TRUE)", "Write True"),
        ("y ~ bs(x, knots=c(4, 6))", r"\[1, 2\]"),
        ("y ~ I(k %in% c(1, 2))", "isin"),
        ("y ~ I(!flag)", "and not"),
        ("y ~ I(x > 1 & z > 2)", "parentheses"),
        ("y ~ log(z, 2)", "log2"),
        ("y ~ log(Sepal.Length)", "`Sepal.Length`"),
    ],
)
def test_rs_idioms_get_a_hint(formula, hint):
    offset = np.zeros(3)  # noqa: F841
    with pytest.raises(ss.InputError, match=hint):
        ss.regress_formula(formula, DATA.assign(**{"Sepal.Length": DATA.z}), **QUICK)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("terms", [[["center(x", True]]]),
        ("terms", [[["I(x\0)", True]]]),
        ("terms", [[["(" * 500 + "x" + ")" * 500, True]]]),
        ("terms", [[["I(" + "x + " * 1500 + "x)", True]]]),
        ("terms", [[[3, True]]]),
        ("terms", [[["w", False]]]),
        ("terms", [["x"]]),
        ("terms", []),
        ("terms", [[["center()", True]]]),
        ("terms", [[["x", False]], [["center(x)", True]]]),
        ("schema", None),
        ("states", None),
        ("probe", None),
        ("sources", []),
    ],
)
def test_a_malformed_saved_formula_is_an_input_error(field, value, tmp_path):
    ss.regress_formula("y ~ center(x)", DATA, **QUICK).save(tmp_path / "fit")
    with zipfile.ZipFile(tmp_path / "fit") as whole, zipfile.ZipFile(tmp_path / "damaged", "w") as damaged:
        manifest = json.loads(whole.read("manifest.json"))
        manifest["result"]["fields"]["formula"]["fields"][field] = value
        for name in whole.namelist():
            damaged.writestr(name, json.dumps(manifest) if name == "manifest.json" else whole.read(name))
    with pytest.raises(ss.InputError):
        ss.load(tmp_path / "damaged").predict(NEW)


@pytest.mark.parametrize("name", ["fit.stanspike", "fit.pickle"])
def test_an_older_fit_keeps_the_meaning_that_its_coefficients_have(name):
    """Release d987772 fitted these with one centre for both columns, an exclusive or, and codes as text."""
    fit = pickle.loads((OLDER / name).read_bytes()) if name.endswith("pickle") else ss.load(OLDER / name)
    expected = pd.read_csv(OLDER / "predictions.csv")
    np.testing.assert_allclose(fit.predict(expected), expected["prediction"])
