"""The paper's regression experiment, and its theorem on variational approximations."""

import time

import numpy as np
import pandas as pd
from scipy import stats

import stanspike as ss
from stanspike import theory

from .. import datasets
from ..costs import paper_costs
from ..outcome import Outcome, paper_fit

P = 1000


def _distance(fit: ss.Fit, limit: theory.Limit) -> float:
    """Pinsker's bound on the total variation between a fit and a limit, from the fit's draws."""
    draws = fit.draws(limit.support).to_numpy()
    right = (draws != 0).all(axis=1) & (fit.parameter_draws()["model_size"].to_numpy() == len(limit.support))
    if right.mean() < 0.5:
        return 1.0
    own = theory.Limit(limit.support, draws[right].mean(axis=0), np.linalg.inv(np.cov(draws[right].T)))
    return min(1 - right.mean() + np.sqrt(theory.kl_between(own, limit) / 2), 1.0)


def _setting(n: int, psi: float, panels: np.ndarray) -> list[dict[str, object]]:
    X, y, theta = datasets.paper_regression(np.random.default_rng(0), n, P, psi)
    prior, support = ss.Prior.paper(n, P), np.flatnonzero(theta)
    limit, template = theory.limit(X, y, support), np.arange(100)  # as in the paper, the template covers the support
    fits = {
        "gibbs": paper_fit(X, y, prior, draws=5000),
        "midsize": paper_fit(X, y, prior, method="midsize", template=template, draws=10_000),
        "skinny": paper_fit(X, y, prior, method="skinny", draws=10_000),
    }
    for j, axes in enumerate(panels):
        for name, fit in fits.items():
            draws = fit.draws([j], spike=True).to_numpy().ravel()[:4000]
            grid = np.linspace(draws.min(), draws.max(), 80)
            axes.plot(grid, stats.gaussian_kde(draws)(grid), "--" if name == "midsize" else "-", label=name)
        axes.axvline(theta[j], color="k", lw=0.6)
        axes.set_title(f"θ{j + 1}: n = {n}, ψ = {psi}", fontsize=9)
    rows, sd = [], {name: fit.summary()["sd"].to_numpy()[support] for name, fit in fits.items()}
    for name, own in (("midsize", template), ("skinny", [])):
        zeta, ratio = theory.zeta(limit, own), sd[name] / sd["gibbs"]
        rows.append(
            {
                "n": n,
                "ψ": psi,
                "method": name,
                "sd / MCMC, least": ratio.min(),
                "most": ratio.max(),
                "ζ, printed": zeta.printed,
                "ζ, proof": zeta.proof,
                "to Π̃∞": _distance(fits[name], theory.variational_limit(limit, own)),
                "to Π∞": _distance(fits[name], limit),
            }
        )
    return rows


def _costs(outcome: Outcome, sizes: tuple[int, ...]) -> None:
    rows = []
    for p in sizes:
        X, y, _ = datasets.paper_regression(np.random.default_rng(0), 500, p, 0.0)
        row = {"p": p}
        for name, run in paper_costs(X, y).items():
            if name != "full" or p <= 1000:
                start = time.perf_counter()
                run()
                row[name] = time.perf_counter() - start
        rows.append(row)
    table, axes = pd.DataFrame(rows[1:]).set_index("p"), outcome.panels()  # the first row pays for loading the kernels
    axes.loglog(table, "o-", label=["p iterations of the paper's sampler", "50 sweeps, midsize", "50 sweeps, full"])
    axes.set(xlabel="p", ylabel="seconds")
    axes.legend(fontsize=8)


def run(quick: bool) -> Outcome:
    outcome = Outcome(
        "Variational approximations: the paper's regression experiment",
        f"p = {P} with ten effects, θ1 and "
        "θ2 among them and θ3 not. ζ is 2·KL(Π∞ ‖ Π̃∞) as printed and 2·KL(Π̃∞ ‖ Π∞) in the proof. Distances "
        "are Pinsker's bound on total variation, of which about 0.03 is Monte Carlo error. The theorem "
        "bounds the squared distance to Π̃∞ by 8ζ and a term that vanishes with n, so n = 500 is judged. "
        "The plot of cost is not judged.",
    )
    panels, settings = outcome.panels(3, rows=4), [(n, psi) for psi in (0.0, 0.8) for n in (100, 500)]
    table = pd.DataFrame(
        [row for setting, own in zip(settings, panels, strict=True) for row in _setting(*setting, own)]
    )
    panels[0, 0].legend(fontsize=7)
    outcome.tables.append(table)
    _costs(outcome, (120, 200, 400, 2000) if quick else (120, 250, 500, 1000, 2500, 5000))
    large = table[table["n"] == 500]
    midsize, skinny = (large[(large["ψ"] == 0.8) & (large["method"] == name)].iloc[0] for name in ("midsize", "skinny"))
    low, high, covering = midsize["sd / MCMC, least"], midsize["most"], table["method"] == "midsize"
    outcome.criteria |= {
        f"at ψ = 0.8, midsize's sds are {low:.2f} to {high:.2f} of MCMC's": 0.9 < low <= high < 1.1,
        f"skinny's are too small ({skinny['sd / MCMC, least']:.2f} to {skinny['most']:.2f})": skinny["most"] < 0.8,
        "ζ is 0 exactly when the template covers the support": (
            (table[["ζ, printed", "ζ, proof"]] == 0).all(axis=1) == covering
        ).all(),
        f"each is within 0.1 of its Π̃∞ (at most {large['to Π̃∞'].max():.3f})": large["to Π̃∞"].max() < 0.1,
    }
    outcome.controls[f"a misplaced limit, Π∞ for skinny (distance {skinny['to Π∞']:.2f})"] = skinny["to Π∞"] > 0.1
    return outcome
