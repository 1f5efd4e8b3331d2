"""Graphical models."""

import itertools

import networkx
import numpy as np
import pandas as pd
import pytest
from scipy import special

import stanspike as ss
from stanspike.cli import main
from validation import datasets
from validation.outcome import quietly

Z, PRECISION = datasets.graph(np.random.default_rng(0), "band", 300, 8)
TRUTH = (PRECISION != 0) & ~np.eye(8, dtype=bool)
FRAME = pd.DataFrame(Z, columns=list("abcdefgh"))


def positive_definite(graph):
    precision = graph.precision.to_numpy()
    root = np.sqrt(precision.diagonal())
    return np.array_equal(precision, precision.T) and np.linalg.eigvalsh(precision / np.outer(root, root))[0] > 0


def test_each_rule_combines_the_nodes_own_regressions():
    data, directed = Z[:40], np.zeros((8, 8))
    for node in range(8):
        fit = ss.regress(
            np.delete(data, node, 1), data[:, node], prior=ss.Prior(ss.Beta(2, 8)), method="exact", draws=4
        )
        directed[node, np.arange(8) != node] = fit.pip
    graph = ss.graph(data, seed=0, tolerance=0.005, rule="or")
    for rule, combine in {"mean": np.mean, "and": np.min, "or": np.max}.items():
        np.testing.assert_allclose(graph.probabilities(rule), combine([directed, directed.T], axis=0), atol=0.015)
    assert graph.edge_probability.equals(graph.probabilities("or"))
    assert np.abs(directed - directed.T).max() > 0.1


@pytest.mark.parametrize("method", ["gibbs", "paper", "exact", "coupled", "skinny", "midsize", "full"])
def test_every_method_recovers_a_chain(method):
    graph = ss.graph(Z, method=method, seed=0, prior=ss.Prior(spike_precision=100))
    np.testing.assert_array_equal(graph.edge_probability > 0.9, TRUTH)
    assert graph.nodes["converged"].all()
    assert positive_definite(graph)


def test_stan_serves_too():
    by_stan, exact = (ss.graph(Z[:40, :3], method=method, seed=0) for method in ("stan", "exact"))
    np.testing.assert_allclose(by_stan.edge_probability, exact.edge_probability, atol=0.05)


@pytest.mark.parametrize("prior", [None, ss.Prior.paper(5000, 29)])
def test_precision_and_partial_correlations_are_near_the_truth(prior):
    data, precision = datasets.graph(np.random.default_rng(1), "random", 5000, 30)
    graph, root = ss.graph(data, prior=prior, seed=0), np.sqrt(precision.diagonal())
    partial = 2 * np.eye(30) - precision / np.outer(root, root)
    np.testing.assert_allclose(graph.precision, precision, atol=0.12)
    np.testing.assert_allclose(graph.partial_correlation, partial, atol=0.05)
    lower, upper = (end.to_numpy() for end in graph.partial_correlation_interval(0.9))
    assert 0.75 < ((lower <= partial) & (partial <= upper))[np.triu(precision != 0, 1)].mean() < 1


def test_a_covariance_matrix_gives_the_same_graph():
    expected, graph = (
        ss.graph(FRAME, method="exact", seed=0),
        ss.graph(cov=FRAME.cov()[::-1], n=300, method="exact", seed=0),
    )
    pd.testing.assert_frame_equal(graph.edge_probability, expected.edge_probability, atol=1e-6)
    pd.testing.assert_frame_equal(graph.precision, expected.precision, atol=1e-6)


def test_normal_scores_ignore_monotone_transformations():
    plain, skewed = (ss.graph(data, normal_scores=True, seed=0) for data in (Z, np.exp(3 * Z)))
    assert plain.edge_probability.equals(skewed.edge_probability)
    np.testing.assert_array_equal(skewed.edge_probability > 0.9, TRUTH)


