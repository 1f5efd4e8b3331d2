"""Timing, and running peers in their own interpreters."""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import stanspike as ss

PEERS = Path(__file__).parent / "peers"
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    with warnings.catch_warnings(action="ignore", category=ss.StanspikeWarning):
        start = time.perf_counter()
        result = function(*arguments, **options)
        return result, time.perf_counter() - start


def peak_megabytes() -> float:
    """This process's largest resident size. It needs Linux."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def _with_peak(function: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    return function(*arguments) | {"peak": peak_megabytes()}


def in_new_process(function: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    """The function's result, with its process's ``peak`` memory in MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def markdown(rows: list[dict[str, Any]]) -> str:
    def cell(value: Any) -> str:
        if isinstance(value, float | np.floating):
            return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
        return str(value)

    frame = pd.DataFrame(rows, dtype=object).fillna("")
    lines = [
        list(frame.columns),
        ["---"] * frame.shape[1],
        *([cell(value) for value in row] for row in frame.to_numpy()),
    ]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def run_peer(script: str, matrix: np.ndarray, *arguments: Any) -> dict[str, Any]:
    """Give a peer a matrix (raw float64, by column) and read the JSON on its last line. It times itself."""
    program = ["Rscript"] if script.endswith(".R") else [os.environ.get("MILLIPEDE_PYTHON", sys.executable)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "matrix"
        np.asarray(matrix, dtype=float).T.tofile(path)
        command = [*program, str(PEERS / script), str(path), *map(str, (*matrix.shape, *arguments))]
        done = subprocess.run(command, capture_output=True, text=True, env=os.environ | ONE_THREAD, check=False)
    if done.returncode:
        raise RuntimeError(f"{script} failed; docs/development.md says how to install the peers.\n{done.stderr}")
    return json.loads(done.stdout.splitlines()[-1])


def beside_millipede(name: str, X: Any, y: Any, family: str, truth: np.ndarray, iterations: int) -> dict[str, Any]:
    """millipede's median time and error, and the first of our ever longer runs whose median error is no larger."""
    X, p = np.asarray(X, dtype=float), X.shape[1]
    matrix = np.column_stack([y, (X - X.mean(axis=0)) / X.std(axis=0)])
    runs = [run_peer("run_millipede.py", matrix, family, iterations, seed) for seed in range(3)]
    peer_time = np.median([run["seconds"] for run in runs])
    peer_error = np.median([np.abs(np.array(run["pip"]) - truth).max() for run in runs])

    def ours(**options: Any) -> tuple[float, float]:
        fits = [
            timed(ss.regress, X, y, family, ss.Prior(5 / p, slab_variance=1), seed=seed, n_jobs=1, **options)
            for seed in range(9)
        ]
        return np.median([t for _, t in fits]), np.median([np.abs(f.pip.to_numpy() - truth).max() for f, _ in fits])

    for draws in (2 ** np.arange(5, 17, 0.5)).astype(int):
        seconds, error = ours(draws=draws, chains=2)
        if error <= peer_error:
            break
    default_seconds, default_error = ours()
    return {
        "data": name,
        "millipede, s": peer_time,
        "its error": peer_error,
        "stanspike, s": seconds,
        "our error": error,
        "times sooner": peer_time / seconds,
        "default run, s": default_seconds,
        "default error": default_error,
    }
