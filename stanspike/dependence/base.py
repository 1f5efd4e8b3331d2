"""What a part of the noise's covariance σ²V provides, and what the whole can do once its parameters are fixed.

A *point* is a vector of parameters. Each is unconstrained, such as the log of a variance. All have the prior of
``lattice.log_prior``, and the search for them starts at 0, so a part should make 0 a moderate value.
"""

from typing import NamedTuple, Protocol

from scipy import sparse

from ..runtime.compiled import Array


class Latent(NamedTuple):
    """The noise Zu, where u ~ N(0, σ²Q⁻¹). It adds ZQ⁻¹Z' to V."""

    loadings: sparse.sparray  # Z: (rows, effects)
    precision: sparse.sparray  # Q: (effects, effects), symmetric and positive definite


class Part(Protocol):
    """One source of noise that rows share. Each ``point`` here holds this part's parameters alone."""

    @property
    def names(self) -> list[str]:
        """Of its parameters. No two parts of a sum may have one in common."""

    def describe(self, point: Array) -> dict[str, float]:
        """The parameters as users know them. Those whose names end in "variance" are in units of σ²."""

    def variance(self, point: Array) -> float:
        """What it adds to V's diagonal in a typical row. Predictions for unrelated rows are widened by it."""

    def share(self, point: Array) -> Latent:
        """What it adds to V."""


class Whitener(Protocol):
    """V at one point."""

    @property
    def log_determinant(self) -> float:
        """Of V."""

    @property
    def cost(self) -> float:
        """Of ``apply``, in multiplications for each entry."""

    @property
    def setup_cost(self) -> float:
        """Of making this whitener, in multiplications; 0 if it is no more than whitening a column."""

    def apply(self, block: Array) -> Array:
        """Wx for each row x of the block, where W is square and W'W = V⁻¹. The block may be overwritten."""


class Smoother(Whitener, Protocol):
    """A whitener that can also tell the noise that rows share from their own. Families other than Gaussian need it."""

    def smooth(self, values: Array) -> tuple[Array, Array]:
        """The mean of each row's shared noise given all the values; and the same without the series."""

    def uncertainty(self) -> Array:
        """The variance of each row's shared noise that the values leave."""
