"""Growth in n, p and s"""

import numpy as np

import stanspike as ss

from .. import datasets
from .common import in_new_process, markdown, peak_megabytes, timed

SERIES = {
    "p": [(1000, p, 10) for p in (1000, 10_000, 100_000)],
    "n": [(n, 10_000, 10) for n in (1000, 10_000)] + [(n, 1000, 10) for n in (1000, 10_000, 100_000)],
    "s": [(2000, 5000, s) for s in (3, 10, 30, 100)],
}


def measure(n: int, p: int, s: int) -> dict[str, object]:
    ss.regress(*datasets.planted(np.random.default_rng(0), 50, 5, 1, 1.0)[:2])  # load the kernels
    idle = peak_megabytes()
    X, y, _ = datasets.planted(np.random.default_rng(0), n, p, s, 0.3, 0.6)
    one, two = (min(timed(ss.regress, X, y, seed=seed, n_jobs=jobs)[1] for seed in range(2)) for jobs in (1, 2))
    return {
        "n": n,
        "p": p,
        "s": s,
        "1 core, s": one,
        "2 cores, s": two,
        "MB over idle, X included": peak_megabytes() - idle,
    }


def run() -> str:
    rows, measured = [], {}
    for varied, shapes in SERIES.items():
        for shape in shapes:
            measured[shape] = row = measured.get(shape) or in_new_process(measure, *shape)
            tenth = tuple(value // 10 if name == varied else value for name, value in zip("nps", shape, strict=True))
            ratios = {
                f"{label} over a tenth's": row[key] / measured[tenth][key]
                for label, key in (("time", "2 cores, s"), ("peak", "peak"))
                if tenth in shapes
            }
            rows.append({"varied": varied} | row | ratios)
    return f"""Default Gaussian fits with s effects of ±0.3 and neighbours correlated at 0.6, \
each shape in a process \
of its own (the better of two seeds). The peak is that process's, in MB.

{markdown(rows)}"""
