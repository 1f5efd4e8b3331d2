"""Describe a graph's run for its checkpoint, so that only the same call on the same data resumes it.

The description is part of the checkpoint's format: after any change to it, older checkpoints would be refused.
"""

import hashlib
from dataclasses import asdict
from typing import Any

import numpy as np

from ...core.priors import Prior
from ...frames.dataset import Dataset, dense_columns
from .request import Request

#: The arguments that are recorded just as the user gave them.
_AS_GIVEN = ("normal_scores", "intercept", "standardize", "chains", "draws", "tolerance", "max_steps", "temperature")
_COLUMNS_AT_ONCE = 256  # that are made dense to be hashed


def describe_run(
    data: Dataset, n: float | None, prior: Prior, asked: Request, arguments: dict[str, Any]
) -> dict[str, Any]:
    """All that a node's result depends on, but for the seed. ``arguments`` are those of ``graph``, by name."""
    return {
        "data": _table_digest(data),
        "n": n,
        "family": asked.family,
        "method": asked.method,
        "prior": asdict(prior),
        **{name: arguments[name] for name in _AS_GIVEN},
        "clusters": _vector_digest(data, "clusters"),
        "time": _vector_digest(data, "time"),
        **asked.engine_options(),
    }


def _table_digest(data: Dataset) -> str:
    """A hash of the names and the values, which is the same whether the table is dense or sparse."""
    p = data.values.shape[1]
    digest = hashlib.sha256(repr(data.schema.names).encode())
    for columns in np.array_split(np.arange(p), 1 + p // _COLUMNS_AT_ONCE):
        digest.update(dense_columns(data.values, columns).tobytes())
    return digest.hexdigest()


def _vector_digest(data: Dataset, name: str) -> str | None:
    """A hash of the labels or the times. None if they were not given, which matches a manifest that lacks the key."""
    if name not in data.vectors:
        return None
    text = "\0".join(map(str, data.vectors[name]))
    return hashlib.sha256(text.encode()).hexdigest()
