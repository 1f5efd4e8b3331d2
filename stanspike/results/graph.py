"""The result of a graphical model."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..core.draws import Draws
from ..frames.labels import Name
from ..runtime.compiled import Array
from ..runtime.errors import check_choice
from ..runtime.files import PathLike, atomic_write
from . import edge_draws, plots, report, summaries
from .result import Result
from .verdict import Verdict

RULES: dict[str, Any] = {"mean": lambda a, b: (a + b) / 2, "and": np.minimum, "or": np.maximum}
_SMALLEST_EIGENVALUE = 1e-3  # of the precision scaled to a unit diagonal: safely above the error of its computation
_UNREMARKED_SHRINKAGE = 0.99  # a change of under 1% needs no note
_MOST_DENSE = 500  # nodes. All the eigenvalues cost p³, so a larger graph finds the one by Lanczos's method
_PRINTED = 10  # edges
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f]")


def _largest_eigenvalue(matrix: sparse.csr_array) -> float:
    """Of a symmetric matrix."""
    if not matrix.data.any():
        return 0.0
    if matrix.shape[0] <= _MOST_DENSE:
        return float(np.linalg.eigvalsh(matrix.toarray())[-1])
    from scipy.sparse.linalg import eigsh

    start = np.random.default_rng(0).standard_normal(matrix.shape[0])
    values, _ = eigsh(matrix, 1, which="LA", v0=start, tol=1e-5, ncv=60)
    return float(values[0])


def _shrinkage(partial: sparse.csr_array) -> float:
    """The largest c up to 1 for which I − c·partial, the precision on a unit diagonal, is safely positive definite."""
    largest = _largest_eigenvalue(partial)
    allowed = 1 - _SMALLEST_EIGENVALUE
    return allowed / largest if largest > allowed else 1.0


def _printable(name: Name) -> str:
    """The name, with an escape for each control character that XML cannot hold."""
    return _NOT_IN_XML.sub(lambda match: repr(match[0]).strip("'"), str(name))


@dataclass(repr=False, eq=False)
class Graph(Result):
    """Which variables depend on each other, given all the rest."""

    _saved_as = "Graph"

    _verdict: Verdict
    _names: list[Name]
    _rule: str
    _directed: Array  # row i holds node i's inclusion probabilities
    _partial: sparse.csr_array  # zero on the diagonal
    _noise: Array
    _mcse: Array
    _reasons: list[str]
    _pairs: Array  # i·p + j with i < j, sorted
    _pair_draws: sparse.csr_array  # (draws, pairs), of the partial correlation: half from each end
    _shrinkage: float = 1.0

    @classmethod
    def build(cls, *fields: Any, **named: Any) -> "Graph":
        """Separate regressions need not fit together; if they do not, the precision's off-diagonal is shrunk evenly."""
        graph = cls(*fields, **named)
        graph._shrinkage = _shrinkage(graph._partial)
        if graph._shrinkage < _UNREMARKED_SHRINKAGE:
            graph._verdict.notes.append(
                f"To make the precision positive definite, its off-diagonal entries were "
                f"multiplied by {graph._shrinkage:.3f}. The partial correlations were not."
            )
        return graph

    def _frame(self, values: Array) -> pd.DataFrame:
        """A (p, p) array with its labels, and with NaN for the nodes that an interrupted run did not reach."""
        if not self.finished:
            values = np.where(np.isnan(self._directed), np.nan, values)
        return pd.DataFrame(values, pd.Index(self._names), pd.Index(self._names), copy=False)

    def probabilities(self, rule: str) -> pd.DataFrame:
        """Edge probabilities as the ``"mean"``, the smaller (``"and"``) or the larger (``"or"``) of the two nodes'."""
        combine = RULES[check_choice("rule", rule, RULES)]
        return self._frame(combine(self._directed, self._directed.T).astype(float))

    @property
    def edge_probability(self) -> pd.DataFrame:
        """Symmetric, with a zero diagonal, under the rule given to ``graph``."""
        return self.probabilities(self._rule)

    @property
    def partial_correlation(self) -> pd.DataFrame:
        """Posterior means, averaged over each pair's two regressions."""
        values = self._partial.toarray()
        np.fill_diagonal(values, 1)
        return self._frame(values)

    @property
    def precision(self) -> pd.DataFrame:
        """A symmetric positive definite estimate of the inverse covariance. A constant column gets 1 on the
        diagonal.
        """
        root = self._noise**-0.5
        partial = self._partial.tocoo()
        values = np.diag(1 / self._noise)
        values[partial.row, partial.col] = -self._shrinkage * partial.data * (root[partial.row] * root[partial.col])
        return self._frame(values)

    def partial_correlation_interval(self, level: float = 0.95) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Lower and upper ends of equal-tailed intervals, from both regressions' draws and including the mass at
        zero.
        """
        table = summaries.spread_table(Draws(1, self._pair_draws, {}), level)
        return self._symmetric(table["lower"]), self._symmetric(table["upper"])

    def _symmetric(self, by_pair: Array) -> pd.DataFrame:
        """A matrix of partial correlations, from a value for each of the stored pairs."""
        i, j = np.divmod(self._pairs, len(self._names))
        values = np.eye(len(self._names))
        values[i, j] = by_pair
        values[j, i] = by_pair
        return self._frame(values)

    @property
    def nodes(self) -> pd.DataFrame:
        """For each node's regression: ``converged``, the largest ``mcse``, its expected ``degree``, its noise, any
        ``warning``.
        """
        columns = {
            "converged": [not reason for reason in self._reasons],
            "mcse": self._mcse,
            "degree": self._directed.sum(axis=1, dtype=float),
            "noise_variance": self._noise,
            "warning": self._reasons,
        }
        return pd.DataFrame(columns, pd.Index(self._names, name="node"))

    def edges(self, fdr: float = 0.1, rule: str | None = None, level: float | None = None) -> pd.DataFrame:
        """The largest list of edges, most probable first, whose expected share of false ones is at most ``fdr``.

        With a ``level``, the columns ``lower`` and ``upper`` give an interval for the partial correlation. Where many
        edges are certain, the list can end with some that are more likely out than in. The printed result, the plot,
        the report and the command leave those out.
        """
        probability = np.triu(self.probabilities(rule or self._rule).to_numpy(), 1).ravel()
        np.nan_to_num(probability, copy=False)
        chosen = summaries.discoveries(probability, fdr)
        i, j = np.divmod(chosen, len(self._names))
        names = pd.Index(self._names)
        table = pd.DataFrame(
            {
                "source": names[i],
                "target": names[j],
                "probability": probability[chosen],
                "partial_correlation": self._partial[i, j] if len(i) else np.empty(0),
            }
        )
        if level is not None:
            lower, upper = self.partial_correlation_interval(level)
            table["lower"] = lower.to_numpy()[i, j]
            table["upper"] = upper.to_numpy()[i, j]
        return table

    def _found(self, fdr: float, level: float | None = None) -> pd.DataFrame:
        """What may be shown as found: those of ``edges`` that are more likely in than out."""
        edges = self.edges(fdr, level=level)
        return edges[edges["probability"] > summaries.LIKELY]

    @property
    def checks(self) -> pd.DataFrame:
        """By check: whether it ``passed``, its ``statistic``, the ``variables`` and ``edges`` at risk, the
        ``advice``.
        """
        findings = (self._verdict.findings or {}).values()
        return super().checks.assign(edges=[[tuple(pair) for pair in own.edges] for own in findings])

    def _flagged(self, edges: pd.DataFrame) -> pd.DataFrame:
        """With the checks that put each edge at risk, if there are any."""
        failed = {name: set(map(tuple, own.edges)) for name, own in self._verdict.failed.items()}
        pairs = zip(edges["source"], edges["target"], strict=True)
        flags = [", ".join(name for name, own in failed.items() if pair in own) for pair in pairs]
        return edges.assign(**{"at risk": flags}) if any(flags) else edges

    def _edge_draws(self, edges: Any) -> tuple[Array, list[Name], list[Name]]:
        """The chosen edges' draws as (chain, draw, edge, end), with their sources and their targets."""
        probability = RULES[self._rule](self._directed, self._directed.T)
        i, j = edge_draws.chosen_pairs(edges, self._names, probability)
        values = edge_draws.by_end(self._pair_draws, self._pairs, len(self._names), i, j, self.info.get("chains", 1))
        values[:, :, np.isnan(probability[i, j])] = np.nan
        return values, [self._names[k] for k in i], [self._names[k] for k in j]

    def draws(self, edges: Any = None) -> pd.DataFrame:
        """Draws of the partial correlations, which are 0 where the edge is absent: 256 from each end's regression.

        Edges are drawn jointly only within one node's regression.

        Parameters
        ----------
        edges : table from ``edges()``, or list of pairs of nodes, optional
            By default all the pairs, or the 200 most probable if there are more.
        """
        return edge_draws.table(*self._edge_draws(edges))

    def to_arviz(self, edges: Any = None, dimension: str = "edge") -> Any:
        """``draws(edges)`` for ArviZ: ``partial_correlation`` and ``included``, by ``dimension`` and ``end``."""
        return edge_draws.to_arviz(*self._edge_draws(edges), self._verdict, len(self._names), dimension)

    def to_networkx(self, fdr: float = 0.1) -> Any:
        """Every node, and ``edges(fdr)`` with their probability and partial correlation."""
        import networkx

        network = networkx.Graph()
        for name, reason in zip(self._names, self._reasons, strict=True):
            network.add_node(name, converged=not reason)
        for attributes in self.edges(fdr).to_dict("records"):
            source = attributes.pop("source")
            target = attributes.pop("target")
            network.add_edge(source, target, **attributes)
        return network

    def to_graphml(self, path: PathLike, fdr: float = 0.1) -> None:
        """Write ``to_networkx(fdr)``. Control characters in names, which XML cannot hold, are written as escapes."""
        import networkx

        with atomic_write(path) as stream:
            networkx.write_graphml(networkx.relabel_nodes(self.to_networkx(fdr), _printable), stream)

    def plot(self, fdr: float = 0.1, ax: Any = None) -> Any:
        """Draw those of ``edges(fdr)`` with probability over 0.5, blue for a positive partial correlation and red for
        a negative one. Returns the axes.
        """
        return plots.network(self._found(fdr), ax)

    def report(self, path: PathLike, fdr: float = 0.1) -> None:
        """Write one self-contained HTML page: what was found, whether to trust it, and how much the prior matters."""
        report.write_graph(self, path, fdr)

    def _describe(self, fdr: float = 0.1) -> str:
        """The printed result. The command asks for it at its own ``fdr``."""
        edges = self._found(fdr)
        lines = [
            f"Spike-and-slab graph ({self.info['family']}, {self.method}): {self._verdict.headline}",
            f"n = {self.info['n']:g}, {len(self._names)} nodes, {len(edges)} edges "
            f"at a false discovery rate of {fdr:g}",
        ]
        if len(edges):
            # By probability, and among those that are about as probable by strength.
            order = np.lexsort([-edges["partial_correlation"].abs(), -edges["probability"].round(2)])
            strongest = edges.iloc[order[:_PRINTED]]
            lines.append(self._flagged(strongest).to_string(index=False, float_format="{:.3f}".format))
        if len(edges) > _PRINTED:
            lines.append(f"... and {len(edges) - _PRINTED} more")
        return "\n".join(lines + self._verdict.lines())

    def __repr__(self) -> str:
        return self._describe()
