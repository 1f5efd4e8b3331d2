"""Run the nodes on threads, on any executor or on a Dask cluster, sending the data to each worker once."""

import tempfile
import threading
import uuid
import warnings
from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...runtime.errors import InputError
from .nodes import Job, Node, Workshop

_lock = threading.Lock()
_workshops: dict[str, Workshop] = {}  # in a worker process: the latest job, by key


def _work(key: str, job: Job, path: str | None, nodes: list[int]) -> list[Node] | None:
    """Solve the nodes in a worker. The job's matrix is in it, at ``path``, or already here; else this returns None."""
    with _lock:
        if key not in _workshops:
            if job.matrix.size == 0:
                if path is None or not Path(path).exists():
                    return None
                job = replace(job, matrix=np.load(path, mmap_mode="c"))
            _workshops.clear()
            _workshops[key] = Workshop(job)
        workshop = _workshops[key]
    return workshop.solve(nodes)


Submit = Callable[[list[int], int], Future]  # of some nodes, and how often they have come back undone


def _through_file(executor: Executor, job: Job, key: str, stack: ExitStack) -> Submit:
    """Workers on this machine map one file, and so share its pages. Any other worker asks for the matrix."""
    path = str(Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))) / "matrix.npy")
    np.save(path, job.matrix)
    light = replace(job, matrix=np.empty(0))
    return lambda nodes, misses: executor.submit(_work, key, job if misses else light, path, nodes)


def _unchanged(job: Job) -> Job:
    return job


def _through_dask(client: Any, job: Job, key: str) -> Submit:
    """The job is a task's result, which Dask moves to each worker once. Unlike scattered data, it outlives them all."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        held = client.submit(_unchanged, job, pure=False)
    executor = client.get_executor(pure=False)
    return lambda nodes, _: executor.submit(_work, key, held, None, nodes)


def _submitter(executor: Any, job: Job, threads: int, stack: ExitStack) -> tuple[Submit, int]:
    """How to submit, and how many tasks to begin with."""
    if executor is None:
        executor = stack.enter_context(ThreadPoolExecutor(threads))
    if isinstance(executor, ThreadPoolExecutor):
        workshop = Workshop(job)
        return lambda nodes, _: executor.submit(workshop.solve, nodes), 64
    key = uuid.uuid4().hex
    stack.callback(_workshops.pop, key, None)  # for an executor that runs in this process
    client = getattr(executor, "_client", executor)  # a Dask executor has no public way to its client
    if hasattr(client, "scatter"):
        return _through_dask(client, job, key), 1024
    if not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}.")
    return _through_file(executor, job, key, stack), 1


def solve_nodes(job: Job, nodes: list[int], executor: Any, threads: int) -> Generator[tuple[int, Node], None, None]:
    """Each node and its result, in the order of finishing. The user's executor is left running."""
    width = min(max(len(nodes) // 64, 1), 8)
    waiting = [nodes[first : first + width] for first in range(0, len(nodes), width)][::-1]
    running: dict[Future, tuple[list[int], int]] = {}
    with ExitStack() as stack:
        submit, window = _submitter(executor, job, threads, stack)
        stack.callback(lambda: [future.cancel() for future in running])
        while waiting or running:
            while waiting and len(running) < window:
                chunk = waiting.pop()
                running[submit(chunk, 0)] = (chunk, 0)
            wait(running, 1, FIRST_COMPLETED)  # it does not wake for a future that is cancelled from outside
            for future in [own for own in running if own.done()]:
                chunk, misses = running.pop(future)
                results = future.result()
                if results is None:
                    running[submit(chunk, misses + 1)] = (chunk, misses + 1)
                else:  # widening only on success keeps a queue of tasks from all asking for the matrix
                    window += 1
                    yield from zip(chunk, results, strict=True)
