"""Run a job's numbered parts on threads, any executor or a Dask cluster, sending its data to each worker once."""

import os
import platform
import tempfile
import threading
import time
import uuid
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Protocol

import numpy as np

from .checkpoint import Checkpoint
from .errors import InputError, warn
from .quiet import ignoring, keeping_filters
from .settings import Settings
from .threads import progress_bar

PATIENCE = 5.0  # seconds for which a cluster may start nothing before the user is told
_IDLE = 60.0  # seconds after which a worker drops a job that nobody released


class Workshop(Protocol):
    """A job made ready in one process. Several threads may use it at once."""

    def solve(self, parts: list[int]) -> list[Any]: ...


class Job(Protocol):
    """A dataclass that can be pickled."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    matrix: np.ndarray[Any, Any]  # the bulk of its data

    def workshop(self) -> Workshop: ...


_lock = threading.Lock()
_workshops: dict[str, tuple[Workshop, threading.Timer]] = {}  # in a worker process, by the job's key


def _release(key: str) -> None:
    if held := _workshops.pop(key, None):
        held[1].cancel()


def _work(key: str, job: Job, path: str | None, parts: list[int]) -> tuple[str, list[Any] | None]:
    """The worker's name, and the parts solved; None if the matrix is not in the job, at ``path`` or already here.

    With no parts, the worker only lets go of the job.
    """
    worker = f"{platform.node()} {os.getpid()}"
    with _lock:
        workshop = _workshops.get(key, (None,))[0]
        _release(key)
        if workshop is None and parts:
            if job.matrix.size == 0:
                if path is None or not Path(path).exists():
                    return worker, None
                job = replace(job, matrix=np.load(path, mmap_mode="c"))
            workshop = job.workshop()
    if workshop is None or not parts:
        time.sleep(0.02)  # which leaves the next such task to another worker
        return worker, []
    timer = threading.Timer(_IDLE, _release, [key])
    timer.daemon, _workshops[key] = True, (workshop, timer)
    try:
        return worker, workshop.solve(parts)
    finally:
        timer.start()


class _Threads:
    """Workers that share this process's memory; and what the other kinds have in common."""

    window = 64  # tasks to begin with

    def __init__(self, executor: Any, job: Job) -> None:
        self.executor, self.workshop = executor, job.workshop()

    def submit(self, parts: list[int], again: bool) -> Future:
        """``again`` says that these parts have come back undone."""
        return self.executor.submit(self.workshop.solve, parts)

    def result(self, future: Future) -> list[Any] | None:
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

    def submit(self, parts: list[int], again: bool) -> Future:
        return self.executor.submit(_work, self.key, self.job if again else self.light, self.path, parts)

    def result(self, future: Future) -> list[Any] | None:
        worker, parts = future.result()
        self.workers.add(worker)
        return parts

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

    def solve(self, parts: list[int]) -> list[Any]:
        with _lock:
            self.workshop = self.workshop or self.job.workshop()
        return self.workshop.solve(parts)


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

    def submit(self, parts: list[int], again: bool) -> Future:
        self.waited(0)
        return self.executor.submit(_Travelling.solve, self.held, parts)

    def result(self, future: Future) -> list[Any] | None:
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


def solve_parts(job: Job, parts: list[int], executor: Any, threads: int) -> Generator[tuple[int, Any], None, None]:
    """Each part and its result, in the order of finishing. The user's executor is left running."""
    width = min(max(len(parts) // 64, 1), 8)
    waiting = [parts[first : first + width] for first in range(0, len(parts), width)][::-1]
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


def run_parts(
    job: Job, count: int, store: Checkpoint | None, executor: Any, settings: Settings, what: str, partial: bool = False
) -> list[Any]:
    """Every part's result, in order, with a progress bar. Those in the checkpoint are not redone.

    If ``partial``, Ctrl-C returns the finished parts, with None for the others.
    """
    done = {part: found for part in range(count) if store and (found := store.load(part)) is not None}
    results = solve_parts(job, [part for part in range(count) if part not in done], executor, settings.threads)
    try:
        with progress_bar(settings.progress, what, count, initial=len(done)) as bar, closing(results):
            for part, result in results:
                done[part] = result
                if store:
                    store.save(part, result)
                bar.update()
    except KeyboardInterrupt:
        if not (partial and done):
            raise
    return [done.get(part) for part in range(count)]
