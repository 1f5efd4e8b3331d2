"""The model x_ij = Σ_k z_ik θ_jk + N(0, σ_j²), with z_ik ~ N(0, 1) and the slab N(0, σ_j² v_k), and a chain on it.

Only X'Z and Z'Z matter, so any rows with the sample's X'X serve as data. Observations beyond those rows are zeros, and
their scores enter Z'Z through a Wishart draw.
"""

from typing import NamedTuple

import numpy as np

from ...core.priors import Selection, Slab
from ...runtime.columns import Columns
from ...runtime.compiled import Array, inline
from ...runtime.references import by_reference

# ``typical`` is the s of ``noise``, whose log is kept because every column's update reads it.
# ``drawn`` counts the draws that are summed in Chain.noises[SUM].
STATE = np.dtype(
    [(name, "f8") for name in ("noise", "mean_noise", "typical", "log_typical")]
    + [(name, "i8") for name in ("listed", "cursor", "noise_cursor", "drawn")],
    align=True,
)
PRECISION, ROOT, SCORE_PRODUCTS, MATCH = range(4)  # of Chain.squares
VARIANCE, SIZE, UNPLACED, PRODUCT = range(4)  # of Chain.each
OWN, ALIKE, SUM = range(3)  # of Chain.noises


@by_reference
class Model(NamedTuple):
    columns: Columns
    diagonal: Array  # of X'X
    total: float  # its sum
    dof: float
    variables: int  # that are not constant
    centred: bool
    noise: float  # the factor that all the σ_j² share, or 0 when it is learned
    selection: Selection
    cap: int  # on a component's size
    slab: Slab
    units: Array  # with separate noise, what a variance of 1 is in the user's units, by column; else empty
    kinds: Array  # see ``noise.kinds``


@by_reference
class Chain(NamedTuple):
    state: Array
    theta: Array  # (p, K)
    listed: Array  # the variables that may have a non-zero loading
    is_listed: Array
    scores: Array  # (K, rows + K): Z', then the rows of the Wishart draw's root
    projected: Array  # (K, rows): (XΘ)', with each column over its own noise
    squares: Array  # (4, K, K)
    each: Array  # (4, K)
    noises: Array  # (3, p): each column's own factor in σ_j², its kind, and the first's sum over the draws
    column: Array
    pair: Array  # (4, p), and
    turns: Array  # (2, 12), for the rotation


@inline
def noise_of(c: Chain, j: int) -> float:
    return c.state[0].noise * c.noises[OWN, j]


@inline
def enlist(c: Chain, j: int) -> None:
    if not c.is_listed[j]:
        c.is_listed[j], c.listed[c.state[0].listed] = True, j
        c.state[0].listed += 1
