"""Run the nodes on threads, on any executor or on a Dask cluster, sending the data to each worker once."""

import os
import platform
import tempfile
import threading
import time
import uuid
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...runtime.errors import InputError, warn
from ...runtime.quiet import ignoring, keeping_filters
from .nodes import Job, Node, Workshop

PATIENCE = 5.0  # seconds for which a cluster may start nothing before the user is told
_IDLE = 60.0  # seconds after which a worker drops a job that nobody released

_lock = threading.Lock()
_workshops: dict[str, tuple[Workshop, threading.Timer]] = {}  # in a worker process, by the job's key


def _release(key: str) -> None:
    if held := _workshops.pop(key, None):
        held[1].cancel()


def _work(key: str, job: Job, path: str | None, nodes: list[int]) -> tuple[str, list[Node] | None]:
    """The worker's name, and the nodes solved; None if the matrix is not in the job, at ``path`` or already here.

    With no nodes, the worker only lets go of the job.
    """
    worker = f"{platform.node()} {os.getpid()}"
    with _lock:
        workshop = _workshops.get(key, (None,))[0]
        _release(key)
        if workshop is None and nodes:
            if job.matrix.size == 0:
                if path is None or not Path(path).exists():
                    return worker, None
                job = replace(job, matrix=np.load(path, mmap_mode="c"))
            workshop = Workshop(job)
    if workshop is None or not nodes:
        time.sleep(0.02)  # which leaves the next such task to another worker
        return worker, []
    timer = threading.Timer(_IDLE, _release, [key])
    timer.daemon, _workshops[key] = True, (workshop, timer)
    try:
        return worker, workshop.solve(nodes)
    finally:
        timer.start()


class _Threads:
    """Workers that share this process's memory; and what the other kinds have in common."""

    window = 64  # tasks to begin with

    def __init__(self, executor: Any, job: Job) -> None:
        self.executor, self.workshop = executor, Workshop(job)

    def submit(self, nodes: list[int], again: bool) -> Future:
        """``again`` says that these nodes have come back undone."""
        return self.executor.submit(self.workshop.solve, nodes)

    def result(self, future: Future) -> list[Node] | None:
        return future.result()

    def waited(self, seconds: float) -> None:
        """Nothing has finished for this long."""

    def close(self) -> None:
        """Leave nothing of the job in the workers."""


class _Processes(_Threads):
    """Workers on this machine map one file, and so share its pages. Any other worker asks for the matrix."""

    window = 1

    def __init__(self, executor: Any, job: Job) -> None:
        self.executor, self.job, self.light = executor, job, replace(job, matrix=np.empty(0))
        self.key, self.workers = uuid.uuid4().hex, set[str]()
        self.folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self.path = str(Path(self.folder.name) / "matrix.npy")
        np.save(self.path, job.matrix)

    def submit(self, nodes: list[int], again: bool) -> Future:
        return self.executor.submit(_work, self.key, self.job if again else self.light, self.path, nodes)

    def result(self, future: Future) -> list[Node] | None:
        worker, nodes = future.result()
        self.workers.add(worker)
        return nodes

    def close(self) -> None:
        """An executor cannot address a worker, so releases are sent until each has had one, for two seconds at most."""
        deadline, count = time.monotonic() + 2, len(self.workers)
        with suppress(RuntimeError, OSError, CancelledError):  # the pool is broken or shut down
            while self.workers and time.monotonic() < deadline:
                done = wait([self.submit([], False) for _ in range(count)], deadline - time.monotonic()).done
                self.workers -= {future.result()[0] for future in done}
        _release(self.key)
        self.folder.cleanup()


class _Travelling:
    """A job that makes its workshop in whichever worker it lands, and takes it along when Dask drops the job."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.workshop: Workshop | None = None

    def __reduce__(self) -> Any:
        return _Travelling, (self.job,)

    def __sizeof__(self) -> int:
        return self.job.matrix.nbytes

    def solve(self, nodes: list[int]) -> list[Node]:
        with _lock:
            self.workshop = self.workshop or Workshop(self.job)
        return self.workshop.solve(nodes)


class _Dask(_Threads):
    """The job is a task's result, which Dask moves to each worker once. Unlike scattered data, it outlives them all."""

    window = 1024

    def __init__(self, executor: Any, job: Job) -> None:
        # A Dask executor has no public way to its client, or to its workers, resources and retries.
        self.client, self.told = getattr(executor, "_client", executor), False
        options = getattr(executor, "_kwargs", {}) | {"pure": False}
        self.address, self.executor = getattr(self.client.scheduler, "address", ""), self.client.get_executor(**options)
        self.waited(0)
        with ignoring(UserWarning, "Sending large graph"):
            self.held = self.client.submit(_Travelling, job, **options)

    def _lost(self) -> ConnectionError:
        return ConnectionError(
            f"The Dask scheduler {self.address} was lost, or cancelled the run. With a checkpoint, what had finished "
            "is kept and the same call resumes."
        )

    def submit(self, nodes: list[int], again: bool) -> Future:
        self.waited(0)
        return self.executor.submit(_Travelling.solve, self.held, nodes)

    def result(self, future: Future) -> list[Node] | None:
        try:
            return future.result()
        except CancelledError:
            raise self._lost() from None

    def waited(self, seconds: float) -> None:
        if self.client.status != "running":
            raise self._lost()
        if seconds > PATIENCE and not self.told and not any(self.client.processing().values()):
            self.told = True
            lack = "none with the names or resources asked for" if self.client.nthreads() else "no workers"
            warn(f"Waiting for a worker: the Dask cluster {self.address} has {lack}. Start one, or press Ctrl-C.")

    def close(self) -> None:
        self.held.release()


def _workers(executor: Any, job: Job) -> _Threads:
    if isinstance(executor, ThreadPoolExecutor):
        return _Threads(executor, job)
    if hasattr(getattr(executor, "_client", executor), "scatter"):
        return _Dask(executor, job)
    if not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}.")
    return _Processes(executor, job)


def solve_nodes(job: Job, nodes: list[int], executor: Any, threads: int) -> Generator[tuple[int, Node], None, None]:
    """Each node and its result, in the order of finishing. The user's executor is left running."""
    width = min(max(len(nodes) // 64, 1), 8)
    waiting = [nodes[first : first + width] for first in range(0, len(nodes), width)][::-1]
    running: dict[Future, list[int]] = {}
    with keeping_filters(), ExitStack() as stack:
        workers = _workers(stack.enter_context(ThreadPoolExecutor(threads)) if executor is None else executor, job)
        stack.callback(workers.close)
        stack.callback(lambda: [future.cancel() for future in running])
        window, latest = workers.window, time.monotonic()
        while waiting or running:
            while waiting and len(running) < window:
                chunk = waiting.pop()
                running[workers.submit(chunk, False)] = chunk
            wait(running, 1, FIRST_COMPLETED)  # it does not wake for a future that is cancelled from outside
            if not (finished := [own for own in running if own.done()]):
                workers.waited(time.monotonic() - latest)
            for future in finished:
                chunk, results, latest = running.pop(future), workers.result(future), time.monotonic()
                if results is None:
                    running[workers.submit(chunk, True)] = chunk
                else:  # widening only on success keeps a queue of tasks from all asking for the matrix
                    window += 1
                    yield from zip(chunk, results, strict=True)
