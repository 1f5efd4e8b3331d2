"""Regions from summary statistics"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import stanspike as ss

from .. import datasets, loci
from .common import in_new_process, markdown, run_peer, timed

REGIONS, WIDTH, ROWS = 100, 1000, 5_000_000


def _large_regions() -> list[dict[str, object]]:
    data, rng, rows = np.load(datasets.DATA / "genetics" / "unmappable.npz"), np.random.default_rng(0), []
    X, y = data["X"].astype(float), data["y"]
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    r, large = X.T @ (y - y.mean()) / y.std() / len(y), loci.genotypes(rng, 10_000, 5000).astype(float)
    cases = {"unmappable's own trait": (r * np.sqrt((len(y) - 2) / (1 - r**2)), np.corrcoef(X.T), len(y))}
    cases["its genotypes, a panel of 500"] = (*loci.locus(X, rng, "panel", 500)[:2], loci.PEOPLE)
    large = (large - large.mean(axis=0)) / large.std(axis=0)
    cases["simulated, in sample, full rank"] = (*loci.locus(large, rng, "none", 0)[:2], loci.PEOPLE)
    for name, (z, correlation, n) in cases.items():
        seconds = {}
        for jobs in (1, 2):
            fit, own = timed(ss.regress_summary, z=z, correlation=correlation, n=n, seed=0, n_jobs=jobs)
            seconds[f"{jobs} core{'s' * (jobs > 1)}, s"] = own + timed(fit.credible_sets)[1]
        peer = run_peer("susie_rss.R", np.column_stack([z, np.nan_to_num(correlation)]), n)["seconds"][0]
        rows.append({"region": name, **seconds, "susie_rss, s": peer})
    return rows


def _write_study(folder: Path) -> None:
    """Variants every 100 bases on ten chromosomes. The panel has those of the regions, each with effects of its own."""
    rng, index = np.random.default_rng(0), np.arange(ROWS)
    table = pd.DataFrame({"CHROM": 1 + index // (ROWS // 10), "GENPOS": 100 * (1 + index % (ROWS // 10))})
    z, panels, starts = rng.normal(size=ROWS), [], np.arange(REGIONS) * (ROWS // REGIONS)
    for start in starts:
        X = loci.genotypes(rng, 2500, WIDTH)
        z[start : start + WIDTH] = loci.locus(
            (X[:2000] - X[:2000].mean(axis=0)) / X[:2000].std(axis=0), rng, "none", 0
        ).z
        panels.append(X[2000:])
    typed = table.iloc[(starts[:, None] + np.arange(WIDTH)).ravel()]
    loci.write_bed(
        folder / "panel.bed", np.hstack(panels), typed["GENPOS"].to_numpy(), None, typed["CHROM"].astype(str)
    )
    table = table.assign(ID="v" + index.astype(str).astype(object), ALLELE0="G", ALLELE1="A", N=loci.PEOPLE, TEST="ADD")
    table.assign(BETA=(z / 100).round(7), SE=0.01).to_csv(
        folder / "study.gz", sep=" ", index=False, compression={"method": "gzip", "compresslevel": 1}
    )
    ends = table.iloc[starts][["CHROM", "GENPOS"]].assign(end=lambda own: own["GENPOS"] + 100 * (WIDTH - 1))
    ends.to_csv(folder / "regions.txt", sep=" ", index=False, header=False)


def _fit(folder: Path, checkpoint: str) -> dict[str, object]:
    files = {"panel": folder / "panel.bed", "regions": folder / "regions.txt", "checkpoint": folder / checkpoint}
    result, seconds = timed(ss.finemap, folder / "study.gz", **files, seed=0)
    return {"seconds": seconds, "trusted": result.table()["trusted"].sum(), "pip": result.summary()["pip"]}


def _killed(folder: Path) -> int:
    """Run the command until half of the regions are in its checkpoint, and count them."""
    flags = "finemap study.gz --panel panel.bed --regions regions.txt --checkpoint killed --seed 0 --progress"
    with subprocess.Popen([sys.executable, "-m", "stanspike", *flags.split()], cwd=folder) as process:
        while len(list(folder.glob("killed/region-*"))) < REGIONS // 2 and process.poll() is None:
            time.sleep(0.1)
        process.kill()
    return len(list(folder.glob("killed/region-*")))


def run() -> str:
    with tempfile.TemporaryDirectory() as name:
        _write_study(folder := Path(name))
        whole, kept = in_new_process(_fit, folder, "whole"), _killed(folder)
        resumed = in_new_process(_fit, folder, "killed")
    return f"""One region of 5,000 variants from z-scores and their correlation matrix, credible sets included, with \
default settings. `susie_rss` has L = 10 and one core.

{markdown(_large_regions())}

From a gzipped file of {ROWS:,} rows and a .bed panel of 500, {REGIONS} regions of {WIDTH:,} variants take \
{whole["seconds"]:.0f} s and {whole["peak"]:,.0f} MB on both cores; {whole["trusted"]} are trusted. \
Killed after {kept} regions, the run resumes in {resumed["seconds"]:.0f} s \
(with the same result: {whole["pip"].equals(resumed["pip"])})."""
