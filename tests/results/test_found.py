"""Nothing that is more likely out than in is shown as found, though a list at a false discovery rate may hold it."""

import io

import networkx
import numpy as np
import pandas as pd
import pytest

import stanspike as ss
from stanspike.cli import main
from validation import datasets

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(300, 13))).add_prefix("x")
Y = X.iloc[:, :11].sum(axis=1) + rng.normal(size=300)


@pytest.mark.parametrize("model", [["--response", "y"], ["--formula", "y ~ ."]])
def test_variables_and_terms(model, tmp_path, capsys):
    X.assign(y=Y).to_csv(tmp_path / "t.csv", index=False)
    files = ["--report", str(tmp_path / "r.html"), "--save", str(tmp_path / "fit")]
    main(["regress", str(tmp_path / "t.csv"), *model, "--inclusion", "0.3", "--seed", "0", *files])
    line = next(own for own in capsys.readouterr().out.splitlines() if own.startswith("Selected"))
    assert len(ss.load(tmp_path / "fit").selected()) == 12
    assert set(line.partition(": ")[2].split(", ")) == set(X.columns[:11])
    assert "points to 11 of 13" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_edges(tmp_path, capsys):
    Z = pd.DataFrame(datasets.correlated(np.random.default_rng(0), 500, 14, 0.6)).add_prefix("x")
    graph = ss.graph(Z, seed=0)
    graph.report(tmp_path / "r.html")
    assert len(graph.edges()) > 13
    assert "14 nodes, 13 edges" in repr(graph)
    assert graph.plot().get_title() == "13 edges"
    assert "13 direct links" in (tmp_path / "r.html").read_text(encoding="utf-8")
    Z.to_csv(tmp_path / "z.csv", index=False)
    main(["graph", str(tmp_path / "z.csv"), "--seed", "0", "--format", "csv", "--graphml", str(tmp_path / "g.xml")])
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))  # for programs, which get each edge's probability
    assert len(table) == networkx.read_graphml(tmp_path / "g.xml").number_of_edges() > 13
    assert (table["probability"] > 0.5).sum() == 13


@pytest.mark.filterwarnings("ignore::stanspike.StanspikeWarning")
def test_a_component_of_noise_lists_no_variable():
    result = ss.sparse_pca(X, seed=0)
    assert result.pip.max().max() < 0.5
    assert not any(line.startswith("x") for line in repr(result).splitlines())
