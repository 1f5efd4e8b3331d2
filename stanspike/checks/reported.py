"""Choose the variables that the checks examine: those that a reader of the result would take as found."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core.design import Design
from ..core.draws import Posterior
from ..core.priors import Selection
from ..core.terms import Grouped
from ..runtime.compiled import Array

_LIKELY = 0.5  # the probability above which a variable, or a group of near-copies, is reported
_SETTLED = 0.9  # a variable with this probability has next to none to share with a near-copy
_NEGLIGIBLE = 0.02  # a variable with less is not even counted towards a group
_NEAR_COPY = 0.8  # the correlation above which two variables are taken to split one probability. Tuned
_MOST_CANDIDATES = 200  # the checks' cost grows with the square of their number
_NUDGE = 1e-100  # gives a direction to a term whose means are all exactly 0


class Reported(NamedTuple):
    """Each has an entry for each reported variable or term."""

    variables: Array  # its column, or a term's first
    mass: Array  # its probability, or that of its group of near-copies
    members: list[Array]  # the columns that it stands for
    columns: Array  # (k, n): its values, or a term's fitted effect over its ``effects``
    effects: Array  # its posterior mean, or the root mean square of a term's


def reported(posterior: Posterior, selection: Selection, design: Design) -> Reported:
    """Those in ``always``, and then the likely ones from the most probable down."""
    if isinstance(selection, Grouped):
        return _reported_terms(posterior, selection, design)
    variables, mass = _likely(posterior.pip, selection, design.correlation)
    members = list(variables[:, None])
    return Reported(variables, mass, members, design.take(variables, weighted=False), posterior.mean[variables])


def _reported_terms(posterior: Posterior, selection: Grouped, design: Design) -> Reported:
    """A term stands as one column, its fitted effect, so that the checks can treat it as they do a variable."""
    terms = selection.terms
    chosen, mass = _likely(terms.by_term(posterior.pip), terms.selection, partial(terms.correlation, design))
    members = [np.arange(terms.starts[term], terms.starts[term + 1]) for term in chosen]
    effects = np.empty(len(chosen))
    columns = np.empty((len(chosen), design.rows))
    for k, own in enumerate(members):
        means = posterior.mean[own] + _NUDGE
        effects[k] = np.sqrt(np.mean(means**2))
        columns[k] = design.combine(own, means, weighted=False) / effects[k]
    return Reported(terms.starts[chosen], mass, members, columns, effects)


def _likely(pip: Array, selection: Selection, correlation: Callable[[Array], Array]) -> tuple[Array, Array]:
    """The variables to report, and their probabilities.

    Near-copies split one probability, so that none may be likely though one of them is surely in. So each candidate,
    from the most probable down, claims the probabilities of its unlikely near-copies and stands for them all.
    """
    pip = pip * selection.free
    count = min(int((pip > _NEGLIGIBLE).sum()), _MOST_CANDIDATES)
    candidates = np.argsort(-pip, kind="stable")[:count]
    unclaimed = pip[candidates]
    unlikely = unclaimed < _LIKELY
    if unclaimed[unclaimed < _SETTLED].sum() > _LIKELY:
        alike = np.abs(correlation(candidates)) > _NEAR_COPY
    else:  # no group could add up to enough, so spare the correlations
        alike = np.eye(count, dtype=bool)

    variables = list(selection.always)
    masses = [1.0] * len(variables)
    for k, candidate in enumerate(candidates):
        group = alike[k] & unlikely
        group[k] = True
        mass = unclaimed[group].sum()
        if unclaimed[k] > 0 and mass > _LIKELY:
            variables.append(candidate)
            masses.append(min(mass, 1.0))
            unclaimed[group] = 0
    return np.array(variables, dtype=np.int64), np.array(masses)
