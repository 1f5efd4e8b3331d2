"""Write what a release leaves with its users, for later releases to open: ``python write.py FOLDER``.

Run it with that release installed. It uses the public interface only.
"""

import inspect
import json
import pickle
import re
import subprocess
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

import stanspike as ss

# Closed formulas, so that the table does not depend on a generator's version.
ROWS = np.arange(1.0, 49.0)
NUMBERS = pd.DataFrame({name: np.sin(k * ROWS**2).round(3) for k, name in enumerate("abcd", 1)})
NUMBERS["b"] += NUMBERS["a"]
X = NUMBERS.assign(kind=["u", "v", "w"] * 16)
Y = (2 + NUMBERS["a"] + 0.6 * np.cos(7 * ROWS**2)).round(3)
COUNTS = (Y**2).round()
LABELS = np.repeat(np.arange(12), 4)
SHORT = {"chains": 2, "draws": 24, "seed": 0}
METHODS = ["gibbs", "paper", "exact", "stan", "skinny", "midsize", "full", "coupled"]
CHECKPOINTS = {
    **{method: {"Z": NUMBERS.iloc[:, :3], "method": method} for method in METHODS},
    "binomial": {"Z": NUMBERS.iloc[:, :3] > 0, "family": "binomial"},
    "covariance": {"cov": NUMBERS.iloc[:, :3].cov().round(3), "n": 48},
    "clusters": {"Z": NUMBERS.iloc[:, :3], "clusters": LABELS},
    "time": {"Z": NUMBERS.iloc[:, :3], "time": ROWS},
    "tempered": {"Z": NUMBERS.iloc[:, :3], "temperature": "auto"},
}
KINSHIP = np.equal.outer(LABELS, LABELS) / 2 + np.eye(48) / 2
FORMULAS = {
    "spline": "y ~ bs(a, df=4) + center(b) + kind * c",
    "quoted": "np.log(y) ~ poly(`a+`, 2) + I(c ** 2) + C(kind, contr.sum) + scale(d)",
    "levels": "y ~ a + C(grade) + I(b > 0)",
}
TABLE = X.assign(**{"y": Y, "a+": X["a"], "grade": pd.Categorical([3, 4] * 24)})
# Twelve variants whose correlations are exact in binary, with one effect in each half.
CORRELATION = 0.5 ** np.abs(np.subtract.outer(np.arange(12), np.arange(12)))
STUDY = pd.DataFrame({"SNP": [f"rs{j}" for j in range(12)], "CHR": "1", "BP": 100 * np.arange(1, 13), "N": 5000})
STUDY["Z"] = (8 * CORRELATION[2] + 7 * CORRELATION[9] + np.sin(ROWS[:12] ** 2) / 2).round(3)
REGIONS = {"statistics": STUDY, "correlation": CORRELATION, "regions": {"left": "1:1-600", "right": "1:601-1200"}}
# Each estimator, and what its ``fit`` takes beside X.
ESTIMATORS = {
    "clusters": (ss.SpikeSlabRegressor, {"y": Y, "clusters": LABELS}),
    "kinship": (ss.SpikeSlabRegressor, {"y": Y, "kinship": KINSHIP}),
    "classifier": (ss.SpikeSlabClassifier, {"y": Y > 2, "time": ROWS}),
    "graph": (ss.SpikeSlabGraph, {}),
    "pca": (ss.SpikeSlabPCA, {}),
}


