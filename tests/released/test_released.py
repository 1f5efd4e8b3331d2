"""What each release wrote still opens, and what was written against it still runs."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import write

import stanspike as ss
from stanspike.models.graph import nodes

pytestmark = pytest.mark.filterwarnings("ignore::stanspike.StanspikeWarning")
RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/expected.json"))


def each(pattern):
    paths = [path for release in RELEASES for path in sorted(release.glob(pattern))]
    return pytest.mark.parametrize("path", paths, ids=lambda path: f"{path.parent.name}/{path.stem}")


def expected(path, name):
    return json.loads((path.parent / "expected.json").read_text())[name]


def unpickle(path):
    if int(pd.__version__.split(".")[0]) < 3:
        pytest.skip("the estimators were pickled under pandas 3, whose objects an older pandas cannot read")
    return pickle.loads(path.read_bytes())


@each("*.stanspike")
def test_a_saved_result_opens_whole_and_saves_again(path, tmp_path):
    ss.load(path).save(tmp_path / "again")
    for result in (ss.load(path), ss.load(tmp_path / "again")):
        np.testing.assert_allclose(write.figures(result), expected(path, path.stem)["figures"], rtol=1e-6, atol=1e-9)
        assert write.words(result) == expected(path, path.stem)["words"]
        assert repr(result)
        if "verdict" in expected(path, path.stem):  # the first release had no checks
            assert write.verdict(result) == expected(path, path.stem)["verdict"]


@each("checkpoint-*")
def test_a_checkpoint_resumes(path, tmp_path, monkeypatch):
    name = path.name.removeprefix("checkpoint-")
    shutil.copytree(path, tmp_path / "nodes")
    monkeypatch.setattr(nodes.Workshop, "solve", lambda *_: pytest.fail("a finished node was redone"))
    graph = ss.graph(**write.CHECKPOINTS[name], **write.SHORT, checkpoint=tmp_path / "nodes")
    np.testing.assert_allclose(write.figures(graph), expected(path, f"graph-{name}")["figures"], rtol=1e-6, atol=1e-9)


@each("regions-checkpoint")
def test_a_checkpoint_of_regions_resumes(path, tmp_path):
    shutil.copytree(path, tmp_path / "regions")
    written = {own: own.stat().st_mtime_ns for own in (tmp_path / "regions").iterdir()}
    regions = ss.finemap(**write.REGIONS, **write.SHORT, checkpoint=tmp_path / "regions")
    assert written == {own: own.stat().st_mtime_ns for own in (tmp_path / "regions").iterdir()}
    np.testing.assert_allclose(write.figures(regions), expected(path, "regions")["figures"], rtol=1e-6, atol=1e-9)


@each("estimator-*.pickle")
def test_each_kind_of_pickled_estimator_answers_as_it_did(path):
    estimator = unpickle(path)
    np.testing.assert_allclose(write.output(estimator), expected(path, path.stem), rtol=1e-6, atol=1e-9)
    assert repr(estimator.result_)


@each("estimator.pickle")
def test_a_pickled_estimator_predicts_and_refits(path):
    estimator = unpickle(path)
    X = write.NUMBERS.to_numpy()
    np.testing.assert_allclose(estimator.predict(X), expected(path, "estimator"))
    assert "x0" in repr(estimator.result_)
    assert estimator.fit(X, write.Y).pip_[0] > 0.9


@each("interface.json")
def test_the_interface_has_only_grown(path):
    now = write.interface()
    for name, before in json.loads(path.read_text()).items():
        assert name in now
        positional = [own for own in before if own[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(positional)] == positional, name
        assert [own for own in before if own not in now[name]] == [], name
        assert all(own in before or "_empty" not in own[2] or own[1].startswith("VAR") for own in now[name]), name


def test_a_fit_from_before_the_checks_says_that_it_was_not_checked(tmp_path):
    fit = ss.load(Path(__file__).parent / "5252009" / "first" / "fit.stanspike")
    assert (fit.converged, fit.trusted, len(fit.checks)) == (True, False, 0)
    assert "not checked" in repr(fit).splitlines()[0]
    fit.report(tmp_path / "report.html")
    assert "was not checked" in (tmp_path / "report.html").read_text(encoding="utf-8")
