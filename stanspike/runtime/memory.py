"""How much memory a cache may take."""

from contextlib import suppress
from pathlib import Path


def _available() -> float:
    """In bytes, within a container's limit; infinite where the system does not say."""
    known = [float("inf")]
    with suppress(OSError, IndexError, ValueError):
        known.append(1024 * float(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]))
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            known.append(float(Path("/sys/fs/cgroup", limit).read_text()) / 2)  # the process needs the rest
    return min(known)


def allowance(wanted: float) -> int:
    """``wanted`` bytes, or a third of those available if that is less."""
    return int(min(wanted, _available() / 3))
