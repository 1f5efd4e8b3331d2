"""The numbers in a fit.

Older pickles look for these classes in ``fit``, which must therefore import both.
"""

from dataclasses import dataclass

from ..core.draws import Draws
from ..runtime.compiled import Array


@dataclass(frozen=True)
class Estimates:
    """The posterior, in the user's units."""

    pip: Array
    mcse: Array
    coef: Array
    intercept: float
    draws: Draws
    spike_sd: Array


@dataclass(frozen=True)
class Candidates:
    """Which variables, or terms, selections and credible sets may hold."""

    always: Array  # these were never in question
    variables: Array  # for credible sets
    correlation: Array  # among those
