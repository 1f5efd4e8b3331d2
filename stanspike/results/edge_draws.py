"""The draws that a graph keeps of its edges."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..frames.labels import Name, clean_name
from ..runtime.compiled import Array
from ..runtime.errors import InputError, suggestion
from . import arviz_export
from .verdict import Verdict

ENDS = ["source", "target"]
_MOST_EDGES = 100_000


def chosen_pairs(edges: Any, names: list[Name], probability: Array) -> tuple[Array, Array]:
    """Sources and targets: those asked for, or the most probable."""
    if edges is None:
        flat = np.nan_to_num(np.triu(probability + 1, 1), nan=0.5).ravel()
        count = min(arviz_export.EXPORTED, len(names) * (len(names) - 1) // 2)
        top = np.sort(np.argpartition(-flat, count - 1)[:count])
        return np.divmod(top[np.argsort(-flat[top], kind="stable")], len(names))
    if isinstance(edges, pd.DataFrame) and set(ENDS) <= set(edges.columns):
        edges = zip(edges["source"], edges["target"], strict=True)
    place, found = {name: k for k, name in enumerate(names)}, []
    pairs: Any = [edges] if isinstance(edges, str) or not np.iterable(edges) else edges
    for pair in pairs:
        if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(f"edges must be a table from edges(), or a list of pairs of two nodes, not {pair!r}.")
        for name in (own for own in map(clean_name, pair) if own not in place):
            raise InputError(f"edges names {name!r}, which is not a node.{suggestion(name, names)}")
        found.append([place[clean_name(name)] for name in pair])
    if len(found) > _MOST_EDGES:
        raise InputError(f"edges has {len(found):,} pairs; ask for at most {_MOST_EDGES:,} at a time.")
    sources, targets = np.array(found, dtype=int).reshape(-1, 2).T
    return sources, targets


def by_end(stored: sparse.csr_array, keys: Array, p: int, i: Array, j: Array, chains: int) -> Array:
    """(chain, draw, edge, end). The first half of ``stored`` is from each pair's earlier node, chain after chain."""
    wanted, values = np.minimum(i, j) * p + np.maximum(i, j), np.zeros((stored.shape[0], len(i)))
    if (kept := np.isin(wanted, keys)).any():
        values[:, kept] = stored[:, np.searchsorted(keys, wanted[kept])].toarray()
    values = np.stack(np.split(values, 2), axis=-1)
    values[:, i > j] = values[:, i > j, ::-1]
    chains = min(chains, len(values) // 8)
    spare = int(len(values) % chains > 0)  # the draw at a boundary could be either chain's
    starts = np.arange(chains) * len(values) // chains + spare
    return values[starts[:, None] + np.arange(len(values) // chains - 2 * spare)]


def table(values: Array, sources: list[Name], targets: list[Name]) -> pd.DataFrame:
    chains, draws, edges, _ = values.shape
    index = pd.MultiIndex.from_product([ENDS, range(chains), range(draws)], names=["end", "chain", "draw"])
    columns = pd.MultiIndex.from_arrays([sources, targets], names=ENDS)
    return pd.DataFrame(np.moveaxis(values, -1, 0).reshape(len(index), edges), index, columns)


def to_arviz(values: Array, sources: list[Name], targets: list[Name], verdict: Verdict, p: int, dimension: str) -> Any:
    axes = ("chain", "draw", "column", "end")
    posterior: dict[str, Any] = {
        "partial_correlation": (axes, values),
        "included": (axes, (np.abs(values) > 0).astype(np.int8)),
    }
    coordinates = {"column": [f"{a} – {b}" for a, b in zip(sources, targets, strict=True)], "end": ENDS}
    return arviz_export.to_arviz(
        {"posterior": posterior}, coordinates, verdict, p * (p - 1) // 2, dimension, "to_arviz(edges=…) exports others"
    )
