"""Logistic and count regression"""

import numpy as np
from scipy import special
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import stanspike as ss

from .. import datasets
from .common import beside_millipede, markdown, timed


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


def run() -> str:
    rng = np.random.default_rng(0)
    Z, _, theta = datasets.planted(rng, 1000, 2000, 10, 0.35, 0.6)
    X, y = (part.to_numpy() for part in datasets.regression("leukemia"))
    rows = []
    for name, case in {
        "leukemia": (X, y),
        "n = 1000, p = 2000": (Z, rng.random(1000) < special.expit(Z @ theta)),
    }.items():
        prior = ss.Prior(5 / case[0].shape[1], slab_variance=1)
        truth = ss.regress(*case, "binomial", prior, tolerance=0.003, max_steps=10**9, seed=99).pip.to_numpy()
        rows.append(beside_millipede(name, *case, "binomial", truth, 10_000))
    (first, seconds), (second, more) = (timed(ss.regress, X, y, "binomial", seed=seed) for seed in (1, 2))
    counts, count_seconds = timed(ss.regress, *datasets.regression("rwm1984"), "negative_binomial", seed=1)
    ours, plug_in, lasso = _log_losses(X, y)
    return f"""The method is that of the linear benchmark, with 10,000 iterations of millipede. The reference is a \
stanspike run to a Monte Carlo error of 0.003.

{markdown(rows)}

With the default prior and both cores, leukemia (72 × 3571) takes {seconds:.1f} s and {more:.1f} s for two seeds \
(converged: {first.converged and second.converged}), whose probabilities differ by at most \
{(first.pip - second.pip).abs().max():.3f}. Its five-fold log loss is {ours:.3f}, against {lasso:.3f} for \
cross-validated L1 logistic regression. That is for `predict`, the posterior mean of the probability, which stays \
cautious where many small models separate the classes. At the mean coefficients it is {plug_in:.3f}. \
The rank-deficient rwm1984 (3874 × 14) takes {count_seconds:.1f} s as \
negative binomial (converged: {counts.converged})."""
