"""Public data sets, which are not part of the project, and simulated ones."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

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


def paper_regression(rng: np.random.Generator, n: int, p: int, psi: float) -> tuple[np.ndarray, ...]:
    """The paper's ten effects of ±U(a, a + 1), a = 4√(10 log p / n), here in neighbouring pairs."""
    X, theta = correlated(rng, n, p, psi), np.zeros(p)
    sizes = 4 * np.sqrt(10 * np.log(p) / n) + rng.random(10)
    theta[[0, 1, 10, 11, 20, 21, 30, 31, 40, 41]] = sizes * rng.choice([-1, 1], 10)
    return X, X @ theta + rng.standard_normal(n), theta
