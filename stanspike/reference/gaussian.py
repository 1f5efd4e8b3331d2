"""What the enumerations over columns and over terms share: the grid's step, the draws and the evidence's constant."""

import math

import numpy as np

from ..core.draws import Draws, Posterior, Ragged
from ..core.linear_problem import LinearProblem
from ..core.priors import Slab
from ..runtime.compiled import Array, Rng
from ..runtime.settings import Settings

LEAST_RESIDUAL = 1e-13  # of y'y, as in ``residual_squares``: less than this is rounding error
_DRAWS = 1000  # for each chain, unless the user says


def quadrature_step(slab: Slab, columns: int) -> float:
    """A step in log v for the trapezoid rule, which converges geometrically once that is near the posterior's width.

    The narrowest posterior is the full model's: inverse gamma, with half the ``columns`` added to its shape.
    """
    return min(0.5, 1 / math.sqrt(slab.shape + columns / 2))


def draw_count(settings: Settings) -> int:
    """Over all the chains."""
    return settings.chains * (settings.draws or _DRAWS)


def draw_model(
    problem: LinearProblem, active: Array, gram: Array, variance: float, count: int, rng: Rng
) -> list[Ragged]:
    """σ² and θ_δ for ``count`` draws of the model with the ``active`` columns, whose X'X is ``gram``."""
    response = problem.response
    mean, precision, residual = problem.conditional(active, variance, gram)
    noises = np.full(count, response.noise) if response.noise else residual / rng.chisquare(response.dof, count)
    errors = np.linalg.solve(np.linalg.cholesky(precision).T, rng.standard_normal((len(active), count)))
    return [
        Ragged(np.array([len(active)]), active, mean + np.sqrt(noise) * error, np.array([[noise, variance]]))
        for noise, error in zip(noises, errors.T, strict=True)
    ]


def exact_posterior(
    problem: LinearProblem, pip: Array, mean: Array, log_total: float, draws: list[Ragged], chains: int, rng: Rng
) -> Posterior:
    """A posterior without Monte Carlo error. ``log_total`` is the log of the models' total weight.

    The ``draws`` come model by model, and are shuffled so that every chain is a fair sample.
    """
    p = problem.design.p
    ragged = Ragged.join([draws[k] for k in rng.permutation(len(draws))])
    shuffled = Draws.from_ragged(ragged, chains, p, ("noise_variance", "slab_variance"))
    info = {"log_evidence": log_total + _evidence_constant(problem)}
    return Posterior(np.minimum(pip, 1), np.zeros(p), mean, shuffled, info=info)


def _evidence_constant(problem: LinearProblem) -> float:
    """What makes the evidence a density for the centred response, in the user's units."""
    dof = problem.response.dof
    if problem.response.noise:
        constant = -0.5 * dof * math.log(2 * math.pi * problem.response.noise)
    else:
        constant = math.lgamma(dof / 2) - 0.5 * dof * math.log(math.pi)
    return constant - dof * math.log(problem.unit)
