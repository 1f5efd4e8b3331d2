"""Regression with dependent rows: whiten them, and run the Gaussian engines.

The limits here are working choices. The cases with dependent rows in validation/checks/honesty.py hold them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from ...checks.working import Working
from ...core.design import Design
from ...core.draws import Posterior
from ...core.linear_problem import LinearProblem
from ...core.priors import InvGamma, Prior, resolve_slab
from ...core.terms import Grouped
from ...dependence.base import Whitener
from ...dependence.lattice import node_count
from ...dependence.modes import find_mode
from ...dependence.pilot import Pilot
from ...dependence.propagation import Propagated
from ...dependence.reweighting import Reweighted
from ...dependence.stand_ins import StandIn
from ...dependence.sums import Sum
from ...mcmc.driver import run_chains
from ...mcmc.linear.mixture import MixtureSampler
from ...mcmc.linear.switching import Mixture
from ...mcmc.terms.linear import MixtureTermSampler
from ...runtime.compiled import Array
from ...runtime.settings import Settings
from ...runtime.threads import thread_map
from ..shared.assembly import Solved, Units
from ..shared.engines import solve_linear
from .dependent_draws import Response, Sampled, add_dependence, add_intercept_draws, effects_of
from .responses import Regression, gaussian_derivatives

#: The parameters are integrated over if whitening at every node, and its Gram matrix, take no more multiplications.
INTEGRATION_BUDGET = 2.5e9
#: If no parameter has a variance above this, less is at stake in fixing them, and only this share of it is spent.
_WELL_KNOWN_VARIANCE = 0.02
_WELL_KNOWN_SHARE = 0.4
#: The Gram matrices of all the nodes must have fewer entries than this: 128 MB.
_MOST_GRAM_ENTRIES = 2**24
#: A compact X with more entries, such as genotypes, is whitened into single precision, not blown up eightfold.
_MOST_DOUBLE_ENTRIES = 2**24

#: The fit is repeated, at most so many times, if columns this likely were missing from the pilot's model, and with
#: them the mode moves by this many standard deviations.
_MOST_REVISIONS = 2
_LIKELY = 0.9
_FAR = 1.5

#: The default for a Gaussian response, which also serves Student's.
_GAUSSIAN_SLAB = InvGamma(1, 0.1)


@dataclass
class _Whitened:
    """The data at one point, over the root of the temperature and with the intercept regressed out."""

    problem: LinearProblem
    response: Array
    ones: Array  # the intercept's column
    products: Array  # of that column with itself, X's columns and the response, before it was regressed out


def _stand_in(r: Regression, covariance: Sum) -> tuple[StandIn, Response]:
    """The Gaussian response that stands in for the family's, and how it is related to the user's."""
    if r.family.name == "gaussian":
        given, centred, origin = r.gaussian()
        return StandIn(centred, covariance, r.prior.noise_variance or 0.0), Response(given, origin, 1.0, [])
    observed = r.observe()
    response = Response(observed.y, observed.origin, observed.unit, observed.notes)
    if r.family.linear:
        return Reweighted(observed.data - r.offset / observed.unit, covariance), response
    return Propagated(r.family, observed, r.offset, r.rows.trials, covariance), response


class Dependent:
    """Learns the dependence once, and then solves at any temperature."""

    def __init__(self, r: Regression, covariance: Sum, row_labels: list[str] | None = None) -> None:
        """``row_labels`` are kept, to match the kinship of new rows with the old."""
        self.r = r
        self.row_labels = row_labels
        stand_in, self.response = _stand_in(r, covariance)
        self.prior = r.prior
        default_slab = _GAUSSIAN_SLAB
        if not r.family.linear:  # its working response has a known variance, and its effects the family's own scale
            default_slab = r.family.default_slab
            self.prior = replace(r.prior, noise_variance=1.0, slab_variance=r.prior.slab_variance or default_slab)
        pilot_prior = self.prior if r.prior.slab == "independent" else Prior()  # the pilot knows no other slab
        self.pilot = Pilot(r.design, stand_in, r.intercept, r.selection, resolve_slab(pilot_prior, default_slab))
        self.mode, generous = self.pilot.search()
        self.other_points = [generous.point]  # which the nodes of the integration must reach

    def solve(self, method: str, settings: Settings, temperature: float = 1.0, **options: Any) -> Solved:
        """Run the engine, and again if it finds columns that change the estimate of the dependence."""
        sampled, white = self._sample(method, settings, temperature, options)
        for _ in range(_MOST_REVISIONS):
            if not self._revise(sampled.posterior):
                break
            sampled, white = self._sample(method, settings, temperature, options)
        return self._finish(sampled, white, temperature, settings)

    def _sample(
        self, method: str, settings: Settings, temperature: float, options: dict[str, Any]
    ) -> tuple[Sampled, _Whitened]:
        """Integrate over the parameters if that is affordable, and otherwise fix them at their mode."""
        stand_in = self.pilot.stand_in
        temperature = temperature * stand_in.temperature
        whitener = stand_in.covariance.at(self.mode.point)
        white = self._whiten(whitener, temperature)
        if self._can_integrate(method, whitener):
            return self._integrated(white.problem, temperature, settings), white
        posterior = solve_linear(white.problem, method, settings, **options)
        nodes = np.zeros(len(posterior.draws), int)
        return Sampled(posterior, self.mode.point[None], nodes, white.products[None]), white

    def _whiten(self, whitener: Whitener, temperature: float) -> _Whitened:
        """One whitened copy of X, made a block of columns at a time."""
        r = self.r
        design = r.design
        gain = temperature**-0.5
        ones, y = whitener.apply(np.vstack([np.ones(design.rows), self.pilot.stand_in.response])) * gain
        length = ones @ ones
        single = r.values.dtype != np.float64 and design.rows * design.p > _MOST_DOUBLE_ENTRIES
        matrix = np.empty((design.p, design.rows), np.float32 if single else float)
        with_columns = np.zeros(design.p)

        def fill(part: slice, block: Array) -> None:
            block = whitener.apply(block)
            block *= gain
            if r.intercept:
                with_columns[part] = block @ ones
                for column, product in zip(block, with_columns[part], strict=True):
                    column -= product / length * ones
            matrix[part] = block

        design.map_blocks(fill)
        with_response = ones @ y if r.intercept else 0.0
        y = y - with_response / length * ones
        whitened = Design(matrix.T, None, False, False, design.threads)
        freedom = r.freedom(temperature)
        problem = LinearProblem.build(whitened, whitened.cross(y), float(y @ y), freedom, self.prior, r.selection)
        return _Whitened(problem, y / problem.unit, ones, np.hstack([length, with_columns, with_response]))

    def _can_integrate(self, method: str, whitener: Whitener) -> bool:
        """Whether the sampler that moves among nodes applies, and their Gram matrices fit in time and memory."""
        design = self.r.design
        if method != "gibbs" or self.prior.slab != "independent" or not design.has_full_gram:
            return False
        count = node_count(len(self.mode.point), fine=self.mode.is_diffuse)
        cost = count * (design.rows * design.p * (design.p + whitener.cost) + whitener.setup_cost)
        budget = INTEGRATION_BUDGET
        if self.mode.largest_variance <= _WELL_KNOWN_VARIANCE:
            budget *= _WELL_KNOWN_SHARE
        return cost <= budget and count * design.p**2 < _MOST_GRAM_ENTRIES

    def _integrated(self, problem: LinearProblem, temperature: float, settings: Settings) -> Sampled:
        """Sample with the node as one more unknown. Each node has its own Gram matrix."""
        model = self.pilot.model
        points, log_weights = self.pilot.nodes(self.mode, self.other_points, temperature)
        columns = model.design.take(np.arange(model.design.p))
        covariance = model.stand_in.covariance
        by_node = thread_map(lambda point: model.products(covariance.at(point), columns), points, settings.threads)
        products, ones, log_determinants = map(np.array, zip(*by_node, strict=True))
        products /= temperature
        grams = np.ascontiguousarray(products[:, :-1, :-1])
        diagonals = np.maximum(np.einsum("kjj->kj", grams), 0)
        xty = products[:, -1, :-1] / problem.unit
        yty = products[:, -1, -1] / problem.unit**2
        mixture = Mixture(grams, diagonals, xty, yty, log_weights - log_determinants / 2 / temperature)
        sampler = MixtureTermSampler if isinstance(problem.selection, Grouped) else MixtureSampler
        posterior = run_chains(sampler(problem, mixture), settings)
        nodes = posterior.draws.scalars.pop("dependence").astype(int)
        return Sampled(posterior, points, nodes, ones / temperature)

    def _revise(self, posterior: Posterior) -> bool:
        """Refit the pilot with the likely columns that it missed. If that matters, adopt it and return True."""
        missed = np.setdiff1d(np.flatnonzero(posterior.pip > _LIKELY), self.mode.support)
        if not posterior.finished or len(missed) == 0:
            return False
        pilot = replace(self.pilot, stand_in=self.pilot.stand_in.copy())
        revised = pilot.prune(find_mode(pilot.model, np.append(self.mode.support, missed), self.mode.point))
        # Another family's stand-in is matched to the fit, so a new column changes it even if the mode stays.
        stand_in_changed = not pilot.stand_in.is_exact and np.isin(missed, revised.support).any()
        if self.mode.distance(revised.point) < _FAR and not stand_in_changed:
            return False
        self.other_points.append(self.mode.point)
        self.pilot = pilot
        self.mode = revised
        return True

    def _working(self, posterior: Posterior, white: _Whitened, temperature: float) -> Callable[[], Working]:
        """For the checks, which see the whitened rows as a Gaussian fit at the user's temperature."""
        r = self.r
        root = np.sqrt(temperature)
        freedom = self.pilot.model.freedom - posterior.pip.sum()
        plain = gaussian_derivatives(
            white.response * root, np.ones(r.design.rows), freedom, white.problem.response.noise
        )

        def derivatives(predictor: Array, columns: Array) -> tuple[Array, Array]:
            score, curvature = plain(predictor * root, columns)
            return score * root, curvature * temperature

        # It is made only when asked for, by which time the scalars are those that users see.
        as_sampled = replace(posterior, draws=replace(posterior.draws, scalars=dict(posterior.draws.scalars)))
        return cache(lambda: r.working(as_sampled, white.problem.design, white.ones, derivatives, temperature))

    def _finish(self, sampled: Sampled, white: _Whitened, temperature: float, settings: Settings) -> Solved:
        """Add to the engine's draws what whitening took out of its sight: the intercept and the dependence."""
        r = self.r
        problem = white.problem
        posterior = sampled.posterior
        stand_in = self.pilot.stand_in
        if r.intercept:
            add_intercept_draws(sampled, problem.unit, settings)
        working = self._working(posterior, white, temperature)
        add_dependence(sampled, r, stand_in, self.response, problem.unit, self.mode.settled)
        units = Units(r.design.center, r.design.scale, self.response.origin, problem.unit * self.response.unit)
        effects = effects_of(sampled, r, stand_in, self.response, problem.unit, self.row_labels)
        return Solved(
            posterior, units, problem.spike_precision, r.family, r.training(self.response.given), working, effects
        )
