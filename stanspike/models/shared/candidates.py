"""Which variables a credible set may hold. A fit keeps their correlations, so that it needs no data to find sets."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ...runtime.compiled import Array

_MOST_PROBABLE = 1000  # bounds the fit's size: their correlations take 4 MB
_LEAST_PIP = 0.001  # below it, a variable matters only as one of many near-copies
_CLOSE = 0.5  # the default ``min_correlation`` of a credible set

# The search for thinly spread signals. These figures are choices, not derived; validation/checks/mismatch.py
# measures the coverage of the sets that result.
_SEED_DRAWS = 6  # whose members start the search
_MOST_SEEDS = 200  # with the next, bounds the correlations computed at 10 million
_MOST_SEARCHED = 50 * _MOST_PROBABLE
_MOST_SEED_PIP = 0.3  # a likelier variable is not one of many copies
_NEGLIGIBLE = 0.02  # of summed probability: under half of what a 95% set may miss
_HOLDS_SIGNAL = 0.9  # a block's summed probability
_FEW = 20  # a block is thin if more than a negligible part lies beyond this many members


def set_candidates(pip: Array, draws: sparse.csr_array, correlation: Callable[[Array, Array], Array]) -> Array:
    """Sorted positions of the most probable variables, and of those among which a signal is spread thin."""
    ranked = np.argsort(-pip, kind="stable")[: int((pip > 0).sum())]
    count = min(int((pip > _LEAST_PIP).sum()), _MOST_PROBABLE)
    chosen = [ranked[:count]]
    if pip[ranked[count:]].sum() > _NEGLIGIBLE:
        chosen += _thin_blocks(pip, ranked[:_MOST_SEARCHED], draws, correlation)
    return np.unique(np.concatenate(chosen))


def _thin_blocks(
    pip: Array, ranked: Array, draws: sparse.csr_array, correlation: Callable[[Array, Array], Array]
) -> list[Array]:
    """The blocks of correlated variables that hold a signal between many of them.

    A signal that a set could hold is in nearly every draw, so the members of a few draws lead to all of them.
    """
    few_draws = draws[np.linspace(0, draws.shape[0] - 1, _SEED_DRAWS).astype(int)]
    members = np.unique(few_draws.indices)
    doubtful = (pip[members] > 0) & (pip[members] < _MOST_SEED_PIP)
    seeds = members[doubtful][:_MOST_SEEDS]
    if not len(seeds):
        return []
    blocks = []
    for close in np.abs(correlation(seeds, ranked)) >= _CLOSE:
        block = ranked[close]
        if pip[block].sum() > _HOLDS_SIGNAL and pip[block[_FEW:]].sum() > _NEGLIGIBLE:
            blocks.append(block)
    return blocks
