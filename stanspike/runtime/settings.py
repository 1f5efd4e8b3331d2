"""How long to run, on how many threads, from which seed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .compiled import Rng, TypedRng
from .errors import check_count, check_fraction
from .threads import check_progress, thread_count


@dataclass(frozen=True)
class Settings:
    chains: int = 4
    draws: int | None = None
    tolerance: float = 0.01
    max_steps: int | None = None
    seed: int = 0
    threads: int = 1
    progress: bool | str = False
    #: Set for one of many fits that an outer loop runs: it distinguishes their seeds, and leaves Ctrl-C to that loop.
    task: int | None = None

    @classmethod
    def checked(
        cls,
        chains: int,
        draws: int | None,
        tolerance: float,
        max_steps: int | None,
        seed: Any,
        n_jobs: int | None,
        progress: bool | str,
    ) -> "Settings":
        if seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence):
            seed = np.random.default_rng(seed).integers(2**53)
        return cls(
            check_count("chains", chains),
            None if draws is None else check_count("draws", draws, least=4),
            check_fraction("tolerance", tolerance),
            None if max_steps is None else check_count("max_steps", max_steps),
            check_count("seed", seed, least=0),
            thread_count(n_jobs),
            check_progress(progress),
        )

    @property
    def brevity(self) -> float:
        """The shortest run suits the default tolerance; a looser one shortens it in proportion, down to a quarter."""
        return min(max(0.01 / self.tolerance, 0.25), 1.0)

    def rng(self, purpose: str, index: int = 0) -> Rng:
        """A stream that depends on the seed, the task and the purpose, never on the thread that asks."""
        key = (self.task or 0, index, *purpose.encode())
        return TypedRng(np.random.SFC64(np.random.SeedSequence(self.seed, spawn_key=key)))
