"""From the nodes' regressions to one graph. After Ctrl-C some nodes are *lacking*: they were never run."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...checks.links.case import LIKELY
from ...results.graph import Graph
from ...results.verdict import Verdict
from ...runtime.compiled import Array
from ...runtime.errors import listing
from ...specification.compatibility import VARIATIONAL
from .nodes import DRAWS_KEPT, Job, Node

_NOT_RUN = "The run was interrupted before this node."
_LEAST_NOISE = 1e-9  # of a node's variance, as partial correlations divide by its noise


class _Estimates(NamedTuple):
    """Partial correlations, each as one node's regression has it."""

    nodes: Array
    neighbours: Array
    values: Array


def combine(found: list[Node | None], job: Job, rule: str, notes: list[str], temperature: float) -> Graph:
    """The graph, not yet checked. ``found`` has None for a node that is lacking."""
    lacking = np.array([node is None for node in found])
    directed = _probabilities(found, lacking)
    nodes = []
    for index, node in enumerate(found):
        if node is None:
            node = _stand_in(job, index, np.flatnonzero(directed[index] > LIKELY))
        nodes.append(node)
    noise = np.array([node.noise for node in nodes])
    pairs, pair_draws = _pair_draws(nodes, noise, lacking)
    info = {
        "n": job.n,
        "seed": job.settings.seed,
        "family": job.family,
        "chains": job.settings.chains,
        "temperature": temperature,
    }
    verdict = Verdict(
        method=job.method,
        doubts=_doubts(nodes, job.names, lacking),
        notes=notes,
        finished=not lacking.any(),
        approximate=job.method in VARIATIONAL,
        info=info,
    )
    return Graph.build(
        _verdict=verdict,
        _names=job.names,
        _rule=rule,
        _directed=directed,
        _partial=_mean_correlations(nodes, noise, lacking),
        _noise=noise,
        _mcse=np.array([node.mcse for node in nodes]),
        _reasons=[str(node.doubt) for node in nodes],
        _pairs=pairs,
        _pair_draws=pair_draws,
    )


def _probabilities(found: list[Node | None], lacking: Array) -> Array:
    """Each node's probabilities for the others. One that is lacking takes their word, and NaN where there is none."""
    directed = np.full((len(found), len(found)), np.nan, np.float32)
    for index, node in enumerate(found):
        if node is not None:
            directed[index] = node.pip
    absent = np.flatnonzero(lacking)
    directed[absent] = directed[:, absent].T
    directed[absent, absent] = 0
    return directed


def _stand_in(job: Job, node: int, neighbours: Array) -> Node:
    """For a node that is lacking. Its neighbours' estimates need its noise, which is taken as what they leave of it."""
    if job.family == "gaussian":
        gram = job.matrix
        slopes = np.linalg.lstsq(gram[np.ix_(neighbours, neighbours)], gram[node, neighbours])[0]
        left = max(gram[node, node] - slopes @ gram[node, neighbours], _LEAST_NOISE * gram[node, node])
        noise = left * job.scale[node] ** 2 / job.n
    else:
        noise = job.matrix[:, node].var()
    return Node.without_edges(len(job.names), noise)._replace(mcse=np.nan, doubt=_NOT_RUN)


def _as_correlations(columns: list[Array], coefficients: list[Array], noise: Array) -> _Estimates:
    """Node i's coefficient for j, times σ_j / σ_i, is its estimate of their partial correlation."""
    nodes = np.repeat(np.arange(len(columns)), [len(own) for own in columns])
    neighbours = np.concatenate(columns).astype(np.int64)
    values = np.concatenate(coefficients) * np.sqrt(noise[neighbours] / noise[nodes])
    return _Estimates(nodes, neighbours, np.clip(values, -1, 1))


def _mean_correlations(nodes: list[Node], noise: Array, lacking: Array) -> sparse.csr_array:
    """The symmetric matrix of partial correlations: the mean of each pair's two estimates, or the only one."""
    means = _as_correlations([node.mean_columns for node in nodes], [node.mean_values for node in nodes], noise)
    shares = np.where(lacking[means.neighbours], means.values, means.values / 2)
    one_sided = sparse.csr_array((shares, (means.nodes, means.neighbours)), shape=(len(nodes), len(nodes)))
    return sparse.csr_array(one_sided + one_sided.T)


def _pair_draws(nodes: list[Node], noise: Array, lacking: Array) -> tuple[Array, sparse.csr_array]:
    """The pairs i < j that any draw links, as i·p + j; and a column of partial correlations for each.

    A column has i's draws and then j's. If one end is lacking, the other's draws serve for both.
    """
    drawn = _as_correlations([node.draw_columns for node in nodes], [node.draw_values for node in nodes], noise)
    draws = np.concatenate([node.draw_rows for node in nodes]).astype(np.int64)
    alone = lacking[drawn.neighbours]
    ends = np.append(drawn.nodes, drawn.neighbours[alone])
    other_ends = np.append(drawn.neighbours, drawn.nodes[alone])
    values = np.append(drawn.values, drawn.values[alone]).astype(np.float32)
    draws = np.append(draws, draws[alone])
    draws[ends > other_ends] += DRAWS_KEPT
    codes = np.minimum(ends, other_ends) * len(nodes) + np.maximum(ends, other_ends)
    pairs, columns = np.unique(codes, return_inverse=True)
    return pairs, sparse.csr_array((values, (draws, columns)), shape=(2 * DRAWS_KEPT, len(pairs)))


def _doubts(nodes: list[Node], names: list[Any], lacking: Array) -> list[str]:
    """Why the graph has not converged, if it has not. Only the first node's reason is quoted, to keep it short."""
    doubts = []
    if lacking.any():
        doubts.append(
            f"The run was interrupted after {(~lacking).sum()} of {len(nodes)} nodes. An edge with one finished end "
            "rests on that end's regression, and one with none is NaN."
        )
    failed = [index for index, node in enumerate(nodes) if node.doubt and not lacking[index]]
    if failed:
        first = failed[0]
        doubts.append(
            f"{len(failed)} of {len(nodes)} nodes did not converge: {listing(names[index] for index in failed)}. "
            f"For {names[first]!r}: {nodes[first].doubt}"
        )
    return doubts
