"""Graphs on rows that break the model: what is flagged, and the remedies."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import stanspike as ss
from stanspike.checks.links import evidence, inflation
from stanspike.cli import main
from validation import datasets, networks
from validation.outcome import quietly

BRIEF = {"tolerance": 0.05, "seed": 0}
Z, PRECISION = datasets.graph(np.random.default_rng(0), "band", 300, 8)
FRAME = pd.DataFrame(Z, columns=list("abcdefgh"))


def pairs(graph):
    return sorted(map(tuple, graph.edges(0.02)[["source", "target"]].to_numpy()))


@pytest.mark.parametrize("make", networks.CASES[:-1])
def test_a_fault_is_flagged_and_its_remedy_works(make):
    case = make(np.random.default_rng(1))
    plain = quietly(ss.graph, case.Z, **BRIEF)
    assert any(case.advice in own for own in plain.checks["advice"])
    assert not plain.trusted
    mended = quietly(ss.graph, case.Z, **case.remedy, **BRIEF)
    false, true = networks.errors(mended, case.truth)
    assert mended.trusted
    assert false < 0.25 * (false + true)
    assert true > 0.6 * np.triu(case.truth, 1).sum()


@pytest.mark.parametrize("rows", [{}, {"clusters": np.arange(60) // 6}, {"time": np.arange(60)}])
def test_sparse_counts_are_sent_to_the_ising_model(rows):
    counts = np.random.default_rng(0).poisson(0.05, (60, 40))
    plain = quietly(ss.graph, counts, **rows, **BRIEF)
    assert len(plain.edges()) > 3
    assert "family='binomial'" in plain.checks.loc["tails", "advice"]
    assert len(quietly(ss.graph, counts > 0, family="binomial", **rows, **BRIEF).edges()) == 0


def test_advice_goes_beyond_what_the_call_has_done():
    rng = np.random.default_rng(0)
    seasonal = lfilter([1], [1, 0, 0, 0, -0.8], rng.normal(size=(600, 6)), axis=0)
    timed = quietly(ss.graph, seasonal, time=np.arange(600), **BRIEF).checks.loc["serial"]
    assert timed["advice"] == "The rows have more memory than an AR(1) series. Use temperature='auto'."
    wild = rng.normal(size=(600, 12)) * rng.lognormal(0, 0.5, (600, 1))
    warm = quietly(ss.graph, wild, temperature=1.1, **BRIEF).checks.loc["sandwich"]
    assert warm["advice"] == f"Use temperature={1.1 * warm['statistic']:.3g}."


def test_an_edge_that_rests_on_one_row_is_named(tmp_path):
    table = FRAME.assign(**{name: np.random.default_rng(k).standard_normal(300) for k, name in enumerate("uv")})
    table.loc[17, ["u", "v"]] = 25
    with pytest.warns(ss.ModelWarning) as caught:
        graph = ss.graph(table, **BRIEF)
    assert any("row 17" in str(own.message) and "'u – v'" in str(own.message) for own in caught)
    graph.save(tmp_path / "graph")
    assert ss.load(tmp_path / "graph").checks.loc["influence", "edges"] == [("u", "v")]
    assert "influence" in next(line for line in repr(graph).splitlines() if line.split()[:2] == ["u", "v"])
    graph.report(tmp_path / "graph.html")
    assert "Failed check: influence" in (tmp_path / "graph.html").read_text(encoding="utf-8")


def test_sound_data_are_trusted_even_when_sorted():
    assert ss.graph(FRAME.sort_values("c"), **BRIEF).trusted
    assert ss.graph(cov=FRAME.cov(), n=300, **BRIEF).trusted
    assert "not checked" in repr(ss.graph(FRAME, checks=False, **BRIEF))


def test_time_is_taken_in_any_order_and_from_the_command(tmp_path, capsys):
    walks = FRAME.cumsum().assign(day=pd.date_range("2021", periods=300))
    graph = ss.graph(walks.sample(frac=1, random_state=0), time="day", **BRIEF)
    assert pairs(graph) == pairs(ss.graph(FRAME, **BRIEF))
    np.testing.assert_allclose(graph.precision, PRECISION, atol=0.4)
    walks.to_csv(path := tmp_path / "walks.csv", index=False)
    assert main(["graph", str(path), "--seed", "0", "--tolerance", "0.1"]) == 0
    assert "Use --time 'day'" in capsys.readouterr().err
    assert main(["graph", str(path), "--seed", "0", "--time", "day"]) == 0
    assert ": trusted" in capsys.readouterr().out


def test_a_series_in_each_cluster():
    rng, unit = np.random.default_rng(0), np.arange(300) // 30
    panel = lfilter([1], [1, -0.8], Z.reshape(10, 30, 8), axis=1).reshape(300, 8) + 2 * rng.normal(size=(10, 8))[unit]
    estimator = ss.SpikeSlabGraph(random_state=0).fit(panel, clusters=unit, time=np.arange(300) % 30)
    assert estimator.result_.trusted
    np.testing.assert_array_equal(estimator.edge_probability_ > 0.9, (PRECISION != 0) & ~np.eye(8, dtype=bool))


def test_columns_of_whole_clusters_count_once_for_each():
    rng, school = np.random.default_rng(0), np.arange(300) // 10
    levels = rng.normal(size=(30, 12))
    levels[:, 1] += 3 * levels[:, 0]
    graph = ss.graph(np.column_stack([levels[school], Z[:, :2]]), clusters=school, **BRIEF)
    assert pairs(graph) == [("x0", "x1"), ("x12", "x13")]


def test_an_ising_model_of_clustered_rows_gets_a_temperature():
    rng, school = np.random.default_rng(0), np.arange(400) // 20
    marks = 2 * rng.normal(size=(20, 6))[school] + rng.normal(size=(400, 6)) > 0
    assert not quietly(ss.graph, marks, family="binomial", **BRIEF).trusted
    graph = ss.graph(marks, family="binomial", clusters=school, **BRIEF)
    assert graph.info["temperature"] > 4
    assert len(graph.edges()) == 0


def test_a_temperature_divides_the_observations():
    hot = ss.graph(FRAME, temperature=5, method="exact", seed=0)
    fewer = ss.graph(cov=FRAME.cov(), n=60, method="exact", seed=0)
    np.testing.assert_allclose(hot.edge_probability, fewer.edge_probability, atol=1e-5)


@pytest.mark.parametrize("function", [ss.graph, ss.sparse_pca])
@pytest.mark.parametrize("matrix", [FRAME.corr(), FRAME.corr().round(2).reset_index(), np.cov(Z.T * 3)])
def test_a_correlation_matrix_is_not_taken_for_data(function, matrix):
    with pytest.raises(ss.InputError, match=r"matrix, not rows of data. Give it as cov="):
        function(matrix)


@given(st.integers(0, 1000), st.integers(1, 4))
def test_a_links_evidence_is_that_of_refitting(seed, count):
    rng = np.random.default_rng(seed)
    y, *columns = evidence.standardized(datasets.correlated(rng, 30, count + 1, 0.7).T)
    found = evidence.examine(y, np.array(columns), np.array([0]))[1]

    def partial(rows):
        inverse = np.linalg.inv(np.cov(np.array([y, *columns])[:, rows]))
        return -inverse[0, 1] / np.sqrt(inverse[0, 0] * inverse[1, 1])

    whole, rest = partial(np.arange(30)), partial(np.delete(np.arange(30), found.rows[0]))
    assert found.squared_z[0] == pytest.approx(-(29 - count) * np.log(1 - whole**2), rel=1e-5)
    assert found.left[0] == pytest.approx(-(27 - count) * np.log(1 - rest**2) * (whole * rest > 0), abs=1e-5)


@pytest.mark.parametrize("cause", ["series", "clusters", "rows"])
def test_the_inflation_is_that_of_unrelated_columns(cause):
    rng, codes = np.random.default_rng(0), np.arange(1000) // 10
    series = {
        "series": lfilter([1], [1, -0.6], rng.normal(size=(100, 1000))),
        "clusters": rng.normal(size=(100, 100))[:, codes] + rng.normal(size=(100, 1000)),
        "rows": rng.normal(size=(100, 1000)) * rng.lognormal(0, 0.4, 1000),
    }[cause]
    series, every = evidence.standardized(series), inflation.Pairs(np.arange(100), np.arange(100))
    said = {
        "series": every.typical(inflation.in_order(series, np.arange(1000)).values),
        "clusters": every.typical(inflation.in_clusters(series, codes).values),
        "rows": inflation.by_rows(series, every)[0],
    }[cause]
    assert said > 1.5
    assert said == pytest.approx(np.mean(every.products(series) ** 2) / 1000, rel=0.08)
