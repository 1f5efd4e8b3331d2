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
_MOST_EDGES = 100_000  # their draws are dense: 512 doubles for each make 400 MB
_FEWEST_DRAWS = 8  # in a chain. With more chains than that allows, they are joined


def chosen_pairs(edges: Any, names: list[Name], probability: Array) -> tuple[Array, Array]:
    """The positions of sources and of targets: those asked for, or the most probable."""
    if edges is None:
        return _most_probable(probability)
    place = {name: k for k, name in enumerate(names)}
    found = [_located(pair, place) for pair in _as_pairs(edges)]
    if len(found) > _MOST_EDGES:
        raise InputError(f"edges has {len(found):,} pairs; ask for at most {_MOST_EDGES:,} at a time.")
    sources, targets = np.array(found, dtype=int).reshape(-1, 2).T
    return sources, targets


def _most_probable(probability: Array) -> tuple[Array, Array]:
    """As many pairs i < j as an export holds, the most probable first."""
    p = len(probability)
    # Known pairs score from 1 to 2, those that an interrupted run left unknown 0.5, and the lower triangle 0.
    score = np.nan_to_num(np.triu(probability + 1, 1), nan=0.5).ravel()
    count = min(arviz_export.EXPORTED, p * (p - 1) // 2)
    top = np.sort(np.argpartition(-score, count - 1)[:count])
    return np.divmod(top[np.argsort(-score[top], kind="stable")], p)


def _as_pairs(edges: Any) -> Any:
    """Something to loop over. What is no list at all becomes one entry, which ``_located`` then refuses."""
    if isinstance(edges, pd.DataFrame) and set(ENDS) <= set(edges.columns):
        return zip(edges["source"], edges["target"], strict=True)
    if isinstance(edges, str) or not np.iterable(edges):
        return [edges]
    return edges


def _located(pair: Any, place: dict[Name, int]) -> list[int]:
    """The positions of a pair's two nodes."""
    if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2 or pair[0] == pair[1]:
        raise InputError(f"edges must be a table from edges(), or a list of pairs of two nodes, not {pair!r}.")
    ends = [clean_name(name) for name in pair]
    for name in ends:
        if name not in place:
            raise InputError(f"edges names {name!r}, which is not a node.{suggestion(name, list(place))}")
    return [place[name] for name in ends]


def by_end(stored: sparse.csr_array, keys: Array, p: int, i: Array, j: Array, chains: int) -> Array:
    """The draws of the edges from ``i`` to ``j``, as (chain, draw, edge, end).

    ``stored`` has a column for each of the ``keys``; other pairs are 0 in every draw. The first half of its rows is
    from each pair's earlier node, chain after chain, and the second half from its later one.
    """
    wanted = np.minimum(i, j) * p + np.maximum(i, j)
    values = np.zeros((stored.shape[0], len(i)))
    kept = np.isin(wanted, keys)
    if kept.any():
        values[:, kept] = stored[:, np.searchsorted(keys, wanted[kept])].toarray()
    values = np.stack(np.split(values, 2), axis=-1)
    backwards = i > j
    values[:, backwards] = values[:, backwards, ::-1]
    return _by_chain(values, chains)


def _by_chain(values: Array, chains: int) -> Array:
    """Cut draws that lie chain after chain into chains of one length."""
    chains = min(chains, len(values) // _FEWEST_DRAWS)
    starts = np.arange(chains) * len(values) // chains
    steps = np.arange(len(values) // chains)
    if len(values) % chains:  # the draw at a boundary could be either chain's
        steps = steps[1:-1]
    return values[starts[:, None] + steps]


def table(values: Array, sources: list[Name], targets: list[Name]) -> pd.DataFrame:
    """The array from ``by_end`` with a row for each end, chain and draw, and a column for each edge."""
    chains, draws, edges, _ = values.shape
    index = pd.MultiIndex.from_product([ENDS, range(chains), range(draws)], names=["end", "chain", "draw"])
    columns = pd.MultiIndex.from_arrays([sources, targets], names=ENDS)
    return pd.DataFrame(np.moveaxis(values, -1, 0).reshape(len(index), edges), index, columns)


def to_arviz(values: Array, sources: list[Name], targets: list[Name], verdict: Verdict, p: int, dimension: str) -> Any:
    """The array from ``by_end`` for ArviZ, from a graph of ``p`` nodes."""
    axes = (*arviz_export.SAMPLED, "column", "end")
    posterior: arviz_export.Group = {
        "partial_correlation": (axes, values),
        "included": (axes, (np.abs(values) > 0).astype(np.int8)),
    }
    coordinates = {"column": [f"{a} – {b}" for a, b in zip(sources, targets, strict=True)], "end": ENDS}
    pairs = p * (p - 1) // 2
    more = "to_arviz(edges=…) exports others"
    return arviz_export.to_arviz({"posterior": posterior}, coordinates, verdict, pairs, dimension, more)
