"""The Gaussian model, reduced to what every engine for it needs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..runtime.compiled import Array, inline
from ..runtime.errors import InputError
from .design import Design
from .priors import InvGamma, Prior, Selection, Slab, resolve_slab

#: Under the g slab, a column with less than this share of its variance outside the model is collinear with it.
COLLINEAR = 1e-9
#: A perfect fit would drive a learned v to infinity, so the signal-to-noise ratio n·v stops here.
_LARGEST_SIGNAL = 1e10


class Response(NamedTuple):
    """The response's sufficient statistics, in units of its spread."""

    xty: Array
    yty: float
    dof: float  # observations, less one for the intercept
    noise: float  # σ², or 0 when it is learned


@dataclass(frozen=True)
class LinearProblem:
    design: Design
    response: Response
    selection: Selection
    slab: Slab
    spike_precision: float
    unit: float  # the response's spread, in the user's units

    @classmethod
    def build(
        cls, design: Design, xty: Array, yty: float, dof: float, prior: Prior, selection: Selection
    ) -> "LinearProblem":
        """Rescale the response to unit spread. ``xty`` is for the design's scaled columns."""
        unit = float(np.sqrt(yty / design.n))
        size = float(design.diagonal.max()) or 1.0
        if prior.slab == "g":  # the same belief about each effect's size, as (X'X)⁻¹ is near I/n
            slab = resolve_slab(prior, InvGamma(1, 0.1 * design.n), _LARGEST_SIGNAL)
            _check_independent(design, selection.always)
        else:
            slab = resolve_slab(prior, InvGamma(1, 0.1), _LARGEST_SIGNAL / size)
        noise = 0.0 if prior.noise_variance is None else prior.noise_variance / unit**2
        spike = 4 * design.n if prior.spike_precision is None else prior.spike_precision * unit**2
        return cls(design, Response(xty / unit, design.n, float(dof), noise), selection, slab, spike, unit)

    def conditional(self, active: Array, variance: float, gram: Array | None = None) -> tuple[Array, Array, float]:
        """Given δ and v: θ_δ's mean, its precision times σ², and the penalized residual sum of squares."""
        gram = self.design.block(active) if gram is None else gram
        precision = gram + (gram if self.slab.zellner else np.eye(len(active))) / variance
        mean = np.linalg.solve(precision, self.response.xty[active])
        residual = self.response.yty - mean @ self.response.xty[active]
        return mean, precision, max(float(residual), 1e-13 * self.response.yty)


def _check_independent(design: Design, always: Array) -> None:
    if len(always) and np.linalg.eigvalsh(design.correlation(always))[0] < COLLINEAR:
        raise InputError(
            "The columns in always are collinear, so slab='g' is not defined. "
            "Drop one of them, or use slab='independent'."
        )


@inline
def residual_squares(yty: float, explained: float) -> float:
    """y'y less what a model explains, kept above rounding error."""
    return max(yty - explained, 1e-13 * yty)
