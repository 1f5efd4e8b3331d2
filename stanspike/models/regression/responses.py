"""Set up one response with independent rows, for the Gaussian engines or the general one, and solve it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ...checks.working import Linearized, Working, reported
from ...core.design import Design
from ...core.draws import Posterior
from ...core.linear_problem import LinearProblem
from ...core.priors import Prior, Selection, resolve_slab
from ...likelihoods.base import Family, Given, Observed, at_least_two, numeric_response
from ...mcmc.general.rows import RowTarget
from ...reference.stan import glm
from ...reference.stan.ranks import ranks_job
from ...reference.stan.run import run_stan
from ...results.prediction import Training
from ...runtime.compiled import Array
from ...runtime.errors import InputError, check_choice
from ...runtime.settings import Settings
from ..shared.assembly import Solved, Units
from ..shared.engines import solve_general, solve_linear
from .rows import Rows


@dataclass
class Regression:
    design: Design
    rows: Rows
    family: Family
    intercept: bool
    prior: Prior
    selection: Selection
    values: Any = None  # X as the user gave it
    lost: int = 0  # degrees of freedom taken by covariates regressed out beforehand

    def training(self, y: Array, event: Array | None = None) -> Training:
        rows, event = self.rows, None if event is None else event.copy()
        return Training(self.values, None, y.copy(), rows.scaling, rows.offset, rows.trials, event)

    @property
    def weights(self) -> Array:
        return np.ones(self.design.rows) if self.rows.multiplicity is None else self.rows.multiplicity

    @property
    def offset(self) -> Array:
        return np.zeros(self.design.rows) if self.rows.offset is None else self.rows.offset

    def observe(self, temperature: float = 1.0) -> Observed:
        family, rows, noise = self.family, self.rows, self.prior.noise_variance
        weights = self.weights / temperature
        return family.observe(
            Given(rows.y, weights, self.offset, rows.trials, self.intercept, noise, rows.event, rows.weights)
        )

    def gaussian(self) -> tuple[Array, Array, float]:
        """The response as given; the same less its offset and its origin; and that origin."""
        given = numeric_response(self.rows.y)
        own = Design((y := given - self.offset)[:, None], self.rows.scaling, centred=True, standardize=False)
        if not np.isfinite(own.spread[0]):
            raise InputError("y has values too large to square. Rescale it.")
        if not own.usable[0]:
            raise InputError(f"The response y is constant ({own.center[0]:g}), so there is nothing to explain.")
        origin = float(own.center[0]) if self.intercept else 0.0
        return given, y - origin, origin

    def freedom(self, temperature: float) -> float:
        """The degrees of freedom of a Gaussian response's noise."""
        if (dof := (self.design.n - self.lost) / temperature - self.intercept) < 1 and (self.lost or temperature > 1):
            cause = f"adjusted_for={self.lost}" if self.lost else f"A temperature of {temperature:.3g}"
            raise InputError(f"{cause} leaves less than one degree of freedom of {self.design.n:g} observations.")
        return dof

    def working(
        self,
        posterior: Posterior,
        design: Design,
        ones: Array,
        derivatives: Callable[[Array, Array], tuple[Array, Array]],
        temperature: float,
    ) -> Working:
        """``derivatives`` gives ℓ's score and curvature from the variables' part of η and the reported columns."""
        variables, mass, members, columns, effects = reported(posterior, self.selection, design)
        others = np.flatnonzero((posterior.pip > 0.005) & (posterior.mean != 0))
        others = np.setdiff1d(others, np.concatenate([variables, *members]))
        predictor = effects @ columns + design.combine(others, posterior.mean[others], weighted=False)
        scalars, rows = posterior.draws.scalars, self.rows
        slab = np.median(scalars["slab_variance"] * scalars.get("noise_variance", 1))
        linearized = Linearized(
            np.vstack([ones[None][: int(self.intercept or self.family.coupled)], columns]),
            predictor,
            *derivatives(predictor, columns),
            1 / slab,
        )
        whitened = design is not self.design
        return Working(
            variables,
            mass,
            self.selection.free[variables],
            linearized,
            weights=(np.ones(design.rows) if whitened else self.weights) / temperature,
            counts=np.ones(design.rows) if rows.weights is None else rows.weights,
            size=posterior.pip.sum() + self.intercept,
            bar=max(16.0, 2 * np.log(2.25 * design.p) + 4),
            members=members,
            lost=self.lost,
            groups=None if rows.layout is None else rows.layout.blocks,
        )


