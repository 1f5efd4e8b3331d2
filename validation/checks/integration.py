"""The spiked covariance sampler against numerical integration. The tests run a shorter form of each case."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import stanspike as ss

from .. import datasets
from ..outcome import Outcome, quietly, spread_out

SLAB = ss.InvGamma(3, 2)
LOADINGS = np.array([[1.5, 1, 0, 0]])
#: In Monte Carlo errors. A right sampler passes it about once in 16,000 comparisons.
LARGEST_Z = 4
#: For the mean of log σ², whose posterior standard deviation is some tenths.
LARGEST_NOISE_GAP = 0.04
#: Few, as the denser prior makes components share variables, and the sampler then does up to 32 iterations a draw.
CONTROL_DRAWS = 1500


class Case(NamedTuple):
    components: int
    n: int
    inclusion: float | ss.Beta
    cap: int | None = None
    noise: str = "common"

    def __str__(self) -> str:
        return f"k = {self.components}, n = {self.n}, q = {self.inclusion}, cap = {self.cap}, {self.noise} noise"

    @property
    def data(self) -> np.ndarray:
        return datasets.spiked(np.random.default_rng(self.n), self.n, LOADINGS)

    @property
    def prior(self) -> ss.Prior:
        return ss.Prior(self.inclusion, slab_variance=SLAB, max_size=self.cap)

    @property
    def denser_prior(self) -> ss.Prior:
        if isinstance(self.inclusion, ss.Beta):
            return replace(self.prior, inclusion=ss.Beta(2 * self.inclusion.a, self.inclusion.b))
        return replace(self.prior, inclusion=0.5)


CASES = [
    Case(1, 7, 0.4),  # rows as they are
    Case(1, 20, 0.4),  # and their root
    Case(2, 7, 0.4),
    Case(2, 20, 0.4),
    Case(2, 9, ss.Beta(1, 2)),
    Case(2, 12, ss.Beta(2, 2), cap=2),
    Case(1, 7, 0.4, noise="separate"),
    Case(2, 12, ss.Beta(1, 2), noise="separate"),
]


class Integral(NamedTuple):
    """So little data cannot settle which component is which, so a variable's probabilities are summed over them."""

    pip: np.ndarray
    error: np.ndarray
    log_noise: float


class Gaps(NamedTuple):
    z: float  # the largest over the variables
    log_noise: float
    control_z: float


def _draw_from_prior(case: Case, points: int) -> tuple[np.ndarray, np.ndarray]:
    """Noise variances over the typical one, and loadings over the noise's root."""
    rng = np.random.default_rng(0)
    p = LOADINGS.shape[1]
    noise = np.ones((points, p))
    if case.noise == "separate":
        noise = datasets.separate_noise(rng, case.n - 1, points, p)
    uniform = rng.random((points, p, case.components))
    q = case.inclusion
    if isinstance(q, ss.Beta):
        q = rng.beta(q.a, q.b, (points, 1, case.components))
    normal = rng.standard_normal(uniform.shape)
    slab_variance = SLAB.scale / rng.gamma(SLAB.shape, size=(points, 1, case.components))
    return noise, (uniform < q) * normal * np.sqrt(slab_variance)


def _sum_out_scale(data: np.ndarray, noise: np.ndarray, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log likelihood with the typical noise s integrated out under p(s) ∝ 1/s, and the mean of log s.

    Centred rows have covariance sV, where V = D^½ (I + θθ') D^½ and D holds ``noise``. With their squares S, s is
    InvGamma(p · dof / 2, tr(V⁻¹S) / 2). The trace comes from Woodbury's identity.
    """
    dof = len(data) - 1
    squares = dof * np.cov(data.T)
    inner = np.eye(theta.shape[2]) + theta.mT @ theta
    scaled = theta / np.sqrt(noise)[..., None]
    explained = np.trace(np.linalg.solve(inner, scaled.mT @ squares @ scaled), axis1=1, axis2=2)
    log_determinant = np.log(noise).sum(axis=1) + np.linalg.slogdet(inner)[1]
    shape = data.shape[1] * dof / 2
    log_rate = np.log(((1 / noise) @ squares.diagonal() - explained) / 2)
    return -shape * log_rate - dof * log_determinant / 2, log_rate - special.digamma(shape)


def integrate(case: Case, points: int) -> Integral:
    """Posterior means, by weighting draws from the prior with their likelihood."""
    noise, theta = _draw_from_prior(case, points)
    logs, log_typical = _sum_out_scale(case.data, noise, theta)
    delta = theta != 0
    if case.cap is not None:
        logs[delta.sum(axis=1).max(axis=1) > case.cap] = -np.inf
    weights = special.softmax(logs)
    memberships = delta.sum(axis=2)
    pip = weights @ memberships
    error = np.sqrt(weights**2 @ (memberships - pip) ** 2)
    return Integral(pip, error, weights @ (log_typical + np.log(noise.mean(axis=1))))


def _fit(case: Case, prior: ss.Prior, draws: int) -> ss.Components:
    return quietly(ss.sparse_pca, case.data, case.components, prior=prior, noise=case.noise, draws=draws, seed=0)


def _largest_z(fit: ss.Components, integral: Integral) -> float:
    gaps = np.abs(fit.pip.sum(axis=1) - integral.pip)
    return float((gaps / np.hypot(integral.error, fit.pip_mcse.sum(axis=1))).max())


def measure(case: Case, points: int, draws: int) -> Gaps:
    """How far the sampler is from the integral, and how far it is with a denser prior."""
    integral = integrate(case, points)
    fit = _fit(case, case.prior, draws)
    wrong = _fit(case, case.denser_prior, CONTROL_DRAWS)
    log_noise = float(np.log(fit.to_arviz().posterior["noise_variance"]).mean())
    return Gaps(_largest_z(fit, integral), abs(log_noise - integral.log_noise), _largest_z(wrong, integral))


def run(quick: bool) -> Outcome:
    points = 1_000_000
    draws = 30_000
    cases = CASES[-2:] if quick else CASES
    outcome = Outcome(
        "Sparse PCA against numerical integration",
        f"One or two components of four variables. The likelihood is averaged over {points:,} draws from the prior, "
        f"and each of the sampler's chains has {draws:,} draws. Differences are in Monte Carlo errors.",
    )
    table = pd.DataFrame(spread_out(measure, [(case, points, draws) for case in cases]))
    z = table["z"].max()
    gap = table["log_noise"].max()
    control = table["control_z"].min()
    outcome.criteria[f"every probability is within {LARGEST_Z} errors (at most {z:.1f})"] = z < LARGEST_Z
    outcome.criteria[f"the mean of log σ² is within {LARGEST_NOISE_GAP} (at most {gap:.3f})"] = gap < LARGEST_NOISE_GAP
    outcome.controls[f"a denser prior, in every case (at least {control:.1f} errors)"] = control > LARGEST_Z
    table.insert(0, "case", [str(case) for case in cases])
    outcome.tables.append(table)
    return outcome
