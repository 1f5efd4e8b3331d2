import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import z_scores
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, special, stats

import stanspike as ss
from validation import datasets, faults

FORMULA = "y ~ a * x + b + z + x:z"
PARENTS = {"a": [], "x": [], "b": [], "z": [], "a:x": ["a", "x"], "x:z": ["x", "z"]}
PRIORS = {
    "default": ss.Prior(),
    "fixed": ss.Prior(0.5, slab_variance=0.1, noise_variance=1.2),
    "g": ss.Prior(ss.Beta(2, 2), "g", 8),
    "learned g": ss.Prior(0.6, "g", ss.InvGamma(2, 20)),
    "cap": ss.Prior(np.linspace(0.4, 0.9, 6), slab_variance=0.05, max_size=3),
}


def table(seed=0, n=90, family="gaussian"):
    data = datasets.factorial(rng := np.random.default_rng(seed), n)
    return data.assign(y=datasets.response(rng, family, data["eta"].to_numpy())).drop(columns="eta")


def fitted(formula=FORMULA, data=None, **options):
    return ss.regress_formula(formula, table() if data is None else data, **{"seed": 0, "checks": False} | options)


def enumerated(data, prior, heredity=True, always=()):
    """Term probabilities and fitted values, from each model's n × n covariance made of projections."""
    n, y = len(data), data["y"].to_numpy() - data["y"].mean()
    raw = {name: pd.get_dummies(data[name]).to_numpy(float) for name in "ab"} | {
        name: data[[name]].to_numpy() for name in "xz"
    }
    raw |= {"a:x": raw["a"] * raw["x"], "x:z": raw["x"] * raw["z"]}
    margins = PARENTS if heredity else dict.fromkeys(PARENTS, ()) | {"a:x": ["x"]}

    def projection(names):
        basis = linalg.orth(np.hstack([np.ones((n, 1)), *(raw[name] for name in names)]))
        return basis @ basis.T

    own = {name: projection([name, *margins[name]]) - projection(margins[name]) for name in PARENTS}
    free, v = np.array([name not in always for name in PARENTS]), prior.slab_variance or ss.InvGamma(1, 0.1)
    inclusion = ss.Beta(1, 2) if prior.inclusion is None else prior.inclusion
    grid = np.exp(np.arange(-9, 14, 0.1)) if isinstance(v, ss.InvGamma) else np.array([v])
    log_prior = stats.invgamma.logpdf(grid, v.shape, scale=v.scale) + np.log(grid) if len(grid) > 1 else 0
    rows = []
    for bits in map(np.array, itertools.product([0, 1], repeat=6)):
        names = [name for name, bit in zip(PARENTS, bits, strict=True) if bit]
        orphaned = heredity and any(parent not in names for name in names for parent in PARENTS[name])
        if orphaned or len(names) > (prior.max_size or 6) or not bits[~free].all():
            continue
        if isinstance(inclusion, ss.Beta):
            log_omega = special.betaln(inclusion.a + bits[free].sum(), inclusion.b + (1 - bits[free]).sum())
        else:
            log_omega = stats.bernoulli.logpmf(bits, inclusion)[free].sum()
        values, vectors = np.linalg.eigh(sum((own[name] * n / own[name].trace() for name in names), np.zeros((n, n))))
        values = (values > 1e-8) * (1 if prior.slab == "g" else values)
        scales = 1 + grid[:, None] * values
        squares = ((vectors.T @ y) ** 2 / scales).sum(axis=1)
        fit = -squares / 2 / prior.noise_variance if prior.noise_variance else -(n - 1) / 2 * np.log(squares)
        means = ((1 - 1 / scales) * (vectors.T @ y)) @ vectors.T
        rows.append((bits, log_omega + log_prior + fit - np.log(scales).sum(axis=1) / 2, means))
    bits, log_weights, means = map(np.array, zip(*rows, strict=True))
    weights = special.softmax(log_weights)
    return weights.sum(axis=1) @ bits, np.einsum("mg,mgi->i", weights, means) + data["y"].mean()


@pytest.mark.parametrize(
    ("name", "heredity", "always"),
    [*((name, True, ()) for name in PRIORS), ("default", False, ()), ("g", False, ()), ("default", True, ("x", "b"))],
)
def test_gibbs_and_exact_match_a_plain_enumeration(name, heredity, always):
    pip, mean = enumerated(table(), PRIORS[name], heredity, always)
    options = {"prior": PRIORS[name], "heredity": heredity, "always": list(always)}
    exact, gibbs = fitted(method="exact", **options), fitted(tolerance=0.005, **options)
    assert list(exact.term_pip.index) == list(PARENTS)
    np.testing.assert_allclose(exact.term_pip, pip, atol=1e-6)
    np.testing.assert_allclose(exact.predict(table()), mean, atol=1e-5)
    assert z_scores(gibbs, exact.pip).max() < 4
    assert ss.compare(gibbs, exact).passed


def test_three_way_interactions_match_the_enumeration():
    options = {"formula": "y ~ a * x * z", "prior": ss.Prior(0.7, slab_variance=0.03)}
    exact = fitted(method="exact", **options)
    assert 0.1 < exact.term_pip["a:x:z"] < 0.9
    assert z_scores(fitted(tolerance=0.004, **options), exact.pip).max() < 4


