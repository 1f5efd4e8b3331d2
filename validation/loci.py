"""Simulated studies of a locus, on real genotypes, and their score."""

import functools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from . import datasets


class Locus(NamedTuple):
    z: np.ndarray
    correlation: np.ndarray
    effects: set[int]


PEOPLE = 200_000


def genotypes(rng: np.random.Generator, n: int, p: int) -> np.ndarray:
    """Each haplotype copies one of eight founders, changes founder now and then, and has a few mutations."""
    founders = rng.permuted(np.arange(8)[:, None] < rng.integers(2, 7, p), axis=0)
    stretch = np.cumsum(rng.random((2 * n, p)) < 0.02, axis=1)
    copied = np.take_along_axis(rng.integers(8, size=(2 * n, stretch.max() + 1)), stretch, axis=1)
    haplotypes = founders[copied, np.arange(p)] ^ (rng.random((2 * n, p)) < 0.004)
    return haplotypes.reshape(n, 2, p).sum(axis=1, dtype=np.int8)


def write_bed(path: Path, X: np.ndarray, positions: np.ndarray, y: Any = None, chromosomes: Any = "1") -> None:
    """Variants rs0, rs1, … count the allele A, against G."""
    from bed_reader import to_bed

    n, p = X.shape
    variants = {
        "sid": [f"rs{j}" for j in range(p)],
        "bp_position": positions,
        "chromosome": np.broadcast_to(chromosomes, p),
    }
    people = {"iid": [f"id{i}" for i in range(n)], "pheno": ["-9"] * n if y is None else list(map(str, y))}
    to_bed(path, X, variants | people | {"allele_1": ["A"] * p, "allele_2": ["G"] * p})


@functools.cache
def population() -> np.ndarray:
    """Common variants among 300 of n3finemapping's, standardized. Its 574 rows stand for a whole population."""
    X = genotypes(np.random.default_rng(0), 574, 200)  # for a clone without the public data
    X = datasets.regression("n3finemapping")[0].to_numpy()[:, 300:600] if datasets.DATA.is_dir() else X
    X = X[:, X.std(axis=0) > 0.25]
    return (X - X.mean(axis=0)) / X.std(axis=0)


def locus(X: np.ndarray, rng: np.random.Generator, fault: str, panel: int) -> Locus:
    """One to three effects with z from 6 to 25, in two equal cohorts.

    The ``fault`` is "none"; "panel", for correlations from that many other people; "flip", for those and a wrong allele
    near the top; or "half", for 30% of the variants typed in one cohort only.
    """
    rows, p = X.shape
    effects = rng.choice(p, rng.integers(1, 4), replace=False)
    signal = X[:, effects] @ (rng.uniform(6, 25, len(effects)) * rng.choice([-1, 1], len(effects))) / np.sqrt(2 * rows)
    cohorts = (signal + rng.normal(size=(2, rows))) @ X / np.sqrt(rows)
    z = cohorts.sum(axis=0) / np.sqrt(2)
    if fault == "flip":
        z[rng.choice([j for j in np.argsort(-np.abs(z)) if j not in effects][:10])] *= -1
    if fault == "half":
        z = np.where(rng.random(p) < 0.3, cohorts[0], z)
    with np.errstate(invalid="ignore", divide="ignore"):
        sample = X[rng.integers(rows, size=panel)] if fault in ("panel", "flip") else X
        return Locus(z, np.corrcoef(sample.T), set(effects.tolist()))


def score(sets: list[list[list[int]]], truths: list[set[int]]) -> dict[str, float]:
    """Coverage is the share of sets that hold an effect, and power the share of effects that some set holds."""
    pairs = [(set(members), truth) for own, truth in zip(sets, truths, strict=True) for members in own]
    found = sum(len(truth & set().union(*own)) for own, truth in zip(sets, truths, strict=True))
    return {
        "sets": len(pairs),
        "coverage": np.mean([bool(members & truth) for members, truth in pairs]),
        "power": found / sum(map(len, truths)),
        "median size": np.median([len(members) for members, _ in pairs]),
        "mean size": np.mean([len(members) for members, _ in pairs]),
    }


def positions(sets: list[list[str]]) -> list[list[int]]:
    return [[int(name[1:]) for name in members] for members in sets]
