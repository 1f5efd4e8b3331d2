"""Simulated graphs whose rows break the plain model, in sizes and shapes that vary from one data set to the next."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from . import datasets

Rng = np.random.Generator


@dataclass
class Network:
    Z: pd.DataFrame  # any columns after the nodes are labels or dates
    truth: np.ndarray
    remedy: dict[str, Any]  # "Z" in it replaces the data
    advice: str  # what a warning should name


def _gaussian(rng: Rng, rows: tuple[int, int] = (150, 500), spare: int = 0) -> tuple[np.ndarray, np.ndarray]:
    n, p = int(rng.integers(*rows)), int(rng.integers(15, 41))
    Z, precision = datasets.graph(rng, rng.choice(["random", "band", "hub"]), n + spare, p)
    return Z, precision != 0


def _framed(Z: np.ndarray, **others: Any) -> pd.DataFrame:
    return pd.DataFrame(Z).add_prefix("x").assign(**others)


def _remembering(Z: np.ndarray, memories: np.ndarray) -> np.ndarray:
    return np.column_stack([lfilter([1], [1, -rho], own) for rho, own in zip(memories, Z.T, strict=True)])


def series(rng: Rng) -> Network:
    Z, truth = _gaussian(rng, spare=50)
    Z = _remembering(Z, np.full(len(truth), rng.uniform(0.3, 0.9)))[50:]
    return Network(_framed(Z), truth, {"time": np.arange(len(Z))}, "time=")


def mixed_series(rng: Rng) -> Network:
    """Each column has a memory of its own. The rows are shuffled, with gaps, and a column has their dates."""
    Z, truth = _gaussian(rng, spare=50)
    Z = _remembering(Z, rng.uniform(0, 0.95, len(truth)))[50:]
    table = _framed(Z, day=pd.date_range("2020", periods=len(Z))).sample(frac=0.95, random_state=rng)
    return Network(table, truth, {"time": "day"}, "time='day'")


def random_walks(rng: Rng) -> Network:
    Z, truth = _gaussian(rng)
    return Network(_framed(Z.cumsum(axis=0)), truth, {"time": np.arange(len(Z))}, "time=")


def _grouped(rng: Rng, count: int, size: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    Z, truth = _gaussian(rng, (int(count * size), int(count * size) + 1), spare=200)
    labels = np.sort(rng.integers(count, size=len(Z) - 200))
    return Z[200:] + rng.uniform(0.3, 1.2, len(truth)) * Z[labels], truth, labels


def grouped_rows(rng: Rng) -> Network:
    """In order, with no label in the table."""
    Z, truth, labels = _grouped(rng, rng.integers(15, 60), rng.uniform(8, 20))
    return Network(_framed(Z), truth, {"clusters": labels}, "clusters=")


def labelled_clusters(rng: Rng) -> Network:
    """Shuffled, with two more columns that are constant within a cluster."""
    Z, truth, labels = _grouped(rng, rng.integers(110, 200), rng.uniform(5, 12))
    table = _framed(np.column_stack([Z, rng.normal(size=(200, 2))[labels]]), site_id=labels.astype(str))
    table["site_id"] = "s" + table["site_id"]
    return Network(table.sample(frac=1, random_state=rng), np.pad(truth, (0, 2)), {"clusters": "site_id"}, "clusters=")


def wild_rows(rng: Rng) -> Network:
    """Multivariate t: a row's columns share its spread."""
    (Z, truth), df = _gaussian(rng), rng.uniform(3, 6)
    Z /= np.sqrt(rng.chisquare(df, (len(Z), 1)) / df)
    return Network(_framed(Z), truth, {"normal_scores": True, "temperature": "auto"}, "temperature='auto'")


def heavy_tails(rng: Rng) -> Network:
    """Each column is an increasing function of a normal one: skewed, or heavy on both sides."""
    Z, truth = _gaussian(rng)
    Z = np.exp(rng.uniform(1, 1.6) * Z) if rng.random() < 0.5 else np.sinh(rng.uniform(1.5, 2) * Z)
    return Network(_framed(Z), truth, {"normal_scores": True}, "normal_scores=True")


def sparse_counts(rng: Rng) -> Network:
    """In half of the data sets, some pairs of columns share events."""
    n, p, rate = int(rng.integers(60, 300)), int(rng.integers(15, 41)), rng.uniform(0.02, 0.1)
    Z, truth = rng.poisson(rate, (n, p)), np.zeros((p, p), bool)
    for j in range(0, p // 2 * (rng.random() < 0.5), 2):
        Z[:, j : j + 2] += rng.poisson(0.08, (n, 1))
        truth[j, j + 1] = True
    return Network(_framed(Z), truth, {"Z": _framed(Z > 0), "family": "binomial"}, "family='binomial'")


CASES: list[Callable[[Rng], Network]] = [
    series,
    mixed_series,
    random_walks,
    grouped_rows,
    labelled_clusters,
    wild_rows,
    heavy_tails,
    sparse_counts,
]


def clean(rng: Rng, n: int) -> Network:
    """Normal rows. A quarter of the tables are sorted by a column, and half have a label that means nothing."""
    Z, truth = _gaussian(rng, (n, n + 1))
    Z = Z[np.argsort(Z[:, 0])] if rng.random() < 0.25 else Z
    labels = {"kind": rng.choice(list("abc"), n)} if rng.random() < 0.5 else {}
    return Network(_framed(Z, **labels), truth, {}, "")


def errors(graph: Any, truth: np.ndarray) -> tuple[int, int]:
    """The false and the true ones among ``edges(0.1)``, of those between the simulated nodes."""
    edges = graph.edges(0.1)
    i, j = (graph.nodes.index.get_indexer(edges[end]) for end in ("source", "target"))
    inside = j < len(truth)
    return int((~truth[i[inside], j[inside]]).sum()), int(truth[i[inside], j[inside]].sum())
