"""The prior as users state it, and as engines read it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..runtime.compiled import Array
from ..runtime.errors import InputError, check_choice, check_count, check_fraction, check_positive
from ..runtime.references import by_reference


@dataclass(frozen=True)
class Beta:
    """A Beta(a, b) prior on the inclusion probability that all variables share."""

    a: float
    b: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "a", check_positive("Beta's a", self.a))
        object.__setattr__(self, "b", check_positive("Beta's b", self.b))


@dataclass(frozen=True)
class InvGamma:
    """A prior on the slab variance v, with density proportional to v^−(shape+1) exp(−scale/v)."""

    shape: float
    scale: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", check_positive("InvGamma's shape", self.shape))
        object.__setattr__(self, "scale", check_positive("InvGamma's scale", self.scale))


@dataclass(frozen=True)
class Prior:
    """The spike-and-slab prior. A field left at ``None`` is learned or takes its default.

    Parameters
    ----------
    inclusion : float, array of shape (p,), Series or Beta, optional
        Each variable's prior probability of having an effect. A Series is matched by name.
        Default: Beta(1, max(2, p/5)).
    slab : {"independent", "g"}
        θ_j ~ N(0, σ²v), or Zellner's θ_δ ~ N(0, σ²v (X_δ'X_δ)⁻¹) for the Gaussian family.
    slab_variance : float or InvGamma, optional
        v. By default it is learned under a prior that the family chooses.
    noise_variance : float, optional
        σ², in the response's units. By default it is learned under p(σ²) ∝ 1/σ².
    max_size : int, optional
        The most variables that a model may hold, those in ``always`` included.
    spike_precision : float, optional
        ρ0, by default 4n. It changes how the paper's algorithms move, not the posterior of the coefficients.
    """

    inclusion: Any = None
    slab: str = "independent"
    slab_variance: float | InvGamma | None = None
    noise_variance: float | None = None
    max_size: int | None = None
    spike_precision: float | None = None

    def __post_init__(self) -> None:
        check_choice("slab", self.slab, ("independent", "g"))
        if np.isscalar(self.inclusion):
            self._make_plain("inclusion", check_fraction)
        elif self.inclusion is not None and not isinstance(self.inclusion, Beta):
            _check_probabilities(self.inclusion)
        if not isinstance(self.slab_variance, InvGamma):
            self._make_plain("slab_variance", check_positive)
        self._make_plain("noise_variance", check_positive)
        self._make_plain("spike_precision", check_positive)
        self._make_plain("max_size", check_count)

    def _make_plain(self, name: str, check: Callable[[str, Any], float]) -> None:
        """Keep a given number as Python's own, since a kernel is compiled anew for each type that reaches it."""
        value = getattr(self, name)
        if value is not None:
            object.__setattr__(self, name, check(name, value))

    @classmethod
    def paper(cls, n: int, p: int, u: float = 2, noise_variance: float = 1) -> "Prior":
        """Atchadé and Bhattacharyya's prior: q/(1−q) = p^−(u+1), ρ1 = 1/(σ²v) = √(log p / n) and ρ0 = 4n."""
        n = check_count("n", n)
        p = check_count("p", p, least=2)
        odds = float(p) ** -(check_positive("u", u) + 1)
        variance = math.sqrt(n / math.log(p)) / check_positive("noise_variance", noise_variance)
        return cls(odds / (1 + odds), slab_variance=variance, noise_variance=noise_variance, spike_precision=4.0 * n)


def _check_probabilities(inclusion: Any) -> None:
    try:
        values = np.asarray(inclusion, dtype=float)
    except (TypeError, ValueError):
        raise InputError("inclusion must be a probability, one probability for each variable, or a Beta.") from None
    if values.ndim != 1:
        raise InputError(f"inclusion must hold one probability for each variable, not shape {values.shape}.")
    inside = (values > 0) & (values < 1)
    if not inside.all():
        position = np.flatnonzero(~inside)[0]
        raise InputError(
            f"inclusion[{position}] is {values[position]}, but must lie strictly between 0 and 1. "
            "To force a variable in, use always; to keep it out, drop its column."
        )


@by_reference
class Selection(NamedTuple):
    """ω(δ) ∝ ∏_{j ∈ δ} exp(log_odds[j]) · ∏_{k < s} exp(growth[k]), over the s free variables in δ."""

    free: Array  # (p,) whether δ_j can change
    always: Array  # the columns with δ_j = 1
    log_odds: Array  # (p,)
    growth: Array  # (free + 1,) −inf from the cap on
    beta: Array  # (a, b) when a common q is integrated out, else empty

    @property
    def largest(self) -> int:
        """The most variables that a model can hold."""
        return len(self.always) + int(np.isfinite(self.growth).sum())

    def log_size_weights(self) -> Array:
        """For s = 0, 1, …, what to add to the sum of log odds to get the normalized log ω(δ)."""
        weights = np.concatenate([[0.0], np.cumsum(self.growth[: self.largest - len(self.always)])])
        symmetric = np.full(len(weights), -np.inf)  # log of the elementary symmetric polynomials of the odds
        symmetric[0] = 0.0
        for odds in self.log_odds[self.free]:
            symmetric[1:] = np.logaddexp(symmetric[1:], symmetric[:-1] + odds)
        return weights - np.logaddexp.reduce(weights + symmetric)


def resolve_selection(prior: Prior, usable: Array, always: Array) -> Selection:
    """Spell out ω for p columns, of which only those marked ``usable`` may enter."""
    free = usable.copy()
    free[always] = False
    p, count = len(free), int(free.sum())
    inclusion = Beta(1, max(2, count / 5)) if prior.inclusion is None else prior.inclusion
    log_odds, growth, beta = np.zeros(p), np.zeros(count + 1), np.empty(0)
    if isinstance(inclusion, Beta):
        size = np.arange(count)
        growth[:-1] = np.log((inclusion.a + size) / (inclusion.b + (count - size - 1)))
        beta = np.array([inclusion.a, inclusion.b])
    else:
        q = np.asarray(inclusion, dtype=float)
        if q.ndim == 1 and len(q) != p:
            raise InputError(f"inclusion has {len(q)} probabilities, but there are {p} columns.")
        log_odds += np.log(q) - np.log1p(-q)
    room = count if prior.max_size is None else prior.max_size - len(always)
    if room < 0:
        raise InputError(f"max_size is {prior.max_size}, but always already holds {len(always)} columns.")
    growth[min(room, count) :] = -np.inf
    return Selection(free, np.asarray(always, dtype=np.int64), log_odds, growth, beta)


class Slab(NamedTuple):
    """The slab, with its variance v either fixed or under an inverse gamma prior."""

    zellner: bool
    learned: bool
    variance: float  # v if fixed, else a typical value to start from
    shape: float
    scale: float
    ceiling: float  # a learned v stays below this


def resolve_slab(prior: Prior, default: InvGamma, ceiling: float = 1e12) -> Slab:
    variance = default if prior.slab_variance is None else prior.slab_variance
    if isinstance(variance, InvGamma):
        typical = min(variance.scale / variance.shape, ceiling)
        return Slab(prior.slab == "g", True, typical, variance.shape, variance.scale, ceiling)
    return Slab(prior.slab == "g", False, float(variance), 0.0, 0.0, ceiling)
