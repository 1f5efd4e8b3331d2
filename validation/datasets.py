"""Public data sets, which are not part of the project, and simulated ones."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import linalg, sparse, special
from scipy.sparse.linalg import eigsh

DATA = Path(os.environ.get("STANSPIKE_DATA", Path(__file__).parents[2] / "shared" / "data"))


def table(name: str) -> pd.DataFrame:
    for suffix in (".csv", ".csv.gz"):
        if (DATA / (name + suffix)).exists():
            return pd.read_csv(DATA / (name + suffix))
    raise FileNotFoundError(f"The data set {name} is not here; set STANSPIKE_DATA to the folder that holds it.")


def regression(name: str) -> tuple[pd.DataFrame, pd.Series]:
    frame = table(name)
    return frame.drop(columns="y"), frame["y"]


def correlated(rng: np.random.Generator, n: int, p: int, psi: float, dtype: type = np.float64) -> np.ndarray:
    """Gaussian rows in which columns i and j have correlation ψ^|i − j|."""
    X = rng.standard_normal((n, p), dtype=dtype)
    if psi:
        for j in range(1, p):
            X[:, j] = psi * X[:, j - 1] + np.sqrt(1 - psi**2) * X[:, j]
    return X


def planted(rng: np.random.Generator, n: int, p: int, s: int, size: float, psi: float = 0.0) -> tuple[np.ndarray, ...]:
    """X, y and θ, with s evenly spaced effects of ±size and unit noise."""
    X, theta = correlated(rng, n, p, psi), np.zeros(p)
    theta[np.arange(s) * (p // s)] = size * rng.choice([-1, 1], s)
    return X, X @ theta + rng.standard_normal(n), theta


def near_copies(rng: np.random.Generator, n: int, p: int, s: int, size: float) -> tuple[np.ndarray, ...]:
    """As ``planted``, with each effect's column among 150 that are correlated at 0.999, or as many as fit."""
    X, y, theta = planted(rng, n, p, s, size)
    width = min(150, p // s)
    for j in np.flatnonzero(theta):
        X[:, j + 1 : j + width] = X[:, [j]] + 0.03 * X[:, j + 1 : j + width]
    return X, y, theta


def survival(rng: np.random.Generator, eta: np.ndarray, ticks: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Times and events, about a third censored. With ``ticks``, times are rounded up to so many in a typical one."""
    time, end = rng.exponential(np.exp(-eta)), rng.exponential(2, len(eta))
    seen = np.minimum(time, end)
    return np.ceil(seen * ticks) if ticks else seen, time <= end


def factorial(rng: np.random.Generator, n: int = 120) -> pd.DataFrame:
    """Two factors and three numbers, with a predictor ``eta`` of doubtful effects, an interaction among them."""
    table = pd.DataFrame(correlated(rng, n, 3, 0.6) + np.array([2, 0, 0]), columns=["x", "z", "w"])
    table["a"], table["b"] = rng.choice(list("pqr"), n, p=[0.5, 0.3, 0.2]), rng.choice(list("klmn"), n)
    eta = 0.5 * (table["a"] == "q") * (table["x"] - 2) + 0.25 * table["z"] + 0.5 * (table["b"] == "k")
    return table.assign(eta=eta)


def response(rng: np.random.Generator, family: str, eta: np.ndarray) -> np.ndarray:
    if family == "binomial":
        return rng.random(len(eta)) < special.expit(eta)
    if family == "ordinal":
        return np.digitize(rng.logistic(eta), [-1.5, -0.3, 0.5, 2])
    if family in ("poisson", "negative_binomial"):
        return rng.poisson(np.exp(eta) * (1 if family == "poisson" else rng.gamma(2, 0.5, len(eta))))
    return eta + (rng.standard_t(4, len(eta)) if family == "student" else rng.standard_normal(len(eta)))


def paper_regression(rng: np.random.Generator, n: int, p: int, psi: float) -> tuple[np.ndarray, ...]:
    """The paper's ten effects of ±U(a, a + 1), a = 4√(10 log p / n), here in neighbouring pairs."""
    X, theta = correlated(rng, n, p, psi), np.zeros(p)
    sizes = 4 * np.sqrt(10 * np.log(p) / n) + rng.random(10)
    theta[[0, 1, 10, 11, 20, 21, 30, 31, 40, 41]] = sizes * rng.choice([-1, 1], 10)
    return X, X @ theta + rng.standard_normal(n), theta


def graph(rng: np.random.Generator, kind: str, n: int, p: int) -> tuple[np.ndarray, np.ndarray]:
    """Data of unit variances and their precision, for a "random" (3 neighbours on average), "band" or "hub" graph.

    Before scaling, edges have weight 0.3 and the diagonal leaves a smallest eigenvalue of 0.2, as in huge's generator.
    """
    i, j = np.ogrid[:p, :p]
    edges = rng.random((p, p)) < 3 / p if kind == "random" else j == i + 1 if kind == "band" else i == j // 20 * 20
    edges = np.triu(edges, 1)
    precision = 0.3 * (edges | edges.T)
    precision.flat[:: p + 1] = 0.2 - eigsh(sparse.csr_array(precision), 1, which="SA", v0=np.cos(np.arange(p)))[0][0]
    root = linalg.lapack.dtrtri(linalg.cholesky(precision), overwrite_c=True)[0]
    spread = np.linalg.norm(root, axis=1)
    precision *= spread
    precision *= spread[:, None]
    return rng.standard_normal((n, p)) @ root.T / spread, precision


def stock_returns() -> pd.DataFrame:
    """Normal scores of daily log returns; the prices are not adjusted for splits."""
    returns = np.log(table("stock_prices")).diff().iloc[1:]
    return special.ndtri((returns.rank() - 0.5) / len(returns))


def spiked(rng: np.random.Generator, n: int, theta: np.ndarray) -> np.ndarray:
    """Rows with covariance θ'θ + I, for (components, p) loadings."""
    return rng.standard_normal((n, len(theta))) @ theta + rng.standard_normal((n, theta.shape[1]))


def unequal_component(rng: np.random.Generator) -> np.ndarray:
    """200 rows of 300 columns with lognormal spreads, of which the first eight have loadings of 0.8."""
    noise = rng.standard_normal((200, 300)) * np.exp(0.4 * rng.standard_normal(300))
    return noise + np.outer(rng.standard_normal(200), 0.8 * (np.arange(300) < 8))


def separate_noise(rng: np.random.Generator, dof: int, *shape: int) -> np.ndarray:
    """Variances from the prior of ``noise="separate"``, with a typical one of 1."""
    alike = rng.random(shape) < 0.5
    return np.where(alike, dof / rng.gamma(dof, size=shape), 0.05 / rng.gamma(0.5, size=shape))