def results():
    for method in METHODS:
        yield f"gaussian-{method}", ss.regress(X, Y, method=method, weights=[1, 2] * 24, missing="mean", **SHORT)
    for family, y, methods, options in [
        ("binomial", np.where(Y > 2, "high", "low"), ["gibbs", "paper", "stan"], {}),
        ("poisson", COUNTS, ["gibbs", "paper", "stan"], {"offset": ROWS / 100}),
        ("negative_binomial", COUNTS, ["gibbs", "paper"], {}),
        ("quantile", Y, ["gibbs", "paper"], {"quantile": 0.8}),
    ]:
        for method in methods:
            yield f"{family}-{method}", ss.regress(NUMBERS, y, family, method=method, **options, **SHORT)
    yield "trials", ss.regress(NUMBERS, COUNTS, "binomial", trials=20, always=["c"], **SHORT)
    yield "summary", ss.regress_summary(z=NUMBERS.corrwith(Y) * 6, correlation=NUMBERS.corr(), n=48, **SHORT)
    yield "custom", ss.sample(lambda active, values: -8 * ((values - 1) ** 2 - 1).sum(), 2, **SHORT)
    for name, options in CHECKPOINTS.items():
        yield f"graph-{name}", ss.graph(**options, **SHORT)
    yield "pca-spiked", ss.sparse_pca(NUMBERS, 2, **SHORT)
    for engine in ("gibbs", "paper", "skinny", "midsize", "full", "coupled"):
        yield f"pca-{engine}", ss.sparse_pca(NUMBERS, method="regression", engine=engine, **SHORT)
    yield "comparison", ss.compare(ss.regress(X, Y, seed=0), ss.regress(X, Y, seed=1))
    yield from structured_results()


def structured_results():
    yield "student", ss.regress(NUMBERS, Y, "student", **SHORT)
    yield "cox", ss.regress(NUMBERS, Y, "cox", event=ROWS % 5 > 0, **SHORT)
    yield "ordinal", ss.regress(NUMBERS, np.digitize(Y, [1.5, 2.5]), "ordinal", **SHORT)
    for name, options in {
        "clusters": {"clusters": LABELS},
        "time": {"time": ROWS},
        "panel": {"clusters": LABELS, "time": ROWS},
        "kinship": {"kinship": KINSHIP},
        "background": {"background": True},
        "survey": {"sampling_weights": 1 + ROWS / 48, "clusters": LABELS},
        "tempered": {"temperature": "auto"},
        "adjusted": {"adjusted_for": 2},
        "unchecked": {"checks": False},
    }.items():
        yield f"rows-{name}", ss.regress(NUMBERS, Y, **options, **SHORT)
    yield "rows-poisson", ss.regress(NUMBERS, COUNTS, "poisson", clusters=LABELS, **SHORT)
    yield "misfit", ss.regress(NUMBERS, (COUNTS**2 * (ROWS % 3)).round(), "poisson", **SHORT)
    yield "groups", ss.regress(X, Y, groups={"pair": ["a", "b"]}, **SHORT)
    for name, formula in FORMULAS.items():
        yield f"formula-{name}", ss.regress_formula(formula, TABLE, **SHORT)
    yield "locus", ss.finemap(STUDY, CORRELATION, **SHORT)
    yield "locus-panel", ss.finemap(STUDY, CORRELATION, panel_size=200, background=True, **SHORT)
    yield "regions", ss.finemap(**REGIONS, **SHORT)
    yield "pca-separate", ss.sparse_pca(NUMBERS, noise="separate", **SHORT)


def figures(result):
    """Numbers that between them depend on every part of a result."""
    if isinstance(result, ss.Regions):
        parts = [figures(fit) for fit in result.values()]
    elif isinstance(result, ss.Comparison):
        parts = [result.table.select_dtypes("number"), result.threshold, result.passed]
    elif isinstance(result, ss.Graph):
        parts = [result.edge_probability, result.precision, *result.partial_correlation_interval(), result.nodes.mcse]
    elif isinstance(result, ss.Components):
        parts = [result.summary(), result.transform(NUMBERS[:3]), result.explained_variance_ratio]
    else:
        parts = [result.summary().iloc[:, :6], result.intercept, result.parameter_draws().mean()]
        parts += [len(result.selected()), len(result.credible_sets())]
        if "variants" in result.info:
            parts.append(result.variants[["z", "expected_z"]])
        elif result.family != "custom":
            parts.append(result.predict(TABLE[:3], offset=0))
        if "offset" in result.info:
            with suppress(ss.InputError):  # Cox's likelihood, and that of dependent rows, have no pointwise form
                parts.append(result.to_arviz(log_likelihood=True).log_likelihood["y"].mean())
    return np.concatenate([np.ravel(np.asarray(part, dtype=float)) for part in parts]).tolist()


