"""What a study reports, and small tools for making it."""

import functools
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

import stanspike as ss
from stanspike.core.design import Design
from stanspike.core.linear_problem import LinearProblem
from stanspike.core.priors import resolve_selection

MET, NOT_MET = "met", "hypotheses not met"


@dataclass
class Outcome:
    """A study passes if each of its ``criteria`` holds and it catches each of its negative ``controls``."""

    title: str
    method: str
    criteria: dict[str, bool] = field(default_factory=dict)
    controls: dict[str, bool] = field(default_factory=dict)
    tables: list[pd.DataFrame] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        return bool(self.criteria and self.controls and all(self.criteria.values()) and all(self.controls.values()))

    def findings(self) -> list[str]:
        return [f"{'Holds' if ok else 'FAILS'}: {text}" for text, ok in self.criteria.items()] + [
            f"Negative control {'caught' if ok else 'MISSED'}: {text}" for text, ok in self.controls.items()
        ]

    def panels(self, count: int = 1, rows: int = 1) -> Any:
        self.figures.append(Figure(figsize=(min(2.6 * count + 1.5, 7.4), 2.5 * rows + 0.3), layout="constrained"))
        return self.figures[-1].subplots(rows, count)


def hypotheses(conditions: dict[str, bool]) -> str:
    failed = [name for name, ok in conditions.items() if not ok]
    return f"{NOT_MET}: {'; '.join(failed)}" if failed else MET


def slope(x: Any, y: Any) -> float:
    """Of log y on log x."""
    return float(np.polyfit(np.log(np.asarray(x, float)), np.log(np.asarray(y, float)), 1)[0])


def quietly(function: Any, *arguments: Any, **options: Any) -> Any:
    """For fits whose verdict is read from the result, or that are short on purpose."""
    with warnings.catch_warnings(action="ignore", category=ss.StanspikeWarning):
        return function(*arguments, **options)


@functools.cache
def _pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))


def spread_out(function: Any, jobs: list[tuple[Any, ...]], here: bool = False) -> list[Any]:
    """``function(*job)`` for each, on every core; or ``here``, as the deliberate faults reach no other process."""
    if here:
        return [function(*job) for job in jobs]
    return list(_pool().map(function, *zip(*jobs, strict=True), chunksize=1 + len(jobs) // 200))


def plausible(count: Any, total: Any, rate: float, quick: bool) -> bool:
    """At most this rate; or, in a quick study, not clearly above it."""
    return bool(np.all(count <= (stats.binom.ppf(0.999, total, rate) if quick else rate * total + 1e-9)))


def paper_fit(X: np.ndarray, y: np.ndarray, prior: ss.Prior, **options: Any) -> ss.Fit:
    return quietly(ss.regress, X, y, prior=prior, intercept=False, standardize=False, **{"seed": 0} | options)


def paper_problem(X: np.ndarray, y: np.ndarray, prior: ss.Prior) -> LinearProblem:
    """What ``paper_fit`` hands to an engine."""
    design = Design(X, centred=False, standardize=False)
    selection = resolve_selection(prior, design.usable, np.empty(0, dtype=int))
    return LinearProblem.build(design, design.cross(y), float(y @ y), len(y), prior, selection)
