"""Many small effects: relatives beside GEMMA, and real genotypes beside susieR."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import stanspike as ss

from .. import datasets, loci
from ..benchmarks.common import r_has, run_peer
from ..outcome import Outcome, quietly


def siblings(rng: np.random.Generator, families: int = 50, size: int = 10, p: int = 1500) -> np.ndarray:
    """Unlinked genotypes of large families, from two populations."""
    frequencies = np.clip(rng.uniform(0.15, 0.85, p) + rng.normal(0, 0.08, (2, p)), 0.03, 0.97)
    parents = rng.random((families, 1, 2, 2, p)) < frequencies[np.arange(families) % 2, None, None, None]
    passed = np.where(rng.random((families, size, 2, p)) < 0.5, parents[:, :, :, 0], parents[:, :, :, 1])
    return passed.sum(axis=2, dtype=np.int8).reshape(-1, p)


def _trait(rng: np.random.Generator, X: np.ndarray, large: int) -> np.ndarray:
    """Half of the variance, the large effects aside, is from small effects of every variant."""
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    return (
        Z[:, :large] @ np.full(large, 0.4)
        + Z @ rng.normal(size=Z.shape[1]) / np.sqrt(Z.shape[1])
        + rng.normal(size=len(Z))
    )


def _gemma(X: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """Its estimate of the share of variance, and the standard error."""
    with tempfile.TemporaryDirectory() as folder:
        loci.write_bed(Path(folder) / "d.bed", X, 1 + np.arange(X.shape[1]), y)
        for flags in ("-gk 2 -o k", "-k output/k.sXX.txt -lmm 1 -o fit"):
            subprocess.run(["gemma", "-bfile", "d", *flags.split()], cwd=folder, check=True, capture_output=True)
        log = (Path(folder) / "output" / "fit.log.txt").read_text()
    share, error = (
        float(re.search(rf"{name} in the null model = (\S+)", log)[1]) for name in ("pve estimate", r"se\(pve\)")
    )
    return share, error


def _unmappable() -> pd.DataFrame:
    data = np.load(datasets.DATA / "genetics" / "unmappable.npz")
    X, y, truth = data["X"].astype(float), data["y"], set(np.flatnonzero(data["beta"]).tolist())
    r, correlation = pd.DataFrame(X).corrwith(pd.Series(y)).to_numpy(), np.corrcoef(X.T)
    scores = {"z": r * np.sqrt((len(y) - 2) / (1 - r**2)), "correlation": correlation, "n": len(y)}
    fits = {
        "regress, background=True": quietly(ss.regress, X, y, background=True, seed=0),
        "regress_summary, background=True": quietly(ss.regress_summary, **scores, background=True, seed=0),
        "regress_summary": quietly(ss.regress_summary, **scores, seed=0),
    }
    sets = {name: loci.positions(fit.credible_sets()) for name, fit in fits.items()}
    if r_has("susieR"):
        sets["susieR"] = run_peer("susie.R", np.column_stack([y, X]), 1)["sets"][0]
    return pd.DataFrame(
        {
            "method": name,
            "sets": len(own),
            "that hold an effect": sum(bool(truth & set(one)) for one in own),
            "sizes": str(list(map(len, own))),
        }
        for name, own in sets.items()
    )


def run(quick: bool) -> Outcome:
    repeats, rows = 4 if quick else 60, []
    outcome = Outcome(
        "A polygenic background",
        f"{repeats} traits of 500 siblings in 50 families, with 1,500 variants. All have small effects, and four have "
        "large ones; any other that is selected at a false discovery rate of 0.1 counts as false.",
    )
    for seed in range(repeats):
        X = siblings(rng := np.random.default_rng(seed))
        y = _trait(rng, X, 4)
        for background in (False, True):
            fit = quietly(ss.regress, X, y, background=background, seed=seed, tolerance=0.03, max_steps=3_000_000)
            true = np.array([int(name[1:]) < 4 for name in fit.selected(0.1)], dtype=bool)
            rows.append(
                {"background": background, "false share": (~true).sum() / max(len(true), 1), "power": true.sum() / 4}
            )
    means = pd.DataFrame(rows).groupby("background").mean()
    errors = pd.DataFrame(rows).groupby("background")["false share"].sem()
    share, plain = means["false share"][True], means["false share"][False]
    outcome.criteria[f"the false share is {share:.3f} ± {errors[True]:.3f}"] = share <= 0.1 + 2 * errors[True]
    outcome.controls[f"no background, where it is {plain:.2f}"] = plain > 0.2
    outcome.tables.append(means.reset_index())
    if shutil.which("gemma") and not quick:
        rows = []
        for seed in range(10):
            X = siblings(rng := np.random.default_rng(seed))
            drawn = quietly(ss.regress, X, y := _trait(rng, X, 0), background=True, seed=seed).parameter_draws()
            ours = (drawn["background_variance"] / (drawn["background_variance"] + drawn["noise_variance"])).median()
            rows.append({"ours": ours, **dict(zip(("GEMMA's", "its standard error"), _gemma(X, y), strict=True))})
        outcome.tables.append(table := pd.DataFrame(rows))
        gaps = (table["ours"] - table["GEMMA's"]).abs()
        outcome.criteria[f"variance shares are within {gaps.max():.3f} of GEMMA's"] = (
            gaps < table["its standard error"] / 2
        ).all()
    if datasets.DATA.is_dir() and not quick:
        outcome.tables.append(_unmappable())
    return outcome
