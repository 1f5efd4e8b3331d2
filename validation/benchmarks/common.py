"""Timing, and running peers in their own interpreters."""

import json
import multiprocessing
import os
import shutil
import subprocess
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


def r_has(package: str) -> bool:
    """Whether R is installed, with this package."""
    if not shutil.which("Rscript"):
        return False
    return subprocess.run(["Rscript", "-e", f'loadNamespace("{package}")'], capture_output=True).returncode == 0


def run_peer(script: str, matrix: np.ndarray, *arguments: Any) -> dict[str, Any]:
    """Give an R script a matrix (raw float64, by column) and read the JSON on its last line. It times itself."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "matrix"
        np.asarray(matrix, dtype=float).T.tofile(path)
        command = ["Rscript", str(PEERS / script), str(path), *map(str, (*matrix.shape, *arguments))]
        done = subprocess.run(command, capture_output=True, text=True, env=os.environ | ONE_THREAD, check=False)
    if done.returncode:
        raise RuntimeError(f"{script} failed; docs/development.md says how to install the peers.\n{done.stderr}")
    return json.loads(done.stdout.splitlines()[-1])
