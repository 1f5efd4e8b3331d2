"""Coordinate ascent on the evidence lower bound, from one start.

In the paper's family δ and θ are independent, and θ is normal with a full covariance on a template and a diagonal one
elsewhere: no template is "skinny" and every variable is "full". In the coupled family θ_j is a free normal when δ_j = 1
and the spike when δ_j = 0.
"""

import math

import numpy as np
from scipy.linalg import lapack
from scipy.special import entr

from ..core.linear_problem import LinearProblem
from ..runtime.compiled import Array
from . import coordinates
from .coordinates import Factors, Scales
from .hyperparameters import Rate, Variance

_TOLERANCE = 1e-5  # in the bound, from one sweep to the next


class Ascent:
    def __init__(
        self, problem: LinearProblem, template: Array | None, support: Array, values: Array, noise: float
    ) -> None:
        """Start with α = 1 and μ = ``values`` on the support. A template of None means the coupled family."""
        self.problem, self.coupled = problem, template is None
        design, selection, slab = problem.design, problem.selection, problem.slab
        template, p = np.empty(0, dtype=np.int64) if template is None else template, design.p
        self.log_odds = np.where(selection.free, selection.log_odds, -np.inf)
        self.log_odds[selection.always] = np.inf
        self.block, self.log_determinant = design.block(template), len(template) * math.log(0.001 / design.n)
        self.covariance = np.eye(len(template)) * 0.001 / design.n  # the paper's first C
        self.f = f = Factors(
            np.zeros(p),
            np.zeros(p),
            np.full(p, 0.001 / design.n),
            np.zeros(p),
            np.zeros(design.rows or p),
            np.empty(design.rows),
            np.full(p, -1),
            template,
            0 * self.block,
        )
        f.place[template], f.alpha[support], f.mean[support] = np.arange(len(template)), 1, values
        coordinates.synchronize(design.gram, f, support)
        self.noise = Variance.at(problem.response.noise or noise, not problem.response.noise)
        self.slab = Variance.at(slab.variance, slab.learned, slab.shape, slab.scale)
        self.rate = Rate(selection)
        self.update_hyperparameters()
        self.bounds: list[float] = []

    @property
    def scales(self) -> Scales:
        noise, spike = self.noise.mean_inverse, 0.0 if self.coupled else float(self.problem.spike_precision)
        return Scales(
            float(noise),
            float(noise * self.slab.mean_inverse),
            -float(self.noise.mean_log + self.slab.mean_log),
            spike,
            self.rate.shift,
        )

    def update_variables(self, order: Array, known: Array | None = None) -> None:
        coordinates.update(
            self.problem.design.gram,
            self.problem.response.xty,
            self.log_odds,
            self.f,
            self.scales,
            order,
            np.empty(0) if known is None else known,
        )

    def update_template(self, known: Array) -> None:
        """The template's mean and covariance, given X'X·applied. The paper's mean lacks the factor 1/σ²."""
        f, s, template = self.f, self.scales, self.f.template
        alpha = f.alpha[template]
        precision = s.noise * self.block * np.outer(alpha, alpha)
        np.fill_diagonal(precision, alpha * (s.noise * self.block.diagonal() + s.slab) + (1 - alpha) * s.spike)
        precision[np.abs(precision) < 1e-30 * s.spike] = 0  # products of tiny α would turn subnormal, and slow
        root = np.linalg.cholesky(precision)
        self.log_determinant = -2 * np.log(root.diagonal()).sum()
        inverse = lapack.dtrtri(root.T)[0]
        self.covariance = inverse @ inverse.T
        score = self.problem.response.xty[template] - known[template] + self.block @ f.applied[template]
        f.mean[template], f.variance[template] = self.covariance @ (s.noise * alpha * score), self.covariance.diagonal()
        np.multiply(self.block, self.covariance, out=f.links)
        np.fill_diagonal(f.links, 0)
        coordinates.synchronize(self.problem.design.gram, f, template)

    def explained(self) -> Array:
        """X'X·applied."""
        design, f = self.problem.design, self.f
        if design.rows == 0:
            return f.fitted
        moving = np.flatnonzero(f.applied**2 * design.diagonal > coordinates.NEGLIGIBLE**2)
        cached = (design.gram.slot[moving] >= 0).all()
        return design.gram_times(moving, f.applied[moving]) if cached else design.cross(f.fitted)

    def _squares(self) -> tuple[float, Array]:
        """E‖y − Xθ_δ‖², and each E[θ_j²]."""
        f, response, design = self.f, self.problem.response, self.problem.design
        squares, alpha = f.mean**2 + f.variance, f.alpha[f.template]
        fit = response.yty - 2 * f.applied @ response.xty + f.fitted @ (f.fitted if design.rows else f.applied)
        spread = design.diagonal @ (f.alpha * (f.variance + (1 - f.alpha) * f.mean**2)) + alpha @ f.links @ alpha
        return max(fit, 1e-12 * response.yty) + spread, squares

    def update_hyperparameters(self) -> None:
        self.rate.update(self.f.alpha)
        if self.noise.learned or self.slab.learned:
            residual, squares = self._squares()
            size, in_slab = self.f.alpha.sum(), float(self.f.alpha @ squares)
            self.slab.update(size, self.noise.mean_inverse * in_slab)
            self.noise.update(self.problem.response.dof + size, residual + self.slab.mean_inverse * in_slab)

    def bound(self) -> float:
        """The evidence lower bound, on the scale of enumeration's log evidence."""
        f, s, problem = self.f, self.scales, self.problem
        residual, squares = self._squares()
        constant = math.log(2 * math.pi * problem.unit**2) + self.noise.mean_log
        twice = f.alpha @ (s.log_slab - s.slab * squares) - problem.response.dof * constant - s.noise * residual
        if self.coupled:
            twice += f.alpha @ (np.log(f.variance) + 1)
        else:
            twice += (1 - f.alpha) @ (math.log(s.spike) - s.spike * squares) + len(squares)
            twice += self.log_determinant + np.log(f.variance) @ (f.place < 0)
        entropy = entr(f.alpha).sum() + entr(1 - f.alpha).sum()
        return float(twice / 2 + entropy + self.rate.bound(f.alpha) + self.noise.bound() + self.slab.bound())

    def sweep(self) -> None:
        f = self.f
        if self.coupled:
            likely = np.flatnonzero(f.alpha > 0.01)
            self.update_variables(np.tile(likely, min(len(f.alpha) // (4 * len(likely) + 1), 20)))
            self.update_variables(np.arange(len(f.alpha)))
        else:  # the settled variables first, as they leave X'X·applied as it is
            self.update_variables(np.argsort(f.alpha > 1e-3, kind="stable"), self.explained())
            if len(f.template):
                self.update_template(self.explained())
        self.update_hyperparameters()
        self.bounds.append(self.bound())

    @property
    def settled(self) -> bool:
        return len(self.bounds) > 1 and self.bounds[-1] - self.bounds[-2] < _TOLERANCE

    def restrict(self, size: int) -> None:
        """Meet a cap by keeping α_j = 0 for all but the ``size`` likeliest. The bound starts afresh."""
        dropped = np.argsort(-np.where(self.log_odds == np.inf, 2, self.f.alpha), kind="stable")[size:]
        self.log_odds[dropped] = -np.inf
        self.bounds = []
