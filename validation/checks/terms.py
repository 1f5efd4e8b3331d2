"""Groups and heredity: the sampler against its references, and whether whole terms are found."""

import numpy as np
import pandas as pd
from scipy import stats

import stanspike as ss

from .. import datasets, faults
from ..outcome import Outcome, quietly

FORMULA = "y ~ a * x + b + z"
INCLUSION = (0.5, 0.5, 0.5, 0.5, 0.8)  # the interaction needs some mass for its moves to matter


def _largest_z(fit: ss.Fit, reference: ss.Fit) -> float:
    return float(((fit.pip - reference.pip).abs() / np.hypot(fit.pip_mcse + 2e-4, reference.pip_mcse)).max())


def _agreement(outcome: Outcome, quick: bool) -> None:
    cases = [("gaussian", "independent", 120), ("gaussian", "g", 120), ("poisson", "independent", 60)]
    cases += (
        []
        if quick
        else [("binomial", "independent", 150), ("binomial", "independent", 400), ("ordinal", "independent", 150)]
    )
    rows = []
    for family, slab, n in cases:
        gain = 2 if family in ("binomial", "ordinal") and n < 300 else 1  # so that the interaction is in doubt
        table = datasets.factorial(rng := np.random.default_rng(n), n)
        table["y"] = datasets.response(rng, family, table["eta"].to_numpy() * gain)
        options = {"family": family, "prior": ss.Prior(INCLUSION, slab), "seed": 0, "checks": False}
        method = "exact" if family == "gaussian" else "stan"
        reference = quietly(ss.regress_formula, FORMULA, table, method=method, **options)
        fit = quietly(ss.regress_formula, FORMULA, table, tolerance=0.005, **options)
        with faults.wrong_family_move():
            wrong = quietly(ss.regress_formula, FORMULA, table, tolerance=0.005, **options)
        name, gap = f"{family}, {slab} slab, n = {n}", (fit.pip - reference.pip).abs().max()
        rows.append({"case": name, "against": method, "largest gap": gap, "in errors": _largest_z(fit, reference)})
        outcome.criteria[f"{name}: agrees with {method} (within {gap:.3f})"] = ss.compare(fit, reference).passed
        outcome.controls[f"a wrong move, {name} ({_largest_z(wrong, reference):.0f} errors)"] = (
            _largest_z(wrong, reference) > 4.5
        )
    outcome.tables.append(pd.DataFrame(rows))


def _site(seed: int, spread: float) -> pd.Series:
    """Thirty levels whose effects have this standard deviation, beside five null columns."""
    rng = np.random.default_rng([seed, 30])
    site = rng.integers(30, size=600)
    X = pd.DataFrame(rng.standard_normal((600, 5))).add_prefix("x").assign(site=[f"s{k}" for k in site])
    y = spread * rng.standard_normal(30)[site] + rng.standard_normal(600)
    return quietly(ss.regress, X, y, groups={}, method="exact", draws=4, seed=seed, checks=False).term_pip


def _pure_interaction(seed: int) -> bool:
    rng = np.random.default_rng([seed, 20])
    table = pd.DataFrame(rng.standard_normal((400, 20))).add_prefix("x")
    table["y"] = 0.5 * table["x3"] * table["x11"] + rng.standard_normal(400)
    fit = quietly(ss.regress_formula, "y ~ (.) ** 2", table, seed=seed)
    return fit.converged and set(fit.term_pip.index[fit.term_pip > 0.9]) == {"x3", "x11", "x3:x11"}


def run(quick: bool) -> Outcome:
    repeats, pairs = (40, 3) if quick else (1000, 50)
    outcome = Outcome(
        "Terms",
        f"{FORMULA} with factors a and b, under heredity. Then {repeats} data sets of 600 rows with a factor of 30 "
        f"levels and five null columns, and {pairs} of 400 rows with one pure interaction among 20 columns' 190 pairs.",
    )
    _agreement(outcome, quick)
    real, null = (pd.DataFrame([_site(seed, spread) for seed in range(repeats)]) for spread in (0.3, 0))
    found, selected = (real["site"] > 0.9).mean(), null > 0.5
    factor, column = selected["site"].mean(), selected.drop(columns="site").to_numpy().mean()
    hits = sum(map(_pure_interaction, range(pairs)))
    rare = selected["site"].sum() <= stats.binom.ppf(0.99, repeats, max(column, 1 / repeats))
    outcome.criteria |= {
        f"a factor with small effects gets over 0.9 in most data sets ({found:.0%})": found > 0.5,
        f"a null factor gets over 0.5 as seldom as a null column, within chance ({factor:.2%}; {column:.2%})": rare,
        f"the pure interaction is found, with its parents alone ({hits} of {pairs})": hits >= 0.9 * pairs,
    }
    return outcome
