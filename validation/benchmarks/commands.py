"""Whole commands, from file to report"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import stanspike as ss
from stanspike import tables

from .. import datasets
from .common import in_new_process, markdown, peak_megabytes, timed


def _command(name: str, family: str, folder: Path) -> dict[str, object]:
    (X, y), path = datasets.regression(name), next(datasets.DATA.glob(f"{name}.csv*"))
    flags = f"--response y --family {family} --seed 0 --report {folder / 'fit.html'}"
    command = [sys.executable, "-m", "stanspike", "regress", str(path), *flags.split()]
    pairs = [
        (timed(subprocess.run, command, check=True, capture_output=True)[1], timed(ss.regress, X, y, family, seed=0)[1])
        for _ in range(3)
    ]
    whole, fit = np.min(pairs, axis=0)
    return {"data": name, "family": family, "command, s": whole, "its fit, s": fit, "the rest, s": whole - fit}


def reading(path: str, ours: bool) -> dict[str, object]:
    idle = peak_megabytes()
    seconds = (timed(tables.read_table, path, tables.Hints()) if ours else timed(pd.read_csv, path))[1]
    return {"seconds": seconds, "memory": peak_megabytes() - idle}


def _file(path: Path, digits: str, shape: tuple[int, int]) -> dict[str, object]:
    header = ",".join(f"x{j}" for j in range(shape[1]))
    np.savetxt(path, np.random.default_rng(0).standard_normal(shape), digits, ",", header=header, comments="")
    size = path.stat().st_size / 1e6
    ours, theirs = (
        min((in_new_process(reading, str(path), own) for _ in range(2)), key=lambda run: run["seconds"])
        for own in (True, False)
    )
    return {
        "numbers as": f"`{digits}`",
        "rows × columns": "{:,} × {:,}".format(*shape),
        "MB": size,
        "stanspike, s": ours["seconds"],
        "`pandas.read_csv`, s": theirs["seconds"],
        "ratio": ours["seconds"] / theirs["seconds"],
        "memory over size": ours["memory"] / size,
    }


def run() -> str:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        commands = [_command("riboflavin", "gaussian", folder), _command("pima", "binomial", folder)]
        files = [_file(folder / "a.csv", *own) for own in (("%.6f", (8200, 1000)), ("%.17g", (77_400, 50)))]
    libraries = [sys.executable, "-c", "import numba, pandas, scipy.sparse, scipy.special, matplotlib.figure"]
    imports = min(timed(subprocess.run, libraries, check=True)[1] for _ in range(3))
    return f"""`stanspike regress FILE --report`, as a new process on both cores, beside the same fit in a process \
that is already running (the best of 3). The rest is starting Python, imports, reading, summaries and drawing. \
Importing numba, pandas, SciPy and Matplotlib alone takes {imports:.1f} s.

{markdown(commands)}

Reading a CSV of numbers (the better of 2).

{markdown(files)}"""