def words(result):
    if isinstance(result, ss.Comparison):
        return result.reasons
    if isinstance(result, ss.Regions):
        return [words(fit) for fit in result.values()]
    return [result.method, result.converged, result.approximate, result.warnings, result.notes]


def verdict(result):
    """What the checks found."""
    if isinstance(result, ss.Comparison | ss.Regions):
        return []
    return [result.trusted, result.checks.astype(str).to_numpy().tolist()]


def output(estimator):
    """Numbers that a fitted estimator gives for the table."""
    for method in ("predict_proba", "predict", "transform", "score"):
        if hasattr(estimator, method):
            return np.asarray(getattr(estimator, method)(NUMBERS.to_numpy())).tolist()
    raise AssertionError(estimator)


def parameters(function):
    return [[own.name, own.kind.name, repr(own.default)] for own in inspect.signature(function).parameters.values()]


def interface():
    """Each public name with its parameters, if it has any, and each command's flags."""
    found = {}
    theory = [f"theory.{name}" for name in vars(ss.theory) if inspect.isfunction(getattr(ss.theory, name))]
    for name in [*ss.__all__, *theory]:
        value = getattr(ss.theory, name[7:]) if "." in name else getattr(ss, name)
        if "." in name and (name[7] == "_" or value.__module__ != ss.theory.__name__):
            continue
        built_by_users = name in ("Beta", "InvGamma", "Prior") or name.startswith("SpikeSlab")
        found[name] = parameters(value) if inspect.isfunction(value) or built_by_users else []
        for member, own in inspect.getmembers(value) if inspect.isclass(value) else ():
            if member[0] != "_" and getattr(getattr(own, "fget", own), "__module__", "").startswith("stanspike"):
                found[f"{name}.{member}"] = parameters(own) if callable(own) else []
    for command in ("regress", "finemap", "graph", "pca", "predict", "check", "demo", "compile"):
        text = subprocess.check_output([sys.executable, "-m", "stanspike", command, "--help"], text=True)
        found |= {f"stanspike {command} {flag}": [] for flag in re.findall(r"--[a-z-]+[a-z](?=[ ,\]])|--n\b", text)}
    return found


def main(folder):
    warnings.simplefilter("ignore")
    folder.mkdir(parents=True, exist_ok=True)
    expected = {}
    for name, result in results():
        result.save(folder / f"{name}.stanspike")
        expected[name] = {"figures": figures(result), "words": words(result), "verdict": verdict(result)}
    for name, options in CHECKPOINTS.items():
        ss.graph(**options, **SHORT, checkpoint=folder / f"checkpoint-{name}")
    estimator = ss.SpikeSlabRegressor(ss.Prior(ss.Beta(1, 2)), chains=2, draws=24, random_state=0)
    (folder / "estimator.pickle").write_bytes(pickle.dumps(estimator.fit(NUMBERS.to_numpy(), Y)))
    expected["estimator"] = estimator.predict(NUMBERS.to_numpy()).tolist()
    for name, (kind, arguments) in ESTIMATORS.items():
        estimator = kind(chains=2, draws=24, random_state=0).fit(NUMBERS.to_numpy(), **arguments)
        (folder / f"estimator-{name}.pickle").write_bytes(pickle.dumps(estimator))
        expected[f"estimator-{name}"] = output(estimator)
    ss.finemap(**REGIONS, **SHORT, checkpoint=folder / "regions-checkpoint")
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
    (folder / "interface.json").write_text(json.dumps(interface()) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
