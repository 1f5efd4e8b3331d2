"""Silence other libraries for a moment, and leave the process's warning filters and loggers as they were."""

import logging
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

_one_at_a_time = threading.RLock()


class _InThisThread:
    """Stands where a warning filter has its compiled pattern."""

    def __init__(self, pattern: str) -> None:
        self.pattern, self.thread = pattern, threading.current_thread()
        self.active = True

    def match(self, text: str) -> bool:
        return self.active and threading.current_thread() is self.thread and bool(re.match(self.pattern, text))


@contextmanager
def ignoring(category: type[Warning] = Warning, message: str = "") -> Iterator[None]:
    """Ignore these warnings in this thread only.

    ``warnings.catch_warnings`` swaps the whole process's list, so two threads inside it can leave a filter on for good.
    This adds one entry and removes it. Blocks run one at a time, as the libraries called in them do use that function.
    """
    with _one_at_a_time:
        filters: Any = warnings.filters
        entry = ("ignore", matcher := _InThisThread(message), category, None, 0)
        filters.insert(0, entry)
        try:
            yield
        finally:
            matcher.active = False  # for any copy of the list that was made meanwhile
            with suppress(ValueError):
                filters.remove(entry)


@contextmanager
def keeping_filters() -> Iterator[None]:
    """Around threads that call pandas or numba, whose own ``catch_warnings`` can leave a temporary list in place."""
    filters = warnings.filters
    try:
        yield
    finally:
        warnings.filters = filters


@contextmanager
def muted(logger: str) -> Iterator[None]:
    def nothing(_record: logging.LogRecord) -> bool:
        return False

    logging.getLogger(logger).addFilter(nothing)
    try:
        yield
    finally:
        logging.getLogger(logger).removeFilter(nothing)
