"""Growth in n, p and s"""

import numpy as np

import stanspike as ss

from .. import datasets
from .common import in_new_process, markdown, timed

WIDTHS = (200, 500, 2000, 5000, 20_000, 200_000)
SERIES = {
    "p": [(1000, p, 10) for p in WIDTHS],
    "p, near-copies": [(1000, p, 10) for p in WIDTHS],
    "n": [(n, 1000, 10) for n in (1000, 10_000, 100_000)],
    "s": [(2000, 5000, s) for s in (10, 30, 100)],
}


def measure(n: int, p: int, s: int, copies: bool) -> dict[str, object]:
    ss.regress(*datasets.planted(np.random.default_rng(0), 50, 3000, 1, 1.0)[:2])  # load the kernels
    rng = np.random.default_rng(0)
    X, y, _ = datasets.near_copies(rng, n, p, s, 0.3) if copies else datasets.planted(rng, n, p, s, 0.3, 0.6)
    runs = [timed(ss.regress, X, y, seed=seed, n_jobs=1) for seed in range(3 if n * p * s <= 2e8 else 1)]
    return {"seconds": np.median([own for _, own in runs]), "converged": all(fit.converged for fit, _ in runs)}


def run() -> str:
    rows = []
    for varied, shapes in SERIES.items():
        measured = {shape: in_new_process(measure, *shape, "copies" in varied) for shape in shapes}
        for (n, p, s), row in measured.items():
            tenth = tuple(
                value // 10 if name == varied[0] else value for name, value in zip("nps", (n, p, s), strict=True)
            )
            ratio = row["seconds"] / measured[tenth]["seconds"] if tenth in measured else ""
            rows.append(
                {"varied": varied, "n": n, "p": p, "s": s, "X": 8e-6 * n * p, **row, "over a tenth's time": ratio}
            )
    return f"""Default Gaussian fits on one core, with s effects of ±0.3, each shape in a process of its own (medians \
of 3 seeds; one for the largest). Neighbours are correlated at 0.6; or else each effect is spread over 150 \
near-copies, or as many as fit. X and the process's peak memory are in MB.

{markdown(rows)}"""
