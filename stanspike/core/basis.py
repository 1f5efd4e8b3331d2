"""Give each term columns that depend on the space that it spans, and not on how it was coded.

A term of rank r gets r orthogonal columns with x'x = n/r. The independent slab on those is the same for any basis of
the space, and expects the term to explain the variance σ²v, whatever r is. The g slab is unchanged by it.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..runtime.compiled import Array
from .design import Design

_RANK = 1e-8  # a direction this short, beside the columns as given, is rounding error


class Basis(NamedTuple):
    values: Array  # (n, columns), term after term
    starts: Array
    weights: sparse.csr_array  # each column as a combination of the design's


def _whitening(design: Design, members: Array, known: Array) -> tuple[Array, Array]:
    """The weights of a term's new columns on its ``members``, and on the ``known`` columns that it is freed from."""
    root = design.columns.row_gain if len(design.columns.row_gain) else 1.0
    lengths = np.sqrt(design.diagonal[members])
    own = design.take(members).T / lengths
    shared = np.linalg.lstsq((known * root).T, own)[0] if len(known) else np.empty((0, len(members)))
    _, sizes, axes = np.linalg.svd(np.linalg.qr(own - (known * root).T @ shared, "r"), full_matrices=False)
    kept = sizes > _RANK
    weights = axes[kept] / sizes[kept, None] * np.sqrt(design.n / max(int(kept.sum()), 1))
    return weights / lengths, -weights @ shared.T


def term_basis(design: Design, members: list[Array], margins: list[list[int]]) -> Basis:
    """Each term is first made orthogonal to its ``margins``, which are earlier terms. A lone column stays as it is."""
    members = [own[design.usable[own]] for own in members]
    values, starts = np.empty((sum(map(len, members)), design.rows)), [0]
    parts: list[tuple[Array, Array]] = []  # for each term, some of the design's columns and its weights on them
    for own, margin in zip(members, margins, strict=True):
        columns, weights = own, np.eye(len(own))
        block = design.take(own, weighted=False)
        if len(own) > 1 or (len(own) and margin):
            known = np.vstack([values[:0], *(values[starts[a] : starts[a + 1]] for a in margin)])
            weights, borrowed = _whitening(design, own, known)
            block = weights @ block + borrowed @ known
            shares = np.split(borrowed, np.cumsum([len(parts[a][1]) for a in margin]), axis=1)
            columns = np.concatenate([own, *(parts[a][0] for a in margin)])
            weights = np.hstack([weights, *(share @ parts[a][1] for a, share in zip(margin, shares, strict=False))])
        values[starts[-1] : starts[-1] + len(block)] = block
        starts.append(starts[-1] + len(block))
        parts.append((columns, weights))
    rows = np.arange(starts[-1]).repeat(np.repeat([len(own) for own, _ in parts], np.diff(starts)))
    columns = np.concatenate([np.tile(own, len(weights)) for own, weights in parts])
    entries = np.concatenate([weights.ravel() for _, weights in parts])
    matrix = sparse.csr_array((entries, (rows, columns)), shape=(starts[-1], design.p))
    return Basis(values[: starts[-1]].T, np.array(starts), matrix)
