"""Regression with dependent rows: whiten them, and run the Gaussian engines."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from ...core.design import Design
from ...core.draws import Posterior
from ...core.linear_problem import LinearProblem
from ...core.priors import InvGamma, Prior, resolve_slab
from ...core.terms import Grouped
from ...dependence.base import RULES, Covariance
from ...dependence.effects import History, KinshipEffects, PanelEffects
from ...dependence.panel import Panel
from ...dependence.pilot import Mode, Pilot, is_diffuse
from ...dependence.spectral import Spectral
from ...dependence.stand_ins import Propagated, Reweighted, StandIn
from ...mcmc.driver import run_chains
from ...mcmc.linear.mixture import MixtureSampler
from ...mcmc.linear.switching import Mixture
from ...mcmc.terms.linear import MixtureTermSampler
from ...runtime.compiled import Array
from ...runtime.errors import check_choice
from ...runtime.settings import Settings
from ...runtime.threads import thread_map
from ..shared.assembly import Solved, Units
from ..shared.engines import solve_linear
from .responses import Regression, add_intercept, gaussian_derivatives

#: The parameters are integrated over if whitening at every node, and its Gram matrix, take no more multiplications.
INTEGRATION_BUDGET = 2.5e9


@dataclass
class _Whitened:
    """The data at one point, over the root of the temperature and with the intercept regressed out."""

    problem: LinearProblem
    response: Array
    ones: Array  # the intercept's column


@dataclass
class _Sampled:
    posterior: Posterior
    points: Array
    nodes: Array  # each draw's point
    ones: Array  # by point: the whitened intercept's products with itself, the columns and the response


class Dependent:
    """Learns the dependence once, and then solves at any temperature."""

    def __init__(self, r: Regression, covariance: Covariance, row_labels: list[str] | None = None) -> None:
        self.r, self.row_labels, self.origin, self.unit, self.notes = r, row_labels, 0.0, 1.0, list[str]()
        stand_in, default = self._stand_in(covariance), InvGamma(1, 0.1)
        self.prior = r.prior
        if stand_in.noise and not r.family.linear:
            default = r.family.default_slab
            self.prior = replace(r.prior, noise_variance=1.0, slab_variance=r.prior.slab_variance or default)
        slab = resolve_slab(self.prior if r.prior.slab == "independent" else Prior(), default)
        self.pilot = Pilot(r.design, stand_in, r.intercept, r.selection, slab)
        self.mode, generous = self.pilot.search()
        self.others = [generous.point]

    def _stand_in(self, covariance: Covariance) -> StandIn:
        r = self.r
        if r.family.name == "gaussian":
            self.y, y, self.origin = r.gaussian()
            return StandIn(y, covariance, r.prior.noise_variance or 0.0)
        assert isinstance(covariance, Panel)
        observed = r.observe()
        self.y, self.origin, self.unit, self.notes = observed.y, observed.origin, observed.unit, observed.notes
        if r.family.linear:
            return Reweighted(observed.data - r.offset / observed.unit, covariance)
        return Propagated(r.family, observed, r.offset, r.rows.trials, replace(covariance, latent=True))

    def _whiten(self, point: Array, temperature: float) -> tuple[_Whitened, Array]:
        """Also the intercept's products, as ``Pilot.products`` gives them."""
        r, design, stand_in = self.r, self.r.design, self.pilot.stand_in
        whitener, gain = stand_in.covariance.at(point), temperature**-0.5
        ones, y = whitener.apply(np.vstack([np.ones(design.rows), stand_in.response])) * gain
        length = ones @ ones
        # A compact X, such as genotypes, is not blown up eightfold.
        single = r.values.dtype != np.float64 and design.rows * design.p > 2**24
        matrix, products = np.empty((design.p, design.rows), np.float32 if single else float), np.zeros(design.p + 2)

        def fill(part: slice, block: Array) -> None:
            block = whitener.apply(block)
            block *= gain
            if r.intercept:
                products[1:][part] = block @ ones
                for column, product in zip(block, products[1:][part], strict=True):
                    column -= product / length * ones
            matrix[part] = block

        design.map_blocks(fill)
        products[0], products[-1] = length, r.intercept * ones @ y
        y = y - products[-1] / length * ones
        whitened, dof = Design(matrix.T, None, False, False, design.threads), r.freedom(temperature)
        problem = LinearProblem.build(whitened, whitened.cross(y), float(y @ y), dof, self.prior, r.selection)
        return _Whitened(problem, y / problem.unit, ones), products

    def _integrated(self, problem: LinearProblem, temperature: float, settings: Settings) -> _Sampled:
        design = self.r.design
        points, log_weights = self.pilot.nodes(self.mode, self.others, temperature)
        columns, covariance = design.take(np.arange(design.p)), self.pilot.stand_in.covariance
        parts = thread_map(lambda point: self.pilot.products(covariance.at(point), columns), points, settings.threads)
        products, ones, logs = map(np.array, zip(*parts, strict=True))
        products /= temperature
        grams = np.ascontiguousarray(products[:, :-1, :-1])
        diagonals = np.maximum(np.einsum("kjj->kj", grams), 0)
        xty, yty = products[:, -1, :-1] / problem.unit, products[:, -1, -1] / problem.unit**2
        mixture = Mixture(grams, diagonals, xty, yty, log_weights - logs / 2 / temperature)
        sampler = MixtureTermSampler if isinstance(problem.selection, Grouped) else MixtureSampler
        posterior = run_chains(sampler(problem, mixture), settings)
        return _Sampled(posterior, points, posterior.draws.scalars.pop("dependence").astype(int), ones / temperature)

    def _can_integrate(self, method: str) -> bool:
        design, count = self.r.design, RULES[len(self.mode.point)][is_diffuse(self.mode)][0]
        cost = count * design.rows * design.p * (design.p + self.pilot.stand_in.covariance.cost)
        allowed = method == "gibbs" and self.prior.slab == "independent" and design.has_full_gram
        budget = INTEGRATION_BUDGET * (1 if self.mode.covariance.diagonal().max() > 0.02 else 0.4)  # less is at stake
        return allowed and cost <= budget and count * design.p**2 < 2**24

    def _revised(self, sampled: _Sampled) -> Mode | None:
        """A mode far from the one in use, if the sampler has found columns that the pilot missed."""
        mode, likely = self.mode, np.flatnonzero(sampled.posterior.pip > 0.9)
        if not sampled.posterior.finished or len(missed := np.setdiff1d(likely, mode.support)) == 0:
            return None
        pilot = replace(self.pilot, stand_in=self.pilot.stand_in.copy())
        revised = pilot.prune(pilot.fit(np.append(mode.support, missed), mode.point))
        entered = np.isin(missed, revised.support).any()
        if mode.distance(revised.point) < 1.5 and (pilot.stand_in.is_exact or not entered):
            return None
        self.pilot = pilot
        return revised

    def solve(self, method: str, settings: Settings, temperature: float = 1.0, **options: Any) -> Solved:
        r = self.r
        if r.family.name != "gaussian":
            check_choice(f"For family={r.family.name!r} with clusters or time, method", method, ["gibbs"])
        for last in (False, False, True):
            heat = temperature * self.pilot.stand_in.temperature
            white, ones = self._whiten(self.mode.point, heat)
            if self._can_integrate(method):
                sampled = self._integrated(white.problem, heat, settings)
            else:
                posterior = solve_linear(white.problem, method, settings, **options)
                sampled = _Sampled(posterior, self.mode.point[None], np.zeros(len(posterior.draws), int), ones[None])
            if last or (revised := self._revised(sampled)) is None:
                break
            self.others, self.mode = [*self.others, self.mode.point], revised
        return self._finish(sampled, white, temperature, settings)

    def _finish(self, sampled: _Sampled, white: _Whitened, temperature: float, settings: Settings) -> Solved:
        r, posterior, problem, stand_in = self.r, sampled.posterior, white.problem, self.pilot.stand_in
        scalars, unit = posterior.draws.scalars, problem.unit * self.unit
        if r.intercept:
            ones, draws = sampled.ones, posterior.draws.coefficients.tocoo()
            add_intercept(posterior, ones[sampled.nodes, 0], settings)
            shift = np.bincount(draws.row, draws.data * ones[sampled.nodes[draws.row], 1 + draws.col], draws.shape[0])
            scalars["intercept"] += (ones[sampled.nodes, -1] / problem.unit - shift) / ones[sampled.nodes, 0]
        # The checks see the whitened rows as a Gaussian fit at the user's temperature.
        y, dof = white.response * np.sqrt(temperature), r.design.rows - r.intercept - posterior.pip.sum()
        plain = gaussian_derivatives(y, np.ones(len(y)), dof, problem.response.noise)

        def derivatives(predictor: Array, columns: Array) -> tuple[Array, Array]:
            score, curvature = plain(predictor * np.sqrt(temperature), columns)
            return score * np.sqrt(temperature), curvature * temperature

        as_sampled = replace(posterior, draws=replace(posterior.draws, scalars=dict(scalars)))
        working = cache(lambda: r.working(as_sampled, problem.design, white.ones, derivatives, temperature))
        self._describe(sampled, scalars["noise_variance"] * unit**2)
        units = Units(r.design.center, r.design.scale, self.origin, unit)
        effects = (
            self._effects(sampled, problem.unit)
            if isinstance(stand_in.covariance, Spectral)
            else self._history(sampled)
        )
        return Solved(posterior, units, problem.spike_precision, r.family, r.training(self.y), working, effects)

    def _describe(self, sampled: _Sampled, noise: Array) -> None:
        """Add the dependence's parameters to the draws, in the user's units, and say how they were treated."""
        posterior, stand_in = sampled.posterior, self.pilot.stand_in
        scalars, described = posterior.draws.scalars, [stand_in.covariance.describe(own) for own in sampled.points]
        for name in described[0]:
            values = np.array([own[name] for own in described])[sampled.nodes]
            scalars[name] = values * noise if name.endswith("variance") else values
        estimates = ", ".join(f"{name.replace('_', ' ')} {np.median(scalars[name]):.3g}" for name in described[0])
        posterior.info["dependence"] = "integrated" if len(sampled.points) > 1 else "plug-in"
        if len(sampled.points) == 1:
            posterior.note(f"The dependence is fixed at its estimate, not integrated over: {estimates}.")
        if not stand_in.is_exact:
            del scalars["noise_variance"]
            scalars |= {"scale": np.sqrt(noise)} if self.r.family.linear else {}
            scalars |= {name: np.full(len(noise), value) for name, value in stand_in.parameters.items()}
            posterior.note(
                *self.notes, "With dependent rows, this likelihood is approximated by a normal one at the fit."
            )
        if not self.mode.settled:
            posterior.doubt("The estimate of the dependence did not settle.")
        elif len(sampled.points) > 1 and np.bincount(sampled.nodes).max() > 0.7 * len(noise):
            posterior.doubt("The dependence lies outside the range of values that was integrated over.")

    def _history(self, sampled: _Sampled) -> PanelEffects:
        rows, stand_in = self.r.rows, self.pilot.stand_in
        panel = stand_in.covariance
        assert isinstance(panel, Panel)
        layout = panel.layout
        if layout.times is not None:
            sampled.posterior.info["time_step"] = f"{layout.step:.6g}" + f" {rows.clock}" * (rows.clock != "number")
        history = History(
            rows.labels or [],
            layout.codes,
            layout.times,
            self.origin + self.unit * stand_in.response,
            np.ones(len(self.y)) if panel.variances is None else panel.variances,
        )
        clustered, points = layout.codes is not None, sampled.points
        return PanelEffects(
            clustered,
            rows.clock,
            layout.step,
            layout.regular,
            panel.latent,
            panel.measured,
            points,
            sampled.nodes,
            history,
        )

    def _effects(self, sampled: _Sampled, unit: float) -> KinshipEffects:
        design, posterior, covariance = self.r.design, sampled.posterior, self.pilot.stand_in.covariance
        assert isinstance(covariance, Spectral)
        point, used = np.median(sampled.points[sampled.nodes], axis=0), np.flatnonzero(posterior.mean)
        fitted = design.combine(used, posterior.mean[used]) + np.mean(posterior.draws.scalars.get("intercept", 0))
        here, ratio = covariance.at(point), covariance.ratio(point)
        weights, shift = ratio * here.apply(here.apply(self.pilot.stand_in.response - unit * fitted)), 0.0
        if background := covariance.name == "background":
            weights = design.cross(weights) / design.usable.sum() / design.scale
            shift = -float(weights @ design.center)
        precisions = 1 - covariance.vectors**2 @ (1 - (1 - here.shrinkage) ** 2)
        left = float(np.mean(1 / precisions) - 1)
        return KinshipEffects(background, weights, shift, self.row_labels, ratio * covariance.diagonal, left)
