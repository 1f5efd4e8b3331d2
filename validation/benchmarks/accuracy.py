"""Accuracy of default runs"""

import numpy as np
from sklearn.linear_model import LassoCV
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import stanspike as ss

from .. import datasets
from .common import markdown, timed

REFERENCES = ("diabetes64", "eyedata", "n3finemapping", "riboflavin")
SEEDS = 20


def _honesty(name: str) -> dict[str, object]:
    (X, y), reference = datasets.regression(name), datasets.table(f"reference/{name}")
    fits = [ss.regress(X, y, prior=ss.Prior(5 / X.shape[1], slab_variance=1), seed=seed) for seed in range(SEEDS)]
    errors = np.abs(np.array([fit.pip for fit in fits]) - reference["pip"].to_numpy())
    within = errors <= 2 * np.array([fit.pip_mcse for fit in fits]) + 5e-6  # the reference has five decimals
    return {
        "data": name,
        "largest error": errors.max(),
        "within 2 mcse": within.mean(),
        "the same, where pip > 0.02": within[:, reference["pip"] > 0.02].mean(),
    }


def _prediction(name: str) -> float:
    X, y = (part.to_numpy() for part in datasets.regression(name))
    ours = lasso = 0.0
    for train, test in KFold(5, shuffle=True, random_state=0).split(X):
        ours += ((timed(ss.regress, X[train], y[train], seed=0)[0].predict(X[test]) - y[test]) ** 2).sum()
        peer = make_pipeline(StandardScaler(), LassoCV(cv=5, max_iter=5000)).fit(X[train], y[train])
        lasso += ((peer.predict(X[test]) - y[test]) ** 2).sum()
    return ours / lasso


def _noise(p: int) -> float:
    data = (np.random.default_rng([p, seed]).standard_normal((100, p + 1)) for seed in range(100))
    return float(np.mean([timed(ss.regress, Z[:, 1:], Z[:, 0], seed=0)[0].pip.max() for Z in data]))


def run() -> str:
    ratios = {name: _prediction(name) for name in ("diabetes64", "eyedata", "riboflavin", "fls_growth", "uscrime_log")}
    ratios["geometric mean"] = float(np.exp(np.log(list(ratios.values())).mean()))
    return f"""Inclusion probabilities under `Prior(5/p, slab_variance=1)`, against very long runs of a separate \
sampler, over {SEEDS} seeds:

{markdown([_honesty(name) for name in REFERENCES])}

Five-fold squared error under the default prior, relative to `LassoCV` on standardized columns:

{markdown([ratios])}

The largest probability on pure noise at n = 100, averaged over 100 data sets:

{markdown([{f"p = {p}": _noise(p) for p in (5, 50, 1000)}])}"""
