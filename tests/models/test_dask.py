"""A Dask cluster that is restricted, empty or lost. Clusters are local, on loopback."""

import gc
import threading
import time

import pytest
from helpers import small

import stanspike as ss
from stanspike.models.graph import nodes
from stanspike.runtime import dispatch

distributed = pytest.importorskip("distributed")
Z = small(p=6)[0]


@pytest.fixture
def client():
    options = {"processes": False, "threads_per_worker": 1, "host": "127.0.0.1", "protocol": "tcp://"}
    ports = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.LocalCluster(n_workers=2, **options, **ports) as cluster,
        distributed.Client(cluster.scheduler_address, timeout=2) as client,
    ):
        client.local = cluster
        yield client


def test_an_executors_options_hold_and_nothing_is_left_behind(client, monkeypatch):
    solve, places, faults = nodes.Workshop.solve, set(), [OSError("once")]

    def flaky(self, chunk):
        places.add(distributed.get_worker().address)
        if faults:
            raise faults.pop()
        return solve(self, chunk)

    monkeypatch.setattr(nodes.Workshop, "solve", flaky)
    chosen = max(client.nthreads())
    assert ss.graph(Z, seed=0, executor=client.get_executor(workers=[chosen], retries=1)).converged
    assert places == {chosen}
    deadline = time.monotonic() + 10
    while any(client.has_what().values()) and time.monotonic() < deadline:
        time.sleep(0.05)
        gc.collect()
    assert not any(client.has_what().values())


@pytest.mark.parametrize("lack", ["no workers", "resources asked for"])
def test_a_wait_for_workers_is_explained(client, monkeypatch, lack):
    monkeypatch.setattr(dispatch, "PATIENCE", 0.5, raising=False)
    if lack == "no workers":
        client.retire_workers(list(client.nthreads()))
    giving_up = threading.Timer(20, client.close)
    giving_up.start()
    try:
        with pytest.raises(ss.StanspikeWarning, match=lack):
            ss.graph(Z, executor=client.get_executor(resources={"GPU": 1}))
    finally:
        giving_up.cancel()


def test_a_lost_scheduler_is_named(client, monkeypatch):
    closing = threading.Thread(target=client.local.close)
    once = threading.Lock()
    monkeypatch.setattr(nodes.Workshop, "solve", lambda *_: (once.acquire(False) and closing.start(), time.sleep(3)))
    with pytest.raises(ConnectionError, match=r"scheduler tcp://127\.0\.0\.1.* was lost"):
        ss.graph(Z, executor=client)
    closing.join()
