"""Other families"""

import numpy as np
from scipy import special
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import stanspike as ss

from .. import datasets
from .common import markdown, timed


def _log_losses(X: np.ndarray, y: np.ndarray) -> list[float]:
    ours, plug_in, lasso = np.empty((3, len(y)))
    penalty = {"l1_ratio": 1} if LogisticRegression().l1_ratio is not None else {"penalty": "l1"}
    search = GridSearchCV(
        LogisticRegression(solver="liblinear", intercept_scaling=100, random_state=0, **penalty),
        {"C": np.logspace(-2, 4, 13)},
        scoring="neg_log_loss",
    )
    for train, test in StratifiedKFold(5, shuffle=True, random_state=0).split(X, y):
        fit = timed(ss.regress, X[train], y[train], "binomial", seed=0)[0]
        ours[test], plug_in[test] = fit.predict(X[test]), special.expit(X[test] @ fit.coef.to_numpy() + fit.intercept)
        lasso[test] = make_pipeline(StandardScaler(), search).fit(X[train], y[train]).predict_proba(X[test])[:, 1]
    return [log_loss(y, own) for own in (ours, plug_in, lasso)]


def _by_rows(family: str) -> dict[str, object]:
    row: dict[str, object] = {"family": family}
    for n in (100, 1000, 10_000, 100_000):  # the first loads the kernels
        rng = np.random.default_rng(0)
        X = datasets.correlated(rng, n, 50, 0.6)
        y = datasets.response(rng, family, X[:, ::10] @ [0.3, -0.3, 0.2, 0.1, 0.03])
        fit, seconds = timed(ss.regress, X, y, family, seed=0)
        if n > 100:
            row[f"n = {n:,}"] = f"{seconds:.2g}" + " (not converged)" * (not fit.converged)
    return row


def run() -> str:
    rows = [_by_rows(own) for own in ("gaussian", "binomial", "poisson", "negative_binomial", "student", "quantile")]
    Z, response, _ = datasets.planted(np.random.default_rng(0), 1000, 30, 3, 0.7)
    tail = timed(ss.regress, Z, response, "quantile", quantile=0.98, seed=0)[1]
    X, y = (part.to_numpy() for part in datasets.regression("leukemia"))
    (first, seconds), (second, more) = (timed(ss.regress, X, y, "binomial", seed=seed) for seed in (1, 2))
    counts, count_seconds = timed(ss.regress, *datasets.regression("rwm1984"), "negative_binomial", seed=1)
    ours, plug_in, lasso = _log_losses(X, y)
    return f"""Seconds for a default fit on both cores, with 50 columns, neighbours correlated at 0.6, and five \
effects from 0.03 to 0.3. The 0.98 quantile at 1000 × 30 takes {tail:.1f} s.

{markdown(rows)}

With the default prior and both cores, leukemia (72 × 3571) takes {seconds:.1f} s and {more:.1f} s for two seeds \
(converged: {first.converged and second.converged}), whose probabilities differ by at most \
{(first.pip - second.pip).abs().max():.3f}. Its five-fold log loss is {ours:.3f}, against {lasso:.3f} for \
cross-validated L1 logistic regression. That is for `predict`, the posterior mean of the probability, which stays \
cautious where many small models separate the classes. At the mean coefficients it is {plug_in:.3f}. \
The rank-deficient rwm1984 (3874 × 14) takes {count_seconds:.1f} s as \
negative binomial (converged: {counts.converged})."""
