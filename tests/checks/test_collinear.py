"""Columns that fix each other are named, and the advice gives the right graph."""

import numpy as np
import pandas as pd
import pytest

import stanspike as ss
from validation import datasets
from validation.outcome import quietly


def chain(n=300, p=10, correlation=0.5):
    return pd.DataFrame(datasets.correlated(np.random.default_rng(0), n, p, correlation)).add_prefix("x")


def shares(Z):
    amounts = np.exp(Z / 2)
    return amounts.div(amounts.sum(axis=1), axis=0)


def centred(Z):
    return Z.sub(Z.mean(axis=1), axis=0)


def with_total(Z):
    return Z.assign(total=Z.iloc[:, :4].sum(axis=1))


Z = chain()
AMOUNTS = "give the amounts"
FAULTS = {
    "log ratios": (centred(Z), AMOUNTS),
    "shares": (shares(Z), AMOUNTS),
    "whole percentages": ((100 * shares(Z)).round(), AMOUNTS),
    "total": (with_total(Z), "probably 'total'."),
    "rounded total": (with_total(Z).round(1), "probably 'total'."),
    "copies": (Z.assign(again=Z["x1"], fahrenheit=1.8 * Z["x4"] + 32), "probably 'again', 'fahrenheit'."),
    "wide log ratios": (centred(chain(30, 40)), AMOUNTS),
    "wide copy": (chain(30, 40).assign(again=lambda own: own["x1"]), "probably 'again'."),
    "wide total": (with_total(chain(60, 70)), "probably 'total'."),
}


def finding(*data, **options):
    return quietly(ss.graph, *data, seed=0, max_steps=100_000, **options).checks.loc["collinear"]


@pytest.mark.parametrize("name", FAULTS)
def test_a_relation_is_flagged_in_rows_and_in_a_covariance(name):
    table, advice = FAULTS[name]
    assert advice in finding(table)["advice"]
    assert advice in finding(cov=table.cov(), n=len(table))["advice"]


@pytest.mark.parametrize("options", [{}, {"normal_scores": True}, {"clusters": np.arange(300) % 30}])
def test_only_its_columns_are_named(options):
    assert finding(with_total(Z), **options)["variables"] == ["x0", "x1", "x2", "x3", "total"]


def test_the_advice_gives_the_chain():
    graph = ss.graph(Z, seed=0)
    edges = graph.edges().query("probability > 0.5")
    assert graph.checks.loc["collinear", "passed"]
    assert set(zip(edges["source"], edges["target"], strict=True)) == {(f"x{j}", f"x{j + 1}") for j in range(9)}


def test_of_indicators_one_is_to_be_dropped():
    indicators = pd.get_dummies(np.arange(300) % 3, prefix="level")
    assert finding(Z.join(indicators))["advice"].endswith("probably 'level_2'.")


@pytest.mark.parametrize("table", [chain(correlation=0.995).round(2), chain(14, 10), chain(20, 40, 0.9)])
def test_strong_correlation_and_few_rows_pass(table):
    assert finding(table)["passed"]


def test_stock_prices_pass(public):
    assert finding(public.table("stock_prices").select_dtypes("number").iloc[:, :25])["passed"]


def test_a_constant_sum_draws_every_column_into_a_component():
    rng = np.random.default_rng(0)
    logs = pd.DataFrame(rng.normal(size=(300, 20)) + rng.normal(size=(300, 1)) * (np.arange(20) < 5))
    for data in ({"X": centred(logs)}, {"cov": centred(logs).cov(), "n": 300}):
        assert "Give the amounts" in quietly(ss.sparse_pca, **data, seed=0).checks.loc["collinear", "advice"]
    assert np.flatnonzero(ss.sparse_pca(logs, seed=0).pip["PC1"] > 0.9).tolist() == [0, 1, 2, 3, 4]
