"""Set up one response with independent rows, for the Gaussian engines or the general one, and solve it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ...checks.reported import reported
from ...checks.working import Linearized, Working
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

#: From the variables' part of η and the reported columns, ℓ's score and curvature in each row.
Derivatives = Callable[[Array, Array], tuple[Array, Array]]

_NEGLIGIBLE = 0.005  # a variable with less probability is left out of the fitted values that the checks see
_LEAST_NOISE = 1e-12  # of a response of unit spread, so that an exact fit does not divide by zero
_EXACT_FIT = 1e-8  # a noise variance, on that scale, that is only rounding
_LEAST_BAR = 16.0  # the z² that a variable needs to be reported, however few the columns


@dataclass
class Regression:
    """A response and its columns, as the engines take them."""

    design: Design
    rows: Rows
    family: Family
    intercept: bool
    prior: Prior
    selection: Selection
    values: Any = None  # X as the user gave it
    lost: int = 0  # degrees of freedom taken by covariates regressed out beforehand

    def training(self, y: Array, event: Array | None = None) -> Training:
        """What a result keeps of the data. The response is copied, as the user may go on to change it."""
        if event is not None:
            event = event.copy()
        return Training(self.values, None, y.copy(), self.rows.scaling, self.rows.offset, self.rows.trials, event)

    @property
    def weights(self) -> Array:
        return np.ones(self.design.rows) if self.rows.multiplicity is None else self.rows.multiplicity

    @property
    def offset(self) -> Array:
        return np.zeros(self.design.rows) if self.rows.offset is None else self.rows.offset

    def observe(self, temperature: float = 1.0) -> Observed:
        """The response as its family reads it. A temperature divides every row's weight."""
        given = Given(
            y=self.rows.y,
            weights=self.weights / temperature,
            offset=self.offset,
            trials=self.rows.trials,
            intercept=self.intercept,
            noise_variance=self.prior.noise_variance,
            event=self.rows.event,
            counts=self.rows.weights,
        )
        return self.family.observe(given)

    def gaussian(self) -> tuple[Array, Array, float]:
        """The response as given; the same less its offset and its origin; and that origin."""
        given = numeric_response(self.rows.y)
        y = given - self.offset
        as_column = Design(y[:, None], self.rows.scaling, centred=True, standardize=False)
        mean = float(as_column.center[0])
        if not np.isfinite(as_column.spread[0]):
            raise InputError("y has values too large to square. Rescale it.")
        if not as_column.usable[0]:
            raise InputError(f"The response y is constant ({mean:g}), so there is nothing to explain.")
        origin = mean if self.intercept else 0.0
        return given, y - origin, origin

    def freedom(self, temperature: float) -> float:
        """The degrees of freedom of a Gaussian response's noise."""
        freedom = (self.design.n - self.lost) / temperature - self.intercept
        if freedom < 1 and (self.lost or temperature > 1):
            cause = f"adjusted_for={self.lost}" if self.lost else f"A temperature of {temperature:.3g}"
            raise InputError(f"{cause} leaves less than one degree of freedom of {self.design.n:g} observations.")
        return freedom

    def working(
        self, posterior: Posterior, design: Design, ones: Array, derivatives: Derivatives, temperature: float
    ) -> Working:
        """The fit as the checks read it: a linear model on the reported variables, at the posterior mean.

        ``design`` and ``ones``, the intercept's column, are whitened if the rows share noise.
        """
        variables, mass, members, columns, effects = reported(posterior, self.selection, design)
        probable = np.flatnonzero((posterior.pip > _NEGLIGIBLE) & (posterior.mean != 0))
        others = np.setdiff1d(probable, np.concatenate([variables, *members]))
        predictor = effects @ columns + design.combine(others, posterior.mean[others], weighted=False)
        scalars = posterior.draws.scalars
        slab_variance = np.median(scalars["slab_variance"] * scalars.get("noise_variance", 1))
        score, curvature = derivatives(predictor, columns)
        if self.intercept or self.family.ignores_level:
            columns = np.vstack([ones, columns])
        whitened = design is not self.design
        weights = np.ones(design.rows) if whitened else self.weights
        rows = self.rows
        return Working(
            variables,
            mass,
            self.selection.free[variables],
            Linearized(columns, predictor, score, curvature, 1 / slab_variance),
            weights=weights / temperature,
            counts=np.ones(design.rows) if rows.weights is None else rows.weights,
            size=posterior.pip.sum() + self.intercept,
            bar=_reporting_bar(design.p),
            members=members,
            lost=self.lost,
            groups=None if rows.layout is None else rows.layout.blocks,
        )


def _reporting_bar(columns: int) -> float:
    """About the z² at which a variable is reported: a little over 2 log p, which the largest null one reaches.

    The constants are tuned, and the study "honesty" holds the checks that use them.
    """
    return max(_LEAST_BAR, 2 * np.log(2.25 * columns) + 4)


def gaussian_derivatives(y: Array, weights: Array, dof: float, known: float) -> Derivatives:
    """A σ² that is not ``known`` comes from the residuals, which have ``dof`` degrees of freedom."""

    def derivatives(predictor: Array, _columns: Array) -> tuple[Array, Array]:
        residuals = y - predictor
        noise = known or max(weights @ residuals**2 / max(dof, 1), _LEAST_NOISE)
        return residuals / noise, np.full(len(y), 1 / noise)

    return derivatives


