"""Genome scale"""

import tempfile
from pathlib import Path

import numpy as np

import stanspike as ss

from .. import datasets
from .common import in_new_process, markdown, run_peer, timed


def _describe(fit: ss.Fit, seconds: float, effects: np.ndarray) -> dict[str, object]:
    in_sets = {name for members in fit.credible_sets() for name in members}
    return {"seconds": seconds, "converged": fit.converged, "found": sum(f"x{j}" in in_sets for j in effects)}


def _wide_data() -> tuple[np.ndarray, ...]:
    return datasets.planted(np.random.default_rng(0), 1000, 100_000, 10, 0.3, 0.6)


def wide(jobs: int, family: str) -> dict[str, object]:
    X, y, theta = _wide_data()
    if family == "binomial":
        y = X @ (2.5 * theta) > np.random.default_rng(1).logistic(size=len(y))
    ss.regress(X[:, :5], y, family)  # load the kernels
    return _describe(*timed(ss.regress, X, y, family, seed=0, n_jobs=jobs), np.flatnonzero(theta))


def mapped(path: str) -> dict[str, object]:
    X, effects = np.load(path, mmap_mode="r"), np.arange(10) * 100_000 + 7
    y = 0.35 * X[:, effects].sum(axis=1) + np.random.default_rng(1).standard_normal(len(X))
    return _describe(*timed(ss.regress, X, y, seed=0), effects)


def _write_genotypes(path: str) -> None:
    X, rng = np.lib.format.open_memmap(path, "w+", np.int8, (2000, 1_000_000)), np.random.default_rng(0)
    frequency = rng.uniform(0.1, 0.5, X.shape[1]).astype(np.float32)
    frequency[7::100_000] = 0.3
    for row in X:
        row[:] = (rng.random((2, X.shape[1]), dtype=np.float32) < frequency).sum(axis=0, dtype=np.int8)
    X.flush()


def dense() -> dict[str, object]:
    X, y, _ = datasets.planted(np.random.default_rng(0), 1000, 2000, 200, 0.2)
    (first, seconds), (second, _) = (
        timed(ss.regress, X, y, seed=0),
        timed(ss.regress, X, y, seed=1, max_steps=3 * 10**7),
    )
    gap, error = (first.pip - second.pip).abs(), np.hypot(first.pip_mcse, second.pip_mcse)
    return {
        "seconds": seconds,
        "converged": first.converged,
        "size": first.pip.sum(),
        "mcse": first.pip_mcse.max(),
        "gap": gap.max(),
        "within": (gap <= 2 * error).mean(),
    }


def run() -> str:
    rows = [
        {"fit": f"{family}, {jobs} core{'s' * (jobs > 1)}"} | in_new_process(wide, jobs, family)
        for family, jobs in (("gaussian", 1), ("gaussian", 2), ("binomial", 2))
    ]
    X, y, theta = _wide_data()
    susie = run_peer("susie.R", np.column_stack([y, X]), 1)
    del X
    found = len(set(np.flatnonzero(theta)) & {j for members in susie["sets"][0] for j in members})
    rows.append({"fit": "susieR, 1 core", "seconds": susie["seconds"][0], "found": found})
    with tempfile.TemporaryDirectory() as folder:
        _write_genotypes(path := str(Path(folder) / "genotypes.npy"))
        big = in_new_process(mapped, path)
    hard = dense()
    return f"""n = 1000, p = 100,000 (X is 800 MB), ten effects of ±0.3 (±0.75 in log odds), neighbours correlated at \
0.6, default settings. An effect is found if a 95% credible set holds it. The peak is the whole process's, in MB.

{markdown(rows)}

- **A memory-mapped int8 matrix, n = 2000, p = 1,000,000** takes {big["seconds"]:.0f} s and {big["peak"] / 1000:.1f} \
GB, the 2 GB map included, and finds {big["found"]} of 10 effects (converged: {big["converged"]}).
- **A problem that is not sparse** (200 effects of ±0.2, n = 1000, p = 2000) ends after {hard["seconds"]:.0f} s with \
a model size of {hard["size"]:.0f}, errors up to {hard["mcse"]:.3f} and `converged` {hard["converged"]}. A shorter \
run from another seed differs by at most {hard["gap"]:.3f}, and {hard["within"]:.0%} of the differences lie within \
two combined \
errors."""