def test_swaps_under_a_cap_agree_with_stan():
    options = {
        "data": table(2, 40, "poisson"),
        "family": "poisson",
        "prior": ss.Prior(0.99, slab_variance=0.02, max_size=1),
    }
    assert ss.compare(*(fitted("y ~ a + b + z", method=own, **options) for own in ("gibbs", "stan"))).passed


def test_a_wrong_move_is_caught():
    with faults.wrong_family_move():
        wrong = fitted(prior=PRIORS["fixed"], tolerance=0.005)
    assert z_scores(wrong, fitted(prior=PRIORS["fixed"], method="exact").pip).max() > 8


@pytest.mark.parametrize(("family", "n"), [("gaussian", 90), ("poisson", 50), ("binomial", 320)])
def test_terms_agree_with_stan(family, n):
    options = {"data": table(1, n, family), "family": family, "prior": ss.Prior(0.5)}
    stan = fitted("y ~ a * x", method="stan", **options)
    assert ss.compare(fitted("y ~ a * x", **options), stan).passed
    with faults.wrong_family_move(0.01):
        assert not ss.compare(fitted("y ~ a * x", **options), stan).passed


def test_counted_probabilities_agree_with_those_from_visits(monkeypatch):
    options = {"data": table(1, 320, "binomial"), "family": "binomial", "prior": ss.Prior(0.5)}
    visited = fitted("y ~ a * x", **options)
    monkeypatch.setattr("stanspike.mcmc.terms.general._MANY_ROWS", 300)
    counted = fitted("y ~ a * x", **options)
    assert not counted.pip.equals(visited.pip)
    assert ss.compare(counted, visited).passed


@given(st.permutations("pqr"), st.sampled_from(["a", "C(a, contr.sum)", "C(a, contr.helmert)"]), st.booleans())
def test_recoding_a_factor_changes_no_probability(levels, coding, heredity):
    recoded, options = (
        table().astype({"a": pd.CategoricalDtype(levels)}),
        {"method": "exact", "draws": 4, "heredity": heredity},
    )
    first, second = fitted("y ~ a * (x + b)", **options), fitted(f"y ~ {coding} * (x + b)", recoded, **options)
    np.testing.assert_allclose(second.term_pip, first.term_pip, atol=1e-9)
    np.testing.assert_allclose(second.predict(recoded), first.predict(recoded), atol=1e-8)


@given(st.integers(0, 1000))
def test_a_group_is_the_space_that_it_spans(seed):
    rng, data = np.random.default_rng(seed), table()
    weights, options = rng.integers(1, 4, 90), {"method": "exact", "draws": 4, "checks": False}
    X = data[["x", "z", "w"]].to_numpy()
    mixed = np.column_stack([X[:, :2] @ rng.standard_normal((2, 3)) + 7, X[:, 2]]).repeat(weights, axis=0)
    first = ss.regress(X, data["y"], groups={"pair": [0, 1]}, weights=weights, **options)
    second = ss.regress(mixed, data["y"].to_numpy().repeat(weights), groups={"pair": [0, 1, 2]}, **options)
    np.testing.assert_allclose(first.term_pip, second.term_pip, atol=1e-7)


def test_groups_are_a_formula_without_interactions():
    X, y = table().drop(columns="y"), table()["y"]
    grouped = ss.regress(X, y, groups={"pair": ["z", "w"]}, method="exact")
    formula = fitted("y ~ x + np.column_stack([z, w]) + a + b", method="exact")
    assert list(grouped.term_pip.index) == ["x", "pair", "a", "b"]
    np.testing.assert_allclose(grouped.term_pip, formula.term_pip, atol=1e-9)
    assert grouped.pip["a[p]"] == grouped.pip["a[r]"] == grouped.term_pip["a"]


def test_every_draw_obeys_heredity():
    models = fitted(prior=ss.Prior(0.7)).models(100)
    assert models["probability"].sum() == pytest.approx(1)
    assert any("a:x" in terms for terms in models["terms"])
    assert all(set(PARENTS[term]) <= set(terms) for terms in models["terms"] for term in terms)
    assert fitted(always="x : a").term_pip[["a", "x", "a:x"]].tolist() == [1, 1, 1]


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_pure_interaction_is_found(family):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((400, 20))).add_prefix("x")
    data["y"] = datasets.response(
        rng, family, (0.5 if family == "gaussian" else 1.3) * (data["x3"] * data["x11"]).to_numpy()
    )
    fit = ss.regress_formula("y ~ (.) ** 2", data, family=family, seed=0)
    assert (len(fit.term_pip), fit.trusted) == (210, True)
    assert set(fit.selected(0.05)) == {"x3", "x11", "x3:x11"}