def solve_gaussian(r: Regression, method: str, settings: Settings, temperature: float = 1.0, **options: Any) -> Solved:
    """Reduce the data to X'y and y'y, which is all that the Gaussian engines need beside the design."""
    given, y, origin = r.gaussian()
    design = r.design.tempered(temperature)
    weighted = y * np.sqrt(r.weights / temperature)
    xty = design.cross(weighted)
    yty = float(weighted @ weighted)
    problem = LinearProblem.build(design, xty, yty, r.freedom(temperature), r.prior, r.selection)
    posterior = solve_linear(problem, method, settings, **options)
    if not r.prior.noise_variance and np.median(posterior.draws.scalars["noise_variance"]) < _EXACT_FIT:
        posterior.note("The columns fit y exactly, so the noise variance is only a floor.")
    if r.intercept:
        add_intercept(posterior, design.n, settings)
    dof = _residual_freedom(r, posterior)
    derivatives = gaussian_derivatives(y / problem.unit, r.weights, dof, problem.response.noise)
    working = cache(lambda: r.working(posterior, r.design, np.ones(len(y)), derivatives, temperature))
    units = Units(design.center, design.scale, origin, problem.unit)
    return Solved(posterior, units, problem.spike_precision, r.family, r.training(given), working)


def _residual_freedom(r: Regression, posterior: Posterior) -> float:
    """Each coefficient costs one row. In a survey a row is worth less than one of the effective observations."""
    cost = 1.0
    if r.rows.relative is not None:
        cost = r.design.n / (r.rows.relative > 0).sum()
    return r.design.n - r.lost - cost * (r.intercept + posterior.pip.sum())


def add_intercept(posterior: Posterior, n: Array | float, settings: Settings) -> None:
    """With centred columns the intercept is N(0, σ²/n) whatever θ is. Its draws are centred, to keep the mean exact."""
    scalars = posterior.draws.scalars
    noise = settings.rng("intercept").normal(0, np.sqrt(scalars["noise_variance"] / n))
    scalars["intercept"] = noise - noise.mean()


def solve_family(r: Regression, method: str, settings: Settings, temperature: float = 1.0, **options: Any) -> Solved:
    """Sample a response of any other family, in the units that the family has chosen for it."""
    design = r.design.tempered(temperature)
    family = r.family
    observed = r.observe(temperature)
    rows = glm.Rows(observed.data[: design.rows], r.weights / temperature, r.offset / observed.unit)
    target = RowTarget(design, family, observed, rows.weights, rows.offset, r.intercept)
    slab = resolve_slab(r.prior, family.default_slab)
    spike = 4 * design.n  # the paper's ρ0
    if r.prior.spike_precision is not None:
        spike = r.prior.spike_precision * observed.unit**2
    if method == "stan":
        check_choice(f"For family={family.name!r}, program", options.pop("program", "matched"), ["matched"])
        if family.stan_program:
            job = ranks_job(design, family, rows, target.mode, r.selection, slab)
        else:
            job = glm.glm_job(design, family, rows, target.intercept, r.selection, slab)
        posterior = run_stan(job, design.p, settings, **options)
    else:
        posterior = solve_general(target, r.selection, slab, spike, method, settings)
    scalars = posterior.draws.scalars
    parameters = at_least_two([np.median(scalars[name]) for name in target.parameter_names])
    at_fit = _AtFit(family, observed, parameters, rows.offset + np.mean(scalars.get("intercept", 0)))
    if family.linear and target.parameter_names:  # its first parameter is a scale, in the response's units
        scale = target.parameter_names[0]
        scalars[scale] = scalars[scale] * observed.unit
    posterior.note(*observed.notes)
    working = cache(lambda: at_fit.working(r, posterior, temperature))
    units = Units(design.center, design.scale, observed.origin, observed.unit)
    return Solved(posterior, units, spike, family, r.training(observed.y, observed.event), working)


@dataclass(frozen=True)
class _AtFit:
    """A family's ℓ as a function of the variables' part of η, with all else fixed at the fit."""

    family: Family
    observed: Observed
    parameters: Array
    shift: Array  # the offset and the intercept

    @property
    def y(self) -> Array:
        return self.observed.data[: len(self.shift)]

    def score(self, predictor: Array) -> Array:
        return self.family.unit_score(predictor + self.shift, self.observed.data, self.parameters)

    def derivatives(self, predictor: Array, columns: Array) -> tuple[Array, Array]:
        """The curvature is taken at the reported columns' part of η, as the rest may be overfitted."""
        projected = np.linalg.lstsq(columns @ columns.T, columns @ predictor)[0] @ columns
        curvature = self.family.sensitivity(projected + self.shift, self.y, self.parameters, columns)
        return self.score(predictor), curvature

    def working(self, r: Regression, posterior: Posterior, temperature: float) -> Working:
        found = r.working(posterior, r.design, np.ones(len(self.shift)), self.derivatives, temperature)
        if not self.family.concave:
            found.rescore = self.score
        found.contrast = self.family.contrast(found.rows.predictor + self.shift, self.y, self.parameters)
        return found
