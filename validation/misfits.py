"""Simulated data that break the plain model, in sizes and shapes that vary from one data set to the next."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.signal import lfilter

Rng = np.random.Generator


@dataclass
class Misfit:
    X: Any
    y: np.ndarray
    effects: np.ndarray  # of the first columns of X; any after them are labels or dates
    remedy: dict[str, Any]
    advice: str | None  # what a warning should name; None if the fault cannot be seen
    plain: dict[str, Any] = field(default_factory=dict)


def _effects(rng: Rng, p: int, size: float) -> np.ndarray:
    effects = np.zeros(p)
    effects[:3] = size * rng.uniform(1, 1.4, 3) * rng.choice([-1, 1], 3)
    return effects


def _shape(rng: Rng, rows: tuple[int, int], columns: tuple[int, int]) -> tuple[int, int]:
    return int(rng.integers(*rows)), int(rng.integers(*columns))


def _framed(X: np.ndarray, **others: Any) -> pd.DataFrame:
    return pd.DataFrame(X).add_prefix("x").assign(**others)


def _grouped(rng: Rng, count: int, size: float, p: int) -> tuple[np.ndarray, np.ndarray]:
    """Labels of uneven clusters, some of one row, and columns that vary partly between them."""
    labels = np.repeat(
        np.arange(count), np.where(rng.random(count) < 0.1, 1, 1 + rng.poisson(rng.gamma(3, size / 3, count)))
    )
    between = np.append([0.5] * 3, rng.choice([0.3, 0.6, 0.9, 1], p - 3))
    return labels, np.sqrt(between) * rng.normal(size=(count, p))[labels] + np.sqrt(1 - between) * rng.normal(
        size=(len(labels), p)
    )


def _series(rng: Rng, rho: float, *shape: int) -> np.ndarray:
    """Of unit variance."""
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=(shape[0] + 100, *shape[1:])), axis=0)[100:]


def grouped_rows(rng: Rng, counts: tuple[int, int] = (25, 90), size: float = 15, columns: Any = (20, 130)) -> Misfit:
    count, p = _shape(rng, counts, columns)
    (labels, X), effects = _grouped(rng, count, size, p), _effects(rng, p, 0.4)
    y = X @ effects + rng.uniform(0.4, 1) * rng.normal(size=count)[labels] + 0.7 * rng.normal(size=len(X))
    return Misfit(X, y, effects, {"clusters": labels}, "clusters=")


def few_clusters(rng: Rng) -> Misfit:
    return grouped_rows(rng, (8, 15), 50)


def wide_clusters(rng: Rng) -> Misfit:
    """Too wide to integrate over, so this tries the plug-in."""
    return grouped_rows(rng, (10, 40), 30, (700, 1000))


def labelled_clusters(rng: Rng) -> Misfit:
    """Shuffled rows, whose label is a categorical column or, with over 100 values, is left out."""
    case = grouped_rows(rng, (30, 200), 8)
    order = rng.permutation(len(case.y))
    X = _framed(case.X, site=[f"s{label}" for label in case.remedy["clusters"]]).iloc[order]
    return Misfit(X, case.y[order], case.effects, {"clusters": "site"}, "clusters='site'")


def series(rng: Rng, error: float = 0.0) -> Misfit:
    (n, p), rho = _shape(rng, (300, 900), (20, 130)), rng.uniform(0.6, 0.95)
    X, effects = _series(rng, rho, n, p), _effects(rng, p, 0.5)
    y = X @ effects + _series(rng, rho, n) + error * rng.normal(size=n)
    return Misfit(X, y, effects, {"time": np.arange(n)}, "time=")


def measured_series(rng: Rng) -> Misfit:
    return series(rng, 0.5)


def dated_series(rng: Rng) -> Misfit:
    """Shuffled rows with gaps, and a column of dates."""
    case = series(rng)
    kept = rng.permutation(len(case.y))[: int(0.7 * len(case.y))]
    X = _framed(case.X, day=pd.date_range("2015", periods=len(case.y))).iloc[kept]
    return Misfit(X, case.y[kept], case.effects, {"time": "day"}, "time='day'")


def random_walks(rng: Rng) -> Misfit:
    n, p = _shape(rng, (200, 700), (10, 60))
    X, effects = rng.normal(size=(n, p)).cumsum(axis=0), _effects(rng, p, 0.4)
    months = pd.date_range("1960", periods=n, freq="ME")
    return Misfit(X, X @ effects + rng.normal(size=n).cumsum(), effects, {"time": months}, "time=")


def panel(rng: Rng) -> Misfit:
    """A series at uneven times in each cluster."""
    count, p = _shape(rng, (20, 50), (15, 50))
    kept = rng.random((30, count)) < 0.6
    times, labels = np.nonzero(kept.T)[::-1]
    X = (0.8 * _series(rng, 0.8, 30, count, p) + 0.6 * rng.normal(size=(count, p)))[times, labels]
    noise, effects = (_series(rng, 0.7, 30, count) + 0.8 * rng.normal(size=count))[times, labels], _effects(rng, p, 0.5)
    return Misfit(X, X @ effects + noise, effects, {"clusters": labels, "time": times}, "clusters=|time=")


def unequal_noise(rng: Rng) -> Misfit:
    n, p = _shape(rng, (400, 700), (20, 70))
    X, effects = rng.lognormal(size=(n, p)), _effects(rng, p, 0.45)
    y = X @ effects + rng.normal(size=n) * (0.3 + X[:, 3 : rng.integers(6, 11)].mean(axis=1)) ** 1.5
    return Misfit(X, y, effects, {"family": "student"}, "family='student'")


def rare_columns(rng: Rng) -> Misfit:
    n, p = _shape(rng, (300, 700), (150, 400))
    X, effects = rng.binomial(2, np.append([0.3] * 3, rng.uniform(0.004, 0.03, p - 3)), (n, p)), _effects(rng, p, 0.8)
    X[rng.integers(n, size=p), np.arange(p)] = 1
    return Misfit(X, X @ effects + rng.lognormal(size=n), effects, {"family": "student"}, "family='student'")


def _with_typos(rng: Rng, y: np.ndarray) -> np.ndarray:
    rows = rng.choice(len(y), rng.integers(1, 6), replace=False)
    y[rows] += rng.choice([-1, 1], len(rows)) * 10 ** rng.uniform(1.3, 4, len(rows))
    return y


def typos(rng: Rng) -> Misfit:
    n, p = _shape(rng, (200, 500), (20, 150))
    X, effects = rng.normal(size=(n, p)), _effects(rng, p, 0.45)
    y = _with_typos(rng, X @ effects + rng.normal(size=n))
    return Misfit(X, y, effects, {"family": "student"}, "family='student'")


def clusters_with_typos(rng: Rng) -> Misfit:
    case = grouped_rows(rng, (40, 150), 6, (20, 80))
    return Misfit(
        case.X, _with_typos(rng, case.y), case.effects, case.remedy | {"family": "student"}, "student|clusters"
    )


def series_with_jumps(rng: Rng) -> Misfit:
    (n, p), rho = _shape(rng, (300, 700), (20, 80)), rng.uniform(0.7, 0.98)
    X, effects = _series(rng, rho, n, p), _effects(rng, p, 0.6)
    y = X @ effects + lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.standard_t(2, n))
    return Misfit(X, y, effects, {"family": "student", "time": np.arange(n)}, "time=|student")


def survey(rng: Rng, informative: bool = False) -> Misfit:
    """The plain fit passes the weights as ``weights``, divided by their mean."""
    n, p = _shape(rng, (800, 2000), (15, 60))
    X, effects, noise = rng.normal(size=(n, p)), _effects(rng, p, 0.4), rng.normal(size=n)
    weights = rng.lognormal(5, rng.uniform(0.6, 1.1), n)
    if informative:  # rows with a large x3, or far from the line, were sampled less often
        weights = rng.lognormal(5, 0.4, n) * np.exp(0.5 * X[:, 3] + 0.3 * np.abs(noise))
    plain = {"weights": weights / weights.mean()}
    return Misfit(
        X, X @ effects + noise, effects, {"sampling_weights": weights, "weights": None}, "sampling_weights=", plain
    )


def informative_survey(rng: Rng) -> Misfit:
    return survey(rng, True)


def tail_quantile(rng: Rng) -> Misfit:
    """The plain fit is the asymmetric Laplace posterior."""
    n, p = _shape(rng, (200, 400), (20, 100))
    X, effects = rng.normal(size=(n, p)), _effects(rng, p, 0.5)
    plain = {"family": "quantile", "quantile": rng.choice([0.1, 0.8, 0.9]), "temperature": 1}
    return Misfit(X, X @ effects + rng.normal(size=n), effects, {"temperature": None}, "temperature=", plain)


def overdispersed(rng: Rng) -> Misfit:
    (n, p), shape = _shape(rng, (250, 500), (20, 100)), rng.uniform(1, 3)
    X, effects = rng.normal(size=(n, p)), _effects(rng, p, 0.35)
    y = rng.poisson(np.exp(rng.uniform(0.5, 2) + X @ effects) * rng.gamma(shape, 1 / shape, n))
    return Misfit(X, y, effects, {"temperature": "auto"}, "temperature=", {"family": "poisson"})


def binary_clusters(rng: Rng, counts: tuple[int, int] = (25, 60), size: float = 18) -> Misfit:
    count, p = _shape(rng, counts, (15, 60))
    (labels, X), effects = _grouped(rng, count, size, p), _effects(rng, p, 0.7)
    y = rng.random(len(X)) < special.expit(X @ effects + rng.uniform(0.8, 1.5) * rng.normal(size=count)[labels] - 0.5)
    return Misfit(X, y, effects, {"clusters": labels}, "clusters=", {"family": "binomial"})


def binary_small_clusters(rng: Rng) -> Misfit:
    return binary_clusters(rng, (200, 400), 1.5)


def count_clusters(rng: Rng) -> Misfit:
    count, p = _shape(rng, (20, 50), (15, 50))
    (labels, X), effects = _grouped(rng, count, 12, p), _effects(rng, p, 0.4)
    y = rng.poisson(np.exp(1 + X @ effects + 0.7 * rng.normal(size=count)[labels]) * rng.gamma(3, 1 / 3, len(X)))
    return Misfit(X, y, effects, {"clusters": labels}, "clusters=", {"family": "negative_binomial"})


def count_series(rng: Rng) -> Misfit:
    (n, p), rho = _shape(rng, (250, 500), (15, 50)), rng.uniform(0.7, 0.95)
    X, effects = _series(rng, rho, n, p), _effects(rng, p, 0.5)
    y = rng.poisson(np.exp(1.5 + X @ effects + 0.6 * _series(rng, rho, n)))
    return Misfit(X, y, effects, {"time": np.arange(n)}, "time=", {"family": "poisson"})


def relatives(rng: Rng) -> Misfit:
    """Columns and noise both follow a kinship of a few populations, in shuffled rows."""
    n, p = _shape(rng, (250, 450), (40, 200))
    ancestry = rng.dirichlet(np.full(12, 0.1), n)
    X, effects = ancestry @ rng.normal(size=(12, p)) + 0.7 * rng.normal(size=(n, p)), _effects(rng, p, 0.55)
    y = X @ effects + ancestry @ rng.normal(size=12) + 0.8 * rng.normal(size=n)
    return Misfit(X, y, effects, {"kinship": ancestry @ ancestry.T}, None)


def polygenic(rng: Rng) -> Misfit:
    """Every column has a small effect, and the columns share a few factors. Only the large effects count as true."""
    n, p = _shape(rng, (250, 400), (300, 600))
    X = 0.7 * rng.normal(size=(n, 10))[:, np.arange(p) % 10] + 0.7 * rng.normal(size=(n, p))
    effects = _effects(rng, p, 0.9)
    y = X @ (effects + rng.normal(size=p) / np.sqrt(p)) + 0.6 * rng.normal(size=n)
    return Misfit(X, y, effects, {"background": True}, None)


def adjusted(rng: Rng) -> Misfit:
    (n, p), k = _shape(rng, (70, 120), (150, 600)), int(rng.integers(10, 35))
    X, effects = rng.normal(size=(n, p)), _effects(rng, p, 1.2)
    basis = np.linalg.qr(np.column_stack([np.ones(n), rng.normal(size=(n, k))]))[0]
    X, y = (own - basis @ (basis.T @ own) for own in (X, X @ effects + rng.normal(size=n)))
    return Misfit(X, y, effects, {"adjusted_for": k}, f"adjusted_for={k}")


#: Each case, and the power that its remedy must reach.
CASES: dict[Callable[[Rng], Misfit], float] = {
    **dict.fromkeys([grouped_rows, few_clusters, wide_clusters, labelled_clusters, series, dated_series], 0.9),
    **dict.fromkeys([random_walks, panel, unequal_noise, rare_columns, typos], 0.9),
    **dict.fromkeys([measured_series, clusters_with_typos, series_with_jumps, survey, informative_survey], 0),
    **dict.fromkeys([tail_quantile, overdispersed, binary_clusters, binary_small_clusters, count_clusters], 0),
    **dict.fromkeys([count_series, relatives, polygenic, adjusted], 0),
}


def clean(rng: Rng, family: str, n: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Data that follow the family: correlated, skewed, binary and categorical columns, with effects of every size.

    For Cox's, the frame has a column ``event`` too.
    """
    p = int(rng.integers(5, 12) if n > 2000 else rng.integers(5, 60))
    X = lfilter([0.8], [1, -0.6], rng.normal(size=(n, p)), axis=1)
    X[:, 1], X[:, 2] = np.exp(X[:, 1] / 2), X[:, 2] > 0.5
    kind = rng.integers(rng.integers(3, max(min(n // 8, 12), 4)), size=n)
    sizes = (
        rng.uniform(0, 10, 4)
        * rng.choice([-1, 1], 4)
        / np.sqrt(n)
        * (0.5 if "poisson" in family or "neg" in family else 1)
    )
    eta = X[:, :3] @ sizes[:3] + sizes[3] * (kind == 0)
    eta -= eta.mean()
    y = {
        "student": lambda: eta + rng.standard_t(4, n),
        "binomial": lambda: rng.random(n) < special.expit(1.5 * eta),
        "poisson": lambda: rng.poisson(np.exp(0.5 + eta)),
        "ordinal": lambda: np.digitize(rng.logistic(1.5 * eta), [-1.5, -0.3, 0.5, 2]),
        "cox": lambda: rng.exponential(np.exp(-eta)),
        "negative_binomial": lambda: rng.poisson(np.exp(1 + eta) * rng.gamma(2, 0.5, n)),
    }.get(family, lambda: eta + rng.normal(size=n))()
    frame = _framed(X, kind=[f"k{level}" for level in kind])
    if family == "cox":
        end = rng.exponential(rng.choice([0.5, 3]), n)
        frame, y = frame.assign(event=y <= end), np.minimum(y, end)
    order = np.argsort(y, kind="stable") if rng.random() < 0.25 else np.arange(n)
    return frame.iloc[order], y[order]
