"""Simulated studies of a locus, on real genotypes, and their score."""

import functools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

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


def _stars(rng: np.random.Generator) -> np.ndarray:
    """Blocks of twelve noisy copies of one founder, unrelated to each other."""
    founders = (rng.random((2, 2000, 10)) < rng.uniform(0.1, 0.5, 10)).repeat(12, axis=2)
    return (founders ^ (rng.random(founders.shape) < rng.uniform(0.003, 0.08, 120))).sum(axis=0)


def _decaying(rng: np.random.Generator, correlation: float) -> np.ndarray:
    """Alleles cut from a series, so that correlation falls with distance."""
    series = rng.normal(size=(2, 2000, 150))
    for j in range(1, 150):
        series[..., j] = correlation * series[..., j - 1] + np.sqrt(1 - correlation**2) * series[..., j]
    return (series < stats.norm.ppf(rng.uniform(0.1, 0.5, 150))).sum(axis=0)


PATTERNS = {
    "real": lambda _: population(),
    "stars": _stars,
    "slow decay": lambda rng: _decaying(rng, 0.98),
    "fast decay": lambda rng: _decaying(rng, 0.7),
    "haplotypes": lambda rng: genotypes(rng, 2000, 150),
}


def _linear_scores(X: np.ndarray, rng: np.random.Generator, signal: np.ndarray, copies: int) -> np.ndarray:
    """t statistics, when each row of X stands for ``copies`` people and the noise has variance 1."""
    n = len(X) * copies
    means = signal + rng.normal(size=len(X)) / np.sqrt(copies)
    within = rng.chisquare(n - len(X))
    r = X.T @ means / len(X) / np.sqrt(means.var() + within / n)
    return r * np.sqrt((n - 2) / (1 - r**2))


def _wald_scores(X: np.ndarray, rng: np.random.Generator, log_odds: np.ndarray, copies: int) -> np.ndarray:
    """Each variant's z in its own logistic regression, by Newton's method."""
    cases = rng.binomial(copies, special.expit(log_odds))[:, None]
    level = np.full(X.shape[1], special.logit(cases.mean() / copies))
    slope = np.zeros(X.shape[1])
    for _ in range(12):
        risk = special.expit(level + slope * X)
        weights = copies * risk * (1 - risk)
        residuals = cases - copies * risk
        centre = (weights * X).sum(axis=0) / weights.sum(axis=0)
        information = (weights * (X - centre) ** 2).sum(axis=0)
        step = np.clip((residuals * (X - centre)).sum(axis=0) / information, -0.5, 0.5)
        level += residuals.sum(axis=0) / weights.sum(axis=0) - step * centre
        slope += step
    return slope * np.sqrt(information)


STRENGTHS = ["z of 25 to 100", "30% of the trait", "odds ratio of 2 to 8"]


def strong_locus(rng: np.random.Generator, pattern: str, strength: str, fault: str) -> tuple[Locus, int]:
    """One strong effect, half the time with a second of a quarter its size; and the study's size.

    The ``fault`` is "none"; "panel", for correlations from 2,000 other people; or "flip" or "panel and flip", which
    have a wrong allele near the top.
    """
    X = stats.zscore(PATTERNS[pattern](rng))
    effects = rng.choice(X.shape[1], rng.integers(1, 3), replace=False)
    signal = X[:, effects] @ (np.array([1, 0.25])[: len(effects)] * rng.choice([-1, 1], len(effects)))
    if strength == "z of 25 to 100":
        copies = 100_000 // len(X)
        z = _linear_scores(X, rng, signal * rng.uniform(25, 100) / np.sqrt(copies * len(X)), copies)
    elif strength == "30% of the trait":
        copies = 6000 // len(X)
        z = _linear_scores(X, rng, signal * np.sqrt(0.3 / 0.7), copies)
    else:
        copies = 20_000 // len(X)
        per_allele = np.log(rng.uniform(2, 8)) / (np.ptp(X[:, effects[0]]) / 2)
        z = _wald_scores(X, rng, rng.uniform(-2.5, 0) + signal * per_allele, copies)
    if "flip" in fault:
        z[rng.choice([j for j in np.argsort(-np.abs(z)) if j not in effects][:10])] *= -1
    sample = X[rng.integers(len(X), size=2000)] if "panel" in fault else X
    return Locus(z, np.corrcoef(sample.T), set(effects.tolist())), copies * len(X)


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