def gaussian_derivatives(y: Array, weights: Array, dof: float, known: float) -> Any:
    """For ``Regression.working``. A learned σ² comes from the residuals, which have ``dof`` degrees of freedom."""

    def derivatives(predictor: Array, _columns: Array) -> tuple[Array, Array]:
        noise = known or max(weights @ (y - predictor) ** 2 / max(dof, 1), 1e-12)
        return (y - predictor) / noise, np.full(len(y), 1 / noise)

    return derivatives


def solve_gaussian(r: Regression, method: str, settings: Settings, temperature: float = 1.0, **options: Any) -> Solved:
    (given, y, origin), design = r.gaussian(), r.design.tempered(temperature)
    weighted = y * np.sqrt(r.weights / temperature)
    xty, yty = design.cross(weighted), float(weighted @ weighted)
    problem = LinearProblem.build(design, xty, yty, r.freedom(temperature), r.prior, r.selection)
    posterior = solve_linear(problem, method, settings, **options)
    if not r.prior.noise_variance and np.median(posterior.draws.scalars["noise_variance"]) < 1e-8:
        posterior.note("The columns fit y exactly, so the noise variance is only a floor.")
    if r.intercept:
        add_intercept(posterior, design.n, settings)
    share = 1 if r.rows.relative is None else r.design.n / (r.rows.relative > 0).sum()
    dof = r.design.n - r.lost - share * (r.intercept + posterior.pip.sum())
    derivatives = gaussian_derivatives(y / problem.unit, r.weights, dof, problem.response.noise)
    working = cache(lambda: r.working(posterior, r.design, np.ones(len(y)), derivatives, temperature))
    units = Units(design.center, design.scale, origin, problem.unit)
    return Solved(posterior, units, problem.spike_precision, r.family, r.training(given), working)


def add_intercept(posterior: Posterior, n: Array | float, settings: Settings) -> None:
    """With centred columns the intercept is N(0, σ²/n) whatever θ is. Its draws are centred, to keep the mean exact."""
    scalars = posterior.draws.scalars
    noise = settings.rng("intercept").normal(0, np.sqrt(scalars["noise_variance"] / n))
    scalars["intercept"] = noise - noise.mean()


def solve_family(r: Regression, method: str, settings: Settings, temperature: float = 1.0, **options: Any) -> Solved:
    design, family, prior = r.design.tempered(temperature), r.family, r.prior
    observed, weights = r.observe(temperature), r.weights / temperature
    offset, y = r.offset / observed.unit, observed.data[: design.rows]
    target = RowTarget(design, family, observed, weights, offset, r.intercept)
    slab = resolve_slab(prior, family.default_slab)
    spike = 4 * design.n if prior.spike_precision is None else prior.spike_precision * observed.unit**2
    if method == "stan":
        check_choice(f"For family={family.name!r}, program", options.pop("program", "matched"), ["matched"])
        rows = glm.Rows(y, weights, offset)
        if family.stan_program:
            job = ranks_job(design, family, rows, target.mode, r.selection, slab)
        else:
            job = glm.glm_job(design, family, rows, target.intercept, r.selection, slab)
        posterior = run_stan(job, design.p, settings, **options)
    else:
        posterior = solve_general(target, r.selection, slab, spike, method, settings)
    scalars = posterior.draws.scalars
    parameters = at_least_two([np.median(scalars[name]) for name in target.parameter_names])
    shift = offset + np.mean(scalars.get("intercept", 0))

    def score(predictor: Array) -> Array:
        return family.unit_score(predictor + shift, observed.data, parameters)

    def derivatives(predictor: Array, columns: Array) -> tuple[Array, Array]:
        reported = np.linalg.lstsq(columns @ columns.T, columns @ predictor)[0] @ columns  # the rest may be overfitted
        return score(predictor), family.sensitivity(reported + shift, y, parameters, columns)

    @cache
    def working() -> Working:
        found = r.working(posterior, r.design, np.ones(len(y)), derivatives, temperature)
        found.rescore = None if family.concave else score
        found.contrast = family.contrast(found.rows.predictor + shift, y, parameters)
        return found

    for name in target.parameter_names[: int(family.linear)]:
        scalars[name] = scalars[name] * observed.unit
    posterior.note(*observed.notes)
    units = Units(design.center, design.scale, observed.origin, observed.unit)
    return Solved(posterior, units, spike, family, r.training(observed.y, observed.event), working)
