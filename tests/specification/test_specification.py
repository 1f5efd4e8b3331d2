"""The record of what is to be fitted: one declaration, one table of what goes together, and remedies that apply."""

import dataclasses
import inspect
import itertools
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import stanspike as ss
from stanspike.cli import main
from stanspike.cli import regress as command
from stanspike.likelihoods import family_names, find_family
from stanspike.models.regression import pipeline
from stanspike.specification import compatibility, options, remedies
from stanspike.specification.record import Specification
from validation import misfits
from validation.outcome import quietly

rng = np.random.default_rng(0)
TABLE = pd.DataFrame(rng.normal(size=(60, 4)), columns=["a", "b", "c, d", "y"])
TABLE = TABLE.assign(site=np.arange(60) // 6, day=np.arange(60), w=1 + np.arange(60) % 2)
FORMULA_ONLY = {"formula", "heredity"}


def test_regress_has_the_declared_options_and_defaults():
    parameters = inspect.signature(ss.regress).parameters
    defaults = {name: own.default for name, own in parameters.items() if name not in ("X", "y")}
    assert defaults == {name: value for name, value in options.DEFAULTS.items() if name not in FORMULA_ONLY}


@pytest.mark.parametrize("kind", [ss.SpikeSlabRegressor, ss.SpikeSlabClassifier])
def test_the_estimators_have_the_declared_defaults(kind):
    renamed = {"fit_intercept": "intercept", "random_state": "seed"}
    parameters = {renamed.get(name, name): value for name, value in kind().get_params().items()}
    assert parameters.items() <= options.DEFAULTS.items()


def test_the_docstring_groups_the_options_as_the_help_does():
    sections = re.findall(r"^([\w ]+)\n-+\n((?:.+\n)+)", inspect.getdoc(ss.regress), re.MULTILINE)
    documented = {}
    for title, body in sections:
        for head in re.findall(r"^(\w[\w, ]*) :", body, re.MULTILINE):
            documented |= dict.fromkeys(head.split(", "), title.lower().removeprefix("the "))
    for name in options.DECLARED.keys() - FORMULA_ONLY:
        assert documented[name] == options.DECLARED[name].purpose


def test_it_cannot_be_changed_and_keeps_the_seed_that_it_drew():
    specification = Specification(clusters="site")
    with pytest.raises(dataclasses.FrozenInstanceError):
        specification.family = "poisson"
    assert specification.but(family="poisson").seed == specification.seed != Specification().seed
    with pytest.raises(ss.InputError, match="weights and clusters"):
        specification.but(weights="w")


def test_data_print_as_their_names():
    specification = Specification(weights=np.ones(3), prior=ss.Prior(np.full(3, 0.1)), seed=1)
    assert repr(specification) == "ss.regress(X, y, prior=ss.Prior(inclusion=inclusion), weights=weights, seed=1)"
    assert specification.flags() == "--inclusion INCLUSION --weights WEIGHTS --seed 1"


CHOICES = {
    "family": ["student", "quantile", "binomial"],
    "intercept": [False],
    "prior": [ss.Prior(ss.Beta(1, 2.5), max_size=3), ss.Prior(0.2, slab_variance=ss.InvGamma(2, 1))],
    "always": [["a"], ["a", "c, d"]],
    "groups": [{"pair": ["b", "c, d"]}],
    "missing": ["drop"],
    "weights": ["w"],
    "frequencies": [True],
    "clusters": ["site"],
    "time": ["day"],
    "temperature": ["auto", 2.5],
    "checks": [False],
    "method": ["exact", "skinny"],
    "starts": [2],
    "n_jobs": [1],
    "tolerance": [0.05],
}
SOME_OPTIONS = st.lists(st.sampled_from([(name, own) for name in CHOICES for own in CHOICES[name]]), max_size=5)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("specification") / "table.csv"
    TABLE.to_csv(path, index=False)
    return path


@given(chosen=SOME_OPTIONS)
def test_its_call_and_its_flags_give_it_back(file, chosen):
    try:
        specification = Specification(**dict(chosen), seed=3)
    except ss.InputError:
        assume(False)
    built = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pipeline, "fit_regression", lambda own, *_: built.append(own))
        patch.setattr(command.output, "show_fit", lambda *_: 0)
        patch.setattr(ss, "regress", lambda X, y, **given: built.append(Specification(**given)))
        eval(specification.call(), {"ss": ss, "X": None, "y": None})
        assert main(["regress", str(file), "--response", "y", *shlex.split(specification.flags())]) == 0
    called, commanded = built
    names = {name: column.name for name, column in commanded.by_row.items()}
    assert called.call() == commanded.but(**names).call() == specification.call()


def test_a_formulas_call_repeats_its_fit():
    specification = Specification(formula="y ~ a * b", heredity=False, clusters="site", draws=20)
    first, second = (quietly(eval, specification.call(), {"ss": ss, "data": TABLE}) for _ in range(2))
    assert first.draws().equals(second.draws())
    assert list(first.term_pip.index) == ["a", "b", "a:b"]


def test_the_table_has_each_family_and_offers_stan_where_there_is_a_program():
    assert set(compatibility.FAMILIES) == set(family_names())
    for name, support in compatibility.FAMILIES.items():
        family = find_family(name)
        assert ("stan" in support.methods) == bool(name == "gaussian" or family.stan_code or family.stan_program)


VALUES = dict.fromkeys(compatibility.STRUCTURES, 1) | {"background": True}
SOME_REMEDIES = [
    remedies.TEMPER,
    *remedies.NAME_THE_ORDER,
    remedies.use(family="student"),
    remedies.use(weights=None, sampling_weights=1),
]


def test_whatever_is_offered_can_be_applied():
    refused = 0
    for family, structure, method in itertools.product(compatibility.FAMILIES, VALUES, ["gibbs", "paper", "exact"]):
        try:
            specification = Specification(family=family, method=method, **{structure: VALUES[structure]})
        except ss.InputError:
            continue
        for remedy in remedies.offered(SOME_REMEDIES, specification):
            assert remedy.applied(specification).seed == specification.seed
            refused += not remedy.changes
    assert refused > 0


@pytest.mark.parametrize(
    ("arguments", "remedy", "words"),
    [
        ({}, remedies.use(clusters="firm"), "Use clusters='firm'."),
        ({"family": "cox"}, remedies.use(clusters="firm"), "Use clusters='firm' and sampling_weights=1."),
        ({"method": "exact"}, remedies.use(family="student"), "Use family='student' and method='gibbs'."),
        (
            {"weights": "w"},
            remedies.use(time="day"),
            "cannot allow for that: weights and time cannot be used together.",
        ),
        ({}, remedies.NAME_THE_ORDER[1], "If they are groups, not a series, give their labels as clusters=."),
    ],
)
def test_the_wording(arguments, remedy, words):
    assert remedies.advice(remedies.offered([remedy], Specification(**arguments))).endswith(words)


@pytest.mark.parametrize("case", [misfits.labelled_clusters, misfits.overdispersed, misfits.survey])
def test_applying_a_findings_remedy_mends_the_fit(case):
    data = case(np.random.default_rng(1))
    specification = Specification(**data.plain, seed=0, tolerance=0.05)
    fit = quietly(pipeline.fit_regression, specification, data.X, data.y)
    remedy = next(iter(fit._verdict.failed.values())).remedies[0]
    assert pipeline.fit_regression(remedy.applied(specification), data.X, data.y).trusted
