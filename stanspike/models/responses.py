"""Set up one response against a design, for the Gaussian engines or the general one, and solve it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.design import Design
from ..core.draws import Posterior
from ..core.linear_problem import LinearProblem
from ..core.priors import Prior, Selection, resolve_slab
from ..frames import cells
from ..frames.dataset import Dataset, finite
from ..likelihoods.base import Family, Given, counts
from ..mcmc.general.rows import RowTarget
from ..mcmc.general.target import Point
from ..reference.stan.glm import glm_job
from ..reference.stan.run import run_stan
from ..results.prediction import Training
from ..runtime.compiled import Array
from ..runtime.errors import InputError, check_choice
from ..runtime.settings import Settings
from .assembly import Solved, Units
from .methods import check_general_prior, solve_general, solve_linear


@dataclass
class Rows:
    y: pd.Series
    weights: Array | None = None
    offset: Array | None = None
    trials: Array | None = None

    @classmethod
    def of(cls, data: Dataset) -> "Rows":
        trials = counts(data.vectors["trials"], "trials") if "trials" in data.vectors else None
        rows = cls(data.vectors["y"], _weights(data), data.numbers("offset"), trials)
        if rows.multiplicity is not None and not rows.multiplicity.any():
            raise InputError("trials is 0 in every row that has any weight.")
        return rows

    @property
    def multiplicity(self) -> Array | None:
        """How many observations each row stands for; None if one each."""
        return self.weights if self.trials is None else self.trials * (1 if self.weights is None else self.weights)


def _weights(data: Dataset) -> Array | None:
    weights = data.numbers("weights")
    if weights is None:
        return None
    for position in np.flatnonzero(weights < 0)[:1]:
        raise InputError(f"weights is negative in {cells.place(data.vectors['weights'], position)}.")
    advice = "A weight counts its row that many times; if yours are relative, divide them by their mean."
    if weights.sum() < 2 or (weights > 0).sum() < 2:
        raise InputError(
            f"weights sum to {weights.sum():g} over {(weights > 0).sum()} non-zero rows, which is less than "
            f"two observations. {advice}"
        )
    if (weights != weights.round()).any() and not 0.5 <= weights[weights > 0].mean() <= 2:
        data.notice(f"The weights make {len(weights)} rows count as {weights.sum():.6g} observations. {advice}")
    return np.array(weights)


@dataclass
class Regression:
    design: Design
    rows: Rows
    family: Family
    intercept: bool
    prior: Prior
    selection: Selection
    values: Any = None  # X as the user gave it

    def training(self, y: Array) -> Training:
        return Training(self.values, None, y, self.rows.weights, self.rows.offset, self.rows.trials)


def solve_gaussian(r: Regression, method: str, settings: Settings, **options: Any) -> Solved:
    given, weights, design = finite(r.rows.y, "y").copy(), r.rows.weights, r.design
    y = given if r.rows.offset is None else given - r.rows.offset
    own = Design(y[:, None], weights, centred=True, standardize=False)
    if not np.isfinite(own.spread[0]):
        raise InputError("y has values too large to square. Rescale it.")
    if not own.usable[0]:
        raise InputError(f"The response y is constant ({own.center[0]:g}), so there is nothing to explain.")
    origin = float(own.center[0]) if r.intercept else 0.0
    y = (y - origin) * (1 if weights is None else np.sqrt(weights))
    problem = LinearProblem.build(design, design.cross(y), float(y @ y), design.n - r.intercept, r.prior, r.selection)
    posterior = solve_linear(problem, method, settings, **options)
    if not r.prior.noise_variance and np.median(posterior.draws.scalars["noise_variance"]) < 1e-8:
        posterior.info.setdefault("notes", []).append(
            "The columns fit y exactly, so the noise variance is only a floor."
        )
    if r.intercept:
        add_intercept(posterior, design.n, settings)
    units = Units(design.center, design.scale, origin, problem.unit)
    return Solved(posterior, units, problem.spike_precision, r.family, r.training(given))


def add_intercept(posterior: Posterior, n: float, settings: Settings) -> None:
    """With centred columns the intercept is N(0, σ²/n) whatever θ is. Its draws are centred, to keep the mean exact."""
    scalars = posterior.draws.scalars
    noise = settings.rng("intercept").normal(0, np.sqrt(scalars["noise_variance"] / n))
    scalars["intercept"] = noise - noise.mean()


def solve_family(r: Regression, method: str, settings: Settings, **options: Any) -> Solved:
    design, family, prior = r.design, r.family, r.prior
    check_choice(f"For family={family.name!r}, method", method, ["gibbs", "paper"] + ["stan"] * bool(family.stan_code))
    check_general_prior(prior, f"family={family.name!r}", "noise_variance" in family.options)
    weights = np.ones(design.rows) if r.rows.multiplicity is None else r.rows.multiplicity
    offset = np.zeros(design.rows) if r.rows.offset is None else r.rows.offset
    observed = family.observe(Given(r.rows.y, weights, offset, r.rows.trials, r.intercept, prior.noise_variance))
    target = RowTarget(design, family, observed, weights, offset / observed.unit, r.intercept)
    slab = resolve_slab(prior, family.default_slab)
    spike = 4 * design.n if prior.spike_precision is None else prior.spike_precision * observed.unit**2
    if method == "stan":
        check_choice(f"For family={family.name!r}, program", options.pop("program", "matched"), ["matched"])
        job = glm_job(
            design, family, observed.data[: design.rows], weights, offset, target.intercept, r.selection, slab
        )
        posterior = run_stan(job, design.p, settings, **options)
    else:
        posterior = solve_general(target, r.selection, slab, spike, method, settings)
    scalars, used = posterior.draws.scalars, np.flatnonzero(posterior.mean)
    mean = Point(np.append(used, design.p), np.append(posterior.mean[used], np.mean(scalars.get("intercept", 0))), 1.0)
    misfit = family.misfit(target.predictor(mean), observed, weights)
    if family.linear and family.parameter:
        scalars[family.parameter] *= observed.unit
    posterior.info.setdefault("notes", []).extend(observed.notes)
    units = Units(design.center, design.scale, observed.origin, observed.unit)
    posterior.info["cautions"] = [misfit] if misfit else []
    return Solved(posterior, units, spike, family, r.training(observed.y.copy()))
