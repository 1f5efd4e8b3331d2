"""Threads for chains and blocks of columns, and the progress bar."""

import functools
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from numbers import Integral
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from .errors import InputError, check_count

T = TypeVar("T")
LONGEST_SILENCE = 60.0  # seconds


def thread_count(n_jobs: int | None) -> int:
    """``None`` and −1 mean every core that this process may use, −2 all but one, and so on."""
    if n_jobs is None or (isinstance(n_jobs, Integral) and n_jobs < 0):
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return max(cores + 1 + int(n_jobs or -1), 1)
    return check_count("n_jobs", n_jobs)


def thread_map(
    function: Callable[[Any], T], items: Iterable[Any], threads: int, stop: threading.Event | None = None
) -> list[T]:
    """``stop`` is set on the way out, so that long calls can give up after an error or Ctrl-C."""
    items = list(items)
    if threads == 1 or len(items) < 2:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(function, items))
    finally:
        if stop is not None:
            stop.set()
        pool.shutdown(cancel_futures=True)


@functools.cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)

    return ThreadpoolController()


class _BlasLimit:
    """The limit is process-wide, so overlapping fits share it: the first sets it and the last restores it."""

    lock = threading.Lock()
    holders = 0
    limiter: Any = None

    @classmethod
    def lift_in_child(cls) -> None:
        """A user's pool may fork its workers during a fit, and they would keep the limit for good."""
        if cls.holders:
            cls.limiter.restore_original_limits()
        cls.lock, cls.holders = threading.Lock(), 0


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_BlasLimit.lift_in_child)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep BLAS from fighting the chains for cores, and its rounding from depending on their number."""
    with _BlasLimit.lock:
        if _BlasLimit.holders == 0:
            _BlasLimit.limiter = _controller().limit(limits=1, user_api="blas")
        _BlasLimit.holders += 1
    try:
        yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.holders -= 1
            if _BlasLimit.holders == 0:
                _BlasLimit.limiter.restore_original_limits()


def check_progress(progress: Any) -> bool | str:
    if progress not in (True, False, "auto"):
        raise InputError(f"progress must be True, False or 'auto', not {progress!r}.")
    return progress


def is_shown(progress: bool | str) -> bool:
    """``"auto"`` shows progress on a terminal or in a notebook."""
    if progress != "auto":
        return bool(progress)
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class _Lines:
    """Standard error for a log, where a bar cannot be redrawn."""

    def write(self, text: str) -> None:
        if sys.stderr is not None and text.strip():
            print(text.strip(), file=sys.stderr, flush=True)


def progress_bar(progress: bool | str, description: str, total: int, **options: Any) -> tqdm:
    """A bar on standard error. With ``"auto"`` it waits two seconds; a log gets a line after each minute."""
    if progress == "auto" and not is_shown(progress):
        options |= {"file": _Lines(), "delay": LONGEST_SILENCE, "mininterval": LONGEST_SILENCE, "miniters": 0}
        options |= {"bar_format": "stanspike: {desc}, {percentage:.0f}% after {elapsed}", "position": 0}
    else:
        options |= {"delay": 2 if progress == "auto" else 0, "disable": not progress}
    return tqdm(desc=description, total=total, leave=False, **options)
