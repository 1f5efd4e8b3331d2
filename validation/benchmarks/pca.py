"""Sparse PCA"""

import numpy as np

import stanspike as ss

from .. import datasets
from ..checks.pca import ALPHAS, SETTINGS, THETA, data, error, peer
from .common import in_new_process, markdown, timed


def wide() -> dict[str, object]:
    theta = np.pad(THETA, (0, 50_000 - len(THETA)))
    fit, seconds = timed(
        ss.sparse_pca, datasets.spiked(np.random.default_rng(0), 500, np.sqrt(5) * theta[None]), seed=0
    )
    return {"seconds": seconds, "converged": fit.converged, "error": error(fit.loadings["PC1"].to_numpy(), theta)}


def _components(fit: ss.Components, describe: object) -> str:
    return markdown(
        [
            {"component": name, "variance": f"{share:.1%}", "variables with probability over 0.5": describe(name)}
            for name, share in fit.explained_variance_ratio.items()
        ]
    )


def run() -> str:
    ss.sparse_pca(data(5, 100, 0))  # load the kernels
    rows = [
        {
            "ϑ": strength,
            "n": n,
            "stanspike, s": np.median([timed(ss.sparse_pca, data(strength, n, seed), seed=0)[1] for seed in range(3)]),
            "SparsePCA at five alphas, s": np.median(
                [sum(timed(peer, data(strength, n, seed), alpha)[1] for alpha in ALPHAS) for seed in range(3)]
            ),
        }
        for strength, n in SETTINGS
    ]
    big = in_new_process(wide)
    props = timed(ss.sparse_pca, cov=datasets.table("pitprops_corr"), n=180, n_components=3, seed=0)[0]
    stocks, seconds = timed(ss.sparse_pca, datasets.stock_returns(), 3, seed=0)
    sector = datasets.table("stock_info")["sector"].to_numpy()

    def loadings(name: str) -> str:
        return ", ".join(f"{key} {value:.2f}" for key, value in props.loadings[name][props.pip[name] > 0.5].items())

    def sectors(name: str) -> str:
        weight = (stocks.loadings[name] ** 2).groupby(sector).sum().nlargest(2)
        return f"{(stocks.pip[name] > 0.5).sum()} stocks; by squared loading, " + " and ".join(
            f"{share:.0%} {key}" for key, share in weight.items()
        )

    return f"""The paper's settings at p = 1000, with both cores (medians of 3). \
[validation.md](validation.md) has the errors.

{markdown(rows)}

At n = 500, p = 50,000 a fit takes {big["seconds"]:.1f} s and {big["peak"]:.0f} MB, with a projection error of \
{big["error"]:.3f} (converged: {big["converged"]}).

Three components of Jeffers's pitprops correlations (n = 180; converged: {props.converged}):

{_components(props, loadings)}

Three components of the 452 stocks' returns ({seconds:.1f} s; converged: {stocks.converged}):

{_components(stocks, sectors)}

In both, the components share most of their variables, and the fit warns that their span is surer than any one of \
them."""
