"""Executors, Dask and checkpoints. Clusters are local, on loopback."""

import multiprocessing
import os
import pickle
import subprocess
import sys
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

import stanspike as ss
from stanspike.cli import main
from stanspike.models.graph import nodes
from stanspike.runtime import checkpoint, dispatch
from validation import datasets

Z = datasets.graph(np.random.default_rng(0), "random", 100, 60)[0]


@pytest.fixture(scope="module")
def expected():
    """With more BLAS threads than the other runs have, which must change nothing."""
    with threadpool_limits(2):
        return ss.graph(Z, seed=3, n_jobs=1)


def same(graph, expected):
    return all(
        a.equals(b)
        for a, b in [
            (graph.edge_probability, expected.edge_probability),
            (graph.precision, expected.precision),
            (graph.edges(level=0.9), expected.edges(level=0.9)),
            (graph.nodes, expected.nodes),
        ]
    )


def test_threads_and_processes_give_one_result(expected):
    assert same(ss.graph(Z, seed=3, n_jobs=3), expected)
    assert not same(ss.graph(Z, seed=4), expected)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert same(ss.graph(Z, seed=3, executor=pool), expected)


@pytest.mark.parametrize("sees_files", [True, False])
def test_a_worker_is_sent_the_matrix_at_most_once(expected, sees_files):
    sizes = []

    class OneWorker(Executor):
        def submit(self, function, key, job, path, chunk):
            sizes.append(len(pickle.dumps(job)))
            future = Future()
            future.set_result(function(key, job, path if sees_files else path + ".absent", chunk))
            return future

    assert same(ss.graph(Z, seed=3, executor=OneWorker()), expected)
    assert sum(size > 60 * 60 * 8 for size in sizes) == (not sees_files)


def test_a_dask_cluster_gives_the_same_result_when_workers_die(expected, monkeypatch, tmp_path, capsys):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(dispatch, "PATIENCE", np.inf)  # a slow or busy machine takes longer to replace a worker
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert same(ss.graph(Z, seed=3, executor=client.get_executor()), expected)
        pd.DataFrame(Z).add_prefix("x").to_csv(tmp_path / "z.csv", index=False)
        assert main(["graph", str(tmp_path / "z.csv"), "--seed", "3", "--scheduler", cluster.scheduler_address]) == 0
        assert capsys.readouterr().out.strip() == repr(expected)
        save = checkpoint.Checkpoint.save
        for deaths in (1, 2):  # the second time, every copy of the data is lost
            client.wait_for_workers(2)
            victims = list(client.run(os.getpid).values())[:deaths]

            def killing(*arguments, victims=victims):
                while victims:
                    os.kill(victims.pop(), 9)
                save(*arguments)

            monkeypatch.setattr(checkpoint.Checkpoint, "save", killing)
            assert same(ss.graph(Z, seed=3, executor=client, checkpoint=tmp_path / str(deaths)), expected)
            assert not victims


def test_a_killed_run_resumes_without_redoing_nodes(expected, tmp_path, monkeypatch):
    np.save(tmp_path / "z.npy", Z)
    code = """import sys, time, numpy, stanspike
from stanspike.runtime.checkpoint import Checkpoint
save = Checkpoint.save
Checkpoint.save = lambda *arguments: (save(*arguments), time.sleep(0.1))
stanspike.graph(numpy.load(sys.argv[1] + '/z.npy'), seed=3, checkpoint=sys.argv[1])"""
    with subprocess.Popen([sys.executable, "-c", code, str(tmp_path)]) as process:
        while len(list(tmp_path.glob("node-*"))) < 10 and process.poll() is None:
            time.sleep(0.02)
        process.kill()
    finished = sorted(tmp_path.glob("node-*"))
    finished[0].write_bytes(finished[0].read_bytes()[:100])
    solve, redone = nodes.Workshop._solve, []
    monkeypatch.setattr(nodes.Workshop, "_solve", lambda self, node: redone.append(node) or solve(self, node))
    assert same(ss.graph(Z, checkpoint=tmp_path), expected)  # with no seed given, the checkpoint's
    assert 1 < len(redone) == 60 - len(finished) + 1 < 60


def interrupt_at(monkeypatch, last):
    solve = nodes.Workshop._solve

    def interrupted(self, node):
        if node == last:
            time.sleep(0.2)  # for the earlier ones to be collected
            raise KeyboardInterrupt
        return solve(self, node)

    monkeypatch.setattr(nodes.Workshop, "_solve", interrupted)


def test_ctrl_c_keeps_the_finished_nodes(expected, monkeypatch, tmp_path):
    interrupt_at(monkeypatch, 40)
    with pytest.warns(ss.ConvergenceWarning, match="interrupted after 40 of 60 nodes"):
        ss.graph(Z, seed=3, n_jobs=1).save(tmp_path / "graph")
    graph = ss.load(tmp_path / "graph")
    assert (graph.finished, graph.trusted, graph.nodes["converged"].sum()) == (False, False, 40)
    assert graph.edge_probability.iloc[:40, :40].equals(expected.edge_probability.iloc[:40, :40])
    np.testing.assert_array_equal(graph.edge_probability.iloc[:40, 40:], expected._directed[:40, 40:])
    sure = expected.probabilities("and").to_numpy()[:40] > 0.99
    ours, theirs = (own.partial_correlation.to_numpy()[:40][sure] for own in (graph, expected))
    np.testing.assert_allclose(ours, theirs, rtol=0.35)
    for table in (graph.edge_probability, graph.precision, graph.partial_correlation):
        assert table.isna().sum().sum() == 20 * 19
    assert graph.draws([("x50", "x51")]).isna().all(axis=None)
    assert len(graph.edges(level=0.9).dropna()) == len(graph.edges()) > 0
    graph.report(tmp_path / "graph.html")
    assert "UNFINISHED" in repr(graph)
    interrupt_at(monkeypatch, 0)
    with pytest.raises(KeyboardInterrupt):
        ss.graph(Z, n_jobs=1)


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"Z": Z[1:, :5]}, "data"),
        ({"seed": 2}, "seed"),
        ({"tolerance": 0.1}, "tolerance"),
        ({"prior": ss.Prior(0.1)}, "prior"),
        ({"normal_scores": True}, "normal_scores"),
        ({"time": np.arange(100)}, "time"),
        ({"temperature": 2}, "temperature"),
    ],
)
def test_another_runs_checkpoint_is_refused_and_left_alone(tmp_path, change, key):
    arguments = {"Z": Z[:, :5], "seed": 1, "checkpoint": tmp_path}
    ss.graph(**arguments)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ValueError, match=f"other data or settings: it differs in '{key}'"):
        ss.graph(**arguments | change)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}