def test_near_copies_of_a_group_share_its_probability():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 60))
    X[:, 30:33] = X[:, :3] @ rng.standard_normal((3, 3))
    groups = {f"g{k}": range(3 * k, 3 * k + 3) for k in range(20)}
    fit = ss.regress(
        X, X[:, :3].sum(axis=1) + rng.standard_normal(200), groups=groups, prior=ss.Prior(0.05, "g", 200), seed=0
    )
    np.testing.assert_allclose(fit.term_pip[["g0", "g10"]], 0.5, atol=0.03)
    assert list(map(sorted, fit.credible_sets())) == [["g0", "g10"]]


@pytest.mark.parametrize("family", ["student", "negative_binomial", "quantile", "ordinal", "cox"])
def test_every_family_takes_terms(family):
    data = datasets.factorial(rng := np.random.default_rng(0), 250)
    eta, options = 1.5 * (data["b"] == "k").to_numpy(), {"family": family, "tolerance": 0.03}
    if family == "cox":
        data["y"], options["event"] = datasets.survival(rng, eta)
    else:
        data["y"] = datasets.response(rng, family, eta)
    fit = fitted("y ~ a + b + x", data, checks=True, **options)
    assert (fit.selected(0.05), fit.trusted) == (["b"], True)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_factor_of_clusters_is_doubted_until_they_are_declared(family):
    rng = np.random.default_rng(3)
    school = np.arange(600) // 15
    data = pd.DataFrame({"school": [f"s{k}" for k in school], "kind": np.array(list("abcde"))[school % 5]})
    data["arm"] = rng.choice(list("uvw"), 600)
    data["y"] = datasets.response(rng, family, rng.standard_normal(40)[school] + 0.6 * (data["arm"] == "u").to_numpy())
    with pytest.warns(ss.ModelWarning) as caught:
        plain = fitted("y ~ kind + arm", data, family=family, checks=True)
    assert any("clusters='school'" in str(own.message) for own in caught)
    assert "kind" in plain.checks.loc["clusters", "variables"]
    fit = fitted("y ~ .", data, family=family, clusters="school", checks=True)
    assert (plain.term_pip["kind"] > 0.9, fit.selected(0.05), fit.trusted) == (True, ["arm"], True)


def test_a_factor_that_rests_on_one_row_is_flagged():
    data = table(n=200).assign(y=np.random.default_rng(0).standard_normal(200))
    data.loc[7, ["b", "y"]] = "rare", 12
    with pytest.warns(ss.ModelWarning):
        fit = fitted("y ~ b + x", data, checks=True)
    assert fit.term_pip["b"] > 0.9
    assert fit.checks.loc["influence", "variables"] == ["b"]


def test_a_factor_whose_small_levels_are_noisy_is_flagged_and_then_dropped():
    rng = np.random.default_rng(0)
    site = rng.choice(15, 500, p=np.repeat([1, 12], [10, 5]) / 70)
    data = pd.DataFrame({"site": [f"s{k}" for k in site], "y": rng.standard_normal(500) * np.where(site < 10, 3, 1)})
    with pytest.warns(ss.ModelWarning):
        plain = fitted("y ~ site", data, checks=True)
    assert (plain.term_pip["site"] > 0.9, plain.checks.loc["sandwich", "variables"]) == (True, ["site"])
    assert fitted("y ~ site", data, temperature="auto").term_pip["site"] < 0.9


def test_a_background_predicts_from_the_users_columns():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, 60)) * 3 + 5
    y = X @ rng.normal(0, 0.05, 60) + 0.3 * rng.standard_normal(400)
    fit = ss.regress(X[:300], y[:300], groups={"pair": [0, 1]}, background=True, seed=0, checks=False, tolerance=0.05)
    assert np.mean((fit.predict(X[300:]) - y[300:]) ** 2) < 0.2 * y.var()


def test_without_groups_a_categorical_column_has_the_probability_of_any_level():
    data = table()
    fit = ss.regress(data.drop(columns="y"), data["y"], prior=ss.Prior(0.4), seed=0)
    assert fit.term_pip[["x", "z", "w"]].tolist() == fit.pip[["x", "z", "w"]].tolist()
    assert fit.term_pip["b"] == pytest.approx((fit.draws(["b"]) != 0).any(axis=1).mean())
    assert fit.term_pip["b"] > fit.pip.filter(like="b[").max() + 0.02
    assert list(fit.term_effect("b").index) == list("klmn")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": {"one": ["x", "z"], "two": ["z", "w"]}}, "'one' and 'two' overlap: both hold 'z'"),
        ({"groups": {"one": ["x", "zz"]}}, "The group 'one' names 'zz'"),
        ({"groups": {"one": []}}, "'one' has no columns"),
        ({"groups": {"x": ["z", "w"]}}, "has the name of a column"),
        ({"groups": [["x", "z"]]}, "must be a dict"),
        ({"groups": {"one": ["x", "z"]}, "always": "x"}, "only a part of the term 'one'"),
        ({"groups": {}, "prior": ss.Prior([0.5, 0.5])}, "there are 5 terms"),
        *(
            ({"groups": {}, "method": own}, f"method='{own}' does not take groups")
            for own in ("paper", "coupled", "skinny")
        ),
    ],
)
def test_bad_groups_are_refused_by_name(options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.regress(table().drop(columns="y"), table()["y"], **options)
