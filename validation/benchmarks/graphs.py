"""Graphical models"""

import numpy as np
from sklearn.covariance import GraphicalLassoCV

import stanspike as ss

from .. import datasets
from .common import in_new_process, markdown, run_peer, timed

P, N = 200, 400


def scores(found: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    found, truth = np.triu(found, 1), np.triu(truth, 1)
    hits = (found & truth).sum()
    return {"F1": 2 * hits / (found.sum() + truth.sum()), "false share": 1 - hits / max(found.sum(), 1)}


def _one(kind: str, seed: int) -> list[dict[str, object]]:
    Z, precision = datasets.graph(np.random.default_rng(seed), kind, N, P)
    graph, seconds = timed(ss.graph, Z, seed=seed)
    alone = timed(ss.graph, Z, seed=seed, n_jobs=1)[1]
    listed = np.zeros((P, P), dtype=bool)
    listed[*(graph.nodes.index.get_indexer(graph.edges(0.1)[end]) for end in ("source", "target"))] = True
    found = {
        "stanspike, probability over 0.5": (graph.edge_probability.to_numpy() > 0.5, seconds),
        "stanspike, `edges(fdr=0.1)`": (listed, seconds),
        "stanspike on one core": (graph.edge_probability.to_numpy() > 0.5, alone),
    }
    if kind == "random":
        lasso, lasso_seconds = timed(GraphicalLassoCV().fit, Z)
        found["GraphicalLassoCV"] = lasso.precision_ != 0, lasso_seconds
    for name, peer in run_peer("graphs.R", Z).items():
        found[name] = np.isin(np.arange(P * P), peer["edges"]).reshape(P, P), peer["seconds"]
    return [
        {"graph": kind, "method": name, **scores(edges, precision != 0), "seconds": own}
        for name, (edges, own) in found.items()
    ]


def large() -> dict[str, object]:
    Z, precision = datasets.graph(np.random.default_rng(0), "random", 1000, 5000)
    truth = precision != 0
    del precision
    graph, seconds = timed(ss.graph, Z, seed=0)
    return {"seconds": seconds, "converged": graph.converged} | scores(graph.edge_probability.to_numpy() > 0.5, truth)


def run() -> str:
    ss.graph(np.random.default_rng(0).standard_normal((50, 5)))  # load the kernels
    rows = [row for kind in ("random", "band", "hub") for row in _one(kind, 0)]
    stocks, seconds = timed(ss.graph, datasets.stock_returns(), seed=0)
    sector = datasets.table("stock_info")["sector"].to_numpy()
    i, j = np.nonzero(np.triu(stocks.edge_probability.to_numpy() > 0.5))
    cells, consensus = datasets.table("sachs").rename(columns=str.lower), datasets.table("sachs_edges")
    edges = ss.graph(cells, normal_scores=True, seed=0).edges(1).query("probability > 0.5")
    pairs = [frozenset(pair) for pair in zip(edges["source"], edges["target"], strict=True)]
    known = {frozenset(pair) for pair in consensus.to_numpy()}
    missed = ", ".join(sorted("–".join(sorted(pair)) for pair in known.difference(pairs)))
    strongest = sum(pairs[k] in known for k in np.argsort(-edges["partial_correlation"].abs().to_numpy())[:10])
    big = in_new_process(large)
    return f"""p = {P}, n = {N}, one graph of each kind, every package with its defaults. stanspike \
and scikit-learn have both cores; the R packages use one.

{markdown(rows)}

- **Stocks** (452 stocks, normal scores of log returns, {seconds:.0f} s, {stocks.nodes["converged"].sum()} nodes \
converged): {(sector[i] == sector[j]).mean():.1%} of the {len(i)} edges with probability over 0.5 join stocks of \
one sector. Chance is 12%.
- **Sachs et al.** (11 proteins, normal scores): {len(pairs)} edges have probability over 0.5. They include \
{len(known.intersection(pairs))} of the {len(known)} consensus edges, and miss {missed}. Of the ten strongest, \
{strongest} are consensus edges. The rows pool several experiments, which makes dependence that the consensus \
does not list.
- **p = 5000, n = 1000**, a random graph: {big["seconds"]:.0f} s and {big["peak"] / 1000:.1f} GB at the peak, \
simulation included, with F1 {big["F1"]:.3f} (converged: {big["converged"]})."""