def test_an_ising_model():
    states = np.array(list(itertools.product([0, 1], repeat=5)))
    energy = 1.2 * states[:, 0] * states[:, 1] - 1.5 * states[:, 1] * states[:, 2]
    data = np.random.default_rng(0).choice(states, 3000, p=special.softmax(energy))
    graph = ss.graph(2 * data - 1, family="binomial", seed=0)
    assert graph.edges(0.05)[["source", "target"]].to_numpy().tolist() == [["x0", "x1"], ["x1", "x2"]]
    np.testing.assert_allclose(-graph.precision.loc["x1", ["x0", "x2"]], [1.2, -1.5], atol=0.25)


def test_awkward_columns():
    with pytest.warns(ss.StanspikeWarning, match="constant.*'k'|'twin' follows from 'h'") as caught:
        graph = ss.graph((FRAME * 10.0 ** np.arange(-12, 12, 3)).assign(k=1.0, twin=FRAME["h"]), seed=0)
    assert {own.category for own in caught} == {ss.StanspikeWarning, ss.ModelWarning}
    assert graph.edge_probability["k"].max() == 0
    assert graph.edge_probability.loc["h", "twin"] > 0.99
    np.testing.assert_array_equal(graph.edge_probability.iloc[:7, :7] > 0.9, TRUTH[:7, :7])
    assert positive_definite(graph)
    assert positive_definite(ss.graph(datasets.graph(np.random.default_rng(0), "hub", 15, 40)[0], seed=0))


