"""From the nodes' regressions to one graph."""

from typing import Any

import numpy as np
from scipy import sparse

from ...results.graph import Graph
from ...results.verdict import Verdict
from ...runtime.compiled import Array
from ...runtime.errors import listing
from ...specification.compatibility import VARIATIONAL
from .nodes import DRAWS_KEPT, Job, Node

_NOT_RUN = "The run was interrupted before this node."


def _stand_in(job: Job, node: int, neighbours: Array) -> Node:
    """For a node that was not run. Its noise is what its known neighbours leave."""
    if job.family == "gaussian":
        gram = job.matrix
        slopes = np.linalg.lstsq(gram[np.ix_(neighbours, neighbours)], gram[node, neighbours])[0]
        left = max(gram[node, node] - slopes @ gram[node, neighbours], 1e-9 * gram[node, node])
        noise = left * job.scale[node] ** 2 / job.n
    else:
        noise = job.matrix[:, node].var()
    return Node.without_edges(len(job.names), noise or 1.0)._replace(mcse=np.nan, doubt=_NOT_RUN)


def _probabilities(nodes: list[Node | None]) -> Array:
    """By node. One that was not run takes the others' word, and NaN where there is none."""
    directed = np.array([np.full(len(nodes), np.nan, np.float32) if own is None else own.pip for own in nodes])
    lacking = np.flatnonzero([own is None for own in nodes])
    directed[lacking] = directed[:, lacking].T
    directed[lacking, lacking] = 0
    return directed


def _doubts(nodes: list[Node], names: list[Any], lacking: Array) -> list[str]:
    failed = [k for k, own in enumerate(nodes) if own.doubt and not lacking[k]]
    doubts = [
        f"{len(failed)} of {len(nodes)} nodes did not converge: {listing(names[k] for k in failed)}. "
        f"For {names[k]!r}: {nodes[k].doubt}"
        for k in failed[:1]
    ]
    interrupted = (
        f"The run was interrupted after {(~lacking).sum()} of {len(nodes)} nodes. An edge with one finished end rests "
        "on that end's regression, and one with none is NaN."
    )
    return [interrupted] * bool(lacking.any()) + doubts


def combine(found: list[Node | None], job: Job, rule: str, notes: list[str], info: dict[str, Any]) -> Graph:
    """Node i's coefficient for j, times σ_j / σ_i, is its estimate of their partial correlation."""
    directed, lacking = _probabilities(found), np.array([own is None for own in found])
    nodes = [own or _stand_in(job, k, np.flatnonzero(directed[k] > 0.5)) for k, own in enumerate(found)]
    p, noise = len(nodes), np.array([node.noise for node in nodes])

    def correlations(columns: list[Array], values: list[Array]) -> tuple[Array, Array, Array]:
        i, j = np.repeat(np.arange(p), [len(own) for own in columns]), np.concatenate(columns).astype(np.int64)
        return i, j, np.clip(np.concatenate(values) * np.sqrt(noise[j] / noise[i]), -1, 1)

    i, j, values = correlations([node.mean_columns for node in nodes], [node.mean_values for node in nodes])
    mean = sparse.csr_array((values / (2 - lacking[j]), (i, j)), shape=(p, p))
    i, j, values = correlations([node.draw_columns for node in nodes], [node.draw_values for node in nodes])
    rows, alone = np.concatenate([node.draw_rows for node in nodes]), lacking[j]
    i, j = np.append(i, j[alone]), np.append(j, i[alone])
    rows, values = np.append(rows, rows[alone]) + DRAWS_KEPT * (i > j), np.append(values, values[alone])
    pairs, which = np.unique(np.minimum(i, j) * p + np.maximum(i, j), return_inverse=True)
    verdict = Verdict(
        job.method, _doubts(nodes, job.names, lacking), notes, not lacking.any(), job.method in VARIATIONAL, info
    )
    return Graph.build(
        _verdict=verdict,
        _names=job.names,
        _rule=rule,
        _directed=directed,
        _partial=sparse.csr_array(mean + mean.T),
        _noise=noise,
        _mcse=np.array([node.mcse for node in nodes]),
        _reasons=[str(node.doubt) for node in nodes],
        _pairs=pairs,
        _pair_draws=sparse.csr_array((values.astype(np.float32), (rows, which)), shape=(2 * DRAWS_KEPT, len(pairs))),
    )
