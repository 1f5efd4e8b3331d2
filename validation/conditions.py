"""The theorems' constants and hypotheses, evaluated for one linear regression with σ² = 1."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Conditions:
    X: np.ndarray
    y: np.ndarray
    theta: np.ndarray
    u: float

    def __post_init__(self) -> None:
        (self.n, self.p), self.s = self.X.shape, np.count_nonzero(self.theta)
        self.rho1 = np.sqrt(np.log(self.p) / self.n)
        self.rho_bar = 2 * np.sqrt(6 * (self.X**2).sum(axis=0).max() * np.log(self.p))
        chosen = self.X[:, self.theta != 0]
        self.on_support = np.linalg.eigvalsh(chosen.T @ chosen)
        self.s_bar = self.s * (1 + 6 / self.u) + 4 / self.u

    def basic(self) -> dict[str, bool]:
        """H1 and H2."""
        return {
            "‖∇ℓ(θ*)‖∞ ≤ ρ̄/2": np.abs((self.y - self.X @ self.theta) @ self.X).max() <= self.rho_bar / 2,
            "32ρ1‖θ*‖∞ ≤ ρ̄": 32 * self.rho1 * np.abs(self.theta).max() <= self.rho_bar,
            "p ≥ 9": self.p >= 9,
            "p^(u/2) ≥ 2exp(2ρ1)": self.p ** (self.u / 2) >= 2 * np.exp(2 * self.rho1),
        }

    def c0(self) -> float:
        """The smallest constant that the sparsity theorem allows. It needs n > p, where λmin(X'X) bounds the
        curvature.
        """
        curvature = np.linalg.eigvalsh(self.X.T @ self.X)[0] * (1 - (1 - self.rho1 / self.rho_bar) ** 2)
        a0 = 4 * self.rho1**2 * self.s / curvature
        left = self.s * (0.5 + 2 * self.rho1 + 0.5 * np.log1p(self.on_support[-1] / self.rho1))
        return (left + a0 / 2 + 2 * self.rho1 * self.theta @ self.theta) / (self.s * np.log(self.p))

    def strong_signal(self) -> dict[str, bool]:
        """With the constant of the paper's own simulation, as the corollary leaves it open."""
        floor = 4 * np.sqrt(self.s * np.log(self.p) / self.n)
        return {"min |θ*| ≥ 4√(s log p / n)": np.abs(self.theta[self.theta != 0]).min() >= floor}

    def corollary(self) -> dict[str, bool]:
        sizes = {"u > 2": self.u > 2, "uσ²ϑ ≥ 16": self.u >= 16, "n ≥ s̄ log p": self.n >= self.s_bar * np.log(self.p)}
        return self.basic() | self.strong_signal() | sizes

    def corollary_rate(self) -> float:
        return (self.s_bar + self.s) * np.log(self.p) / self.n + self.p ** -min(1, self.u / 2 - 1)


def throughout(evaluations: list[dict[str, bool]]) -> dict[str, bool]:
    """Whether each condition holds in every replication."""
    return {name: all(own[name] for own in evaluations) for name in evaluations[0]}