def changed(i, j, value, both=True):
    matrix = FRAME.corr()
    matrix.iloc[i, j] = value
    matrix.iloc[j, i] = value if both else matrix.iloc[j, i]
    return matrix


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cov": changed(0, 2, 0.5, both=False), "n": 9}, "not symmetric: it has 0.5 for 'a' and 'c'"),
        ({"cov": changed(0, 2, -0.99), "n": 9}, "indefinite.*'c' would have a negative variance"),
        ({"cov": changed(1, 1, -1), "n": 9}, "gives 'b' the negative variance"),
        ({"cov": changed(0, 2, np.nan), "n": 9}, "nan for 'a' and 'c'"),
        ({"cov": FRAME, "n": 9}, "square"),
        ({"cov": FRAME.cov()}, "n, the number of observations"),
        ({"cov": FRAME.cov(), "n": 9, "normal_scores": True}, "need the data"),
        ({}, "Give either"),
        ({"Z": FRAME[["a"]]}, "at least 2 columns"),
        ({"Z": FRAME, "family": "binomial"}, "Column 'a' .* two values"),
        ({"Z": FRAME, "executor": 4}, "executor must be"),
        ({"Z": FRAME, "time": "day"}, "time names 'day'"),
        ({"Z": FRAME, "time": np.arange(300) // 2}, "time is 0 in both"),
        ({"Z": FRAME, "temperature": 200}, "less than three"),
        ({"Z": FRAME, "ordered": "ranks"}, "ordered must be"),
        ({"cov": FRAME.cov(), "n": 9, "clusters": range(8)}, "need the data"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        ss.graph(**arguments)


def test_unconverged_nodes_are_named():
    with pytest.warns(ss.ConvergenceWarning, match="8 of 8 nodes did not converge: 'a'"):
        graph = ss.graph(FRAME, draws=10, seed=0)
    assert not graph.converged
    assert "too few" in graph.nodes.loc["b", "warning"]


def test_an_ordered_column_can_be_one_node(tmp_path, capsys):
    levels = ["never", "seldom", "often", "always"]
    items = FRAME.iloc[:, :4].apply(pd.cut, bins=[-9, -0.8, 0, 0.8, 9], labels=levels)
    plain = quietly(ss.graph, items, seed=0, tolerance=0.1)
    assert len(plain.nodes) == 12
    assert "ordered='scores' makes each one node" in plain.notes[0]
    graph = ss.graph(items, ordered="scores", seed=0)
    assert graph.edge_probability.equals(ss.graph(items.apply(lambda own: own.cat.codes), seed=0).edge_probability)
    assert items["a"].dtype == "category"
    items.to_csv(path := tmp_path / "items.csv", index=False)
    assert main(["graph", str(path), "--ordered", "scores", "--levels", ",".join(levels), "--seed", "0"]) == 0
    assert capsys.readouterr().out.strip() == repr(graph)
    items.loc[0, "a"] = np.nan
    with pytest.raises(ss.InputError, match="'a' has a missing value"):
        ss.graph(items, ordered="scores")


@pytest.mark.parametrize("chains", [2, 3])
def test_draws_are_those_of_the_estimates(chains):
    graph = ss.graph(FRAME[:60], seed=0, chains=chains)
    draws = graph.draws()
    i, j = (graph.nodes.index.get_indexer(draws.columns.get_level_values(end)) for end in ("source", "target"))
    assert draws.shape[1] == 28
    np.testing.assert_allclose((draws != 0).mean(), graph.edge_probability.to_numpy()[i, j], atol=0.1)
    np.testing.assert_allclose(draws.mean(), graph.partial_correlation.to_numpy()[i, j], atol=0.04)
    both = graph.draws([("a", "b"), ("b", "a")])
    np.testing.assert_array_equal(both.loc["source", ("a", "b")], both.loc["target", ("b", "a")])
    posterior = graph.to_arviz(graph.edges()).posterior
    assert posterior["included"].dims == ("chain", "draw", "edge", "end")
    assert (posterior.sizes["chain"], posterior.sizes["edge"]) == (chains, len(graph.edges()))
    with pytest.raises(ss.InputError, match="'z', which is not a node"):
        graph.draws([("a", "z")])


def test_an_export_of_many_pairs_is_bounded():
    data, _ = datasets.graph(np.random.default_rng(0), "band", 300, 30)
    exported = ss.graph(data, seed=0).to_arviz().posterior
    assert exported.sizes["edge"] == 200
    assert exported.attrs["variables"].startswith("200 of 435")
    assert {f"x{j} – x{j + 1}" for j in range(29)} <= set(exported["edge"].to_numpy())


def test_no_edges():
    graph = ss.graph(np.random.default_rng(0).standard_normal((500, 4)), seed=0)
    assert list(graph.edges().columns) == ["source", "target", "probability", "partial_correlation"]
    assert len(graph.edges(level=0.9)) == graph.to_networkx().number_of_edges() == 0
    assert graph.plot().get_title() == "No edges"


def test_the_command_and_graphml(tmp_path, capsys):
    FRAME.cov().to_csv(tmp_path / "cov.csv")
    flags = [
        "--covariance",
        "--n",
        "300",
        "--seed",
        "0",
        "--fdr",
        "0.01",
        "--format",
        "csv",
        "--graphml",
        str(tmp_path / "g.xml"),
    ]
    assert main(["graph", str(tmp_path / "cov.csv"), *flags]) == 0
    assert capsys.readouterr().out.startswith("source,target,probability,partial_correlation,lower,upper\n")
    network = networkx.read_graphml(tmp_path / "g.xml")
    assert set(map(frozenset, network.edges)) == set(map(frozenset, itertools.pairwise("abcdefgh")))
    assert network.edges["a", "b"]["probability"] > 0.99


def test_stocks_join_their_own_sector(public):
    """Four sectors, of which a pair chosen by chance shares one in 25%. The study "edges" has all ten."""
    sector = public.table("stock_info")["sector"]
    chosen = sector.isin(["Energy", "Utilities", "Materials", "Consumer Staples"]).to_numpy()
    graph = ss.graph(public.stock_returns().loc[:, chosen], seed=0)
    i, j = np.nonzero(graph.edge_probability.to_numpy() > 0.5)
    assert (sector[chosen].to_numpy()[i] == sector[chosen].to_numpy()[j]).mean() >= 0.8


def test_a_stray_label_that_keeps_a_column_from_its_order_is_named(tmp_path, capsys):
    table = pd.DataFrame(np.random.default_rng(0).choice(["low", "mid", "high"], (60, 3)), columns=list("abc"))
    table.loc[4, "b"] = "hihg"
    table.to_csv(path := tmp_path / "items.csv", index=False)
    main(["graph", str(path), "--ordered", "scores", "--levels", "low,mid,high", "--seed", "0"])
    said = capsys.readouterr().err
    assert "Column 'b' is not ordered, as it has labels that --levels does not list: 'hihg'." in said
    assert said.count("is not ordered") == 1
