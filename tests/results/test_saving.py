"""Saved results, and the commands that write and read them."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import frame

import stanspike as ss
from stanspike.cli import main
from stanspike.results.saved import migrations

X, y = frame(p=4)
X = X.assign(kind=["u", "v", "w"] * 20)
NUMBERS = X.iloc[:, :4]
FIXTURES = Path(__file__).parents[1] / "released" / "5252009" / "first"
MAKERS = {
    "gaussian": lambda: ss.regress(X, y, weights=[1, 2] * 30, frequencies=True, missing="mean", seed=0),
    "binomial": lambda: ss.regress(X, np.where(y > 9, "high", "low"), "binomial", seed=0),
    "quantile": lambda: ss.regress(X, y, "quantile", quantile=0.8, seed=0),
    "student": lambda: ss.regress(X, y, "student", seed=0),
    "midsize": lambda: ss.regress(X, y, method="midsize", seed=0),
    "graph": lambda: ss.graph(NUMBERS, seed=0),
    "pca": lambda: ss.sparse_pca(NUMBERS, scale=True, seed=0),
    "comparison": lambda: ss.compare(ss.regress(X, y, seed=0), ss.regress(X, y, seed=1)),
}


def everything(result):
    if isinstance(result, ss.Comparison):
        return [result.table, result.passed, repr(result)]
    common = [repr(result), result.info, result.notes, result.converged]
    if isinstance(result, ss.Graph):
        return [*common, result.edges(0.5, level=0.9), result.precision, result.nodes]
    if isinstance(result, ss.Components):
        return [*common, result.summary(), result.transform(NUMBERS), result.to_arviz().posterior["loading"].values]
    return [
        *common,
        result.summary(),
        result.credible_sets(),
        result.draws(spike=True),
        result.predict(X),
        result.to_arviz(log_likelihood=True).log_likelihood["y"].values,
    ]


@pytest.mark.parametrize("name", MAKERS)
def test_a_loaded_result_behaves_as_the_original(tmp_path, name):
    original = MAKERS[name]()
    original.save(tmp_path / "once")
    ss.load(tmp_path / "once").save(tmp_path / "twice")
    for before, after in zip(everything(original), everything(ss.load(tmp_path / "twice")), strict=True):
        assert before.equals(after) if isinstance(before, pd.DataFrame) else np.array_equal(before, after)


def test_format_1_files_open_whole():
    expected = json.loads((FIXTURES / "expected.json").read_text())
    fit, graph, pca = (ss.load(FIXTURES / f"{name}.stanspike") for name in ("fit", "graph", "pca"))
    np.testing.assert_allclose(fit.predict(X)[:5], expected["predictions"])
    np.testing.assert_allclose(graph.precision, expected["precision"])
    np.testing.assert_allclose(pca.transform(NUMBERS)[:5], expected["scores"])
    assert [len(everything(own)) for own in (fit, graph, pca, ss.load(FIXTURES / "comparison.stanspike"))] == [
        9,
        7,
        7,
        3,
    ]


def test_a_fit_can_be_saved_without_its_data(tmp_path):
    MAKERS["gaussian"]().save(tmp_path / "fit", data=False)
    with pytest.raises(ValueError, match="does not hold rows"):
        ss.load(tmp_path / "fit").to_arviz(log_likelihood=True)


def test_truncated_damaged_and_newer_files_are_refused(tmp_path, monkeypatch):
    whole, path = (FIXTURES / "fit.stanspike").read_bytes(), tmp_path / "fit"
    for content in (b"", b"a,b\n1,2\n", whole[:-30], whole[: len(whole) // 2], whole[:100] + bytes(20) + whole[120:]):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="truncated, damaged or not"):
            ss.load(path)
    with monkeypatch.context() as patch:
        patch.setattr(migrations, "FORMAT", 99)
        MAKERS["graph"]().save(path)
    with pytest.raises(ValueError, match="format 99, from a newer stanspike"):
        ss.load(path)


def test_a_pickle_inside_is_refused(tmp_path):
    with zipfile.ZipFile(FIXTURES / "fit.stanspike") as source, zipfile.ZipFile(tmp_path / "fit", "w") as target:
        np.save(pickled := io.BytesIO(), np.array([None]), allow_pickle=True)
        for name in source.namelist():
            target.writestr(name, pickled.getvalue() if name == "0.npy" else source.read(name))
    with pytest.raises(ValueError, match="allow_pickle"):
        ss.load(tmp_path / "fit")


def test_a_failed_save_leaves_the_old_file(tmp_path):
    (tmp_path / "fit").write_text("precious")
    fit = MAKERS["gaussian"]()
    fit.info["unsaveable"] = object()
    with pytest.raises(TypeError):
        fit.save(tmp_path / "fit")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_predict_from_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    X.assign(y=y).to_csv("data.csv", index=False)
    X.iloc[:3, ::-1].to_csv("new.csv", index=False, sep=";", decimal=",")
    assert (
        main(["regress", "data.csv", "--response", "y", "--seed", "1", "--save", "fit", "--output", "table.csv"]) == 0
    )
    assert main(["predict", "fit", "new.csv"]) == 0
    table, fit = pd.read_csv(io.StringIO(capsys.readouterr().out)), ss.regress(X, y, seed=1)
    np.testing.assert_allclose(table, np.column_stack([fit.predict(X[:3]), fit.predict_interval(X[:3])]))
    np.testing.assert_allclose(pd.read_csv("table.csv")["pip"], fit.pip)
    assert main(["predict", str(FIXTURES / "graph.stanspike"), "new.csv"]) == 2


@pytest.mark.parametrize(("flag", "target"), [("--save", "absent/fit"), ("--report", "."), ("--output", "data.csv")])
def test_outputs_are_checked_before_sampling(tmp_path, monkeypatch, capsys, flag, target):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(ss, "regress", lambda **_: pytest.fail("it began to sample"))
    X.assign(y=y).to_csv("data.csv", index=False)
    assert main(["regress", "data.csv", "--response", "y", flag, target]) == 2
    assert target in capsys.readouterr().err
