"""Is each effect the same at all times of a Cox model, and at all cuts of an ordinal one?"""

import numpy as np
from scipy import sparse, special

from ..runtime.compiled import Array
from ..runtime.threads import thread_map
from ..specification.remedies import by_hand
from .case import Case
from .finding import Finding, Picture

_LEAST = 0.004  # z² for each observation: in a large study, anything less is real but does not matter


def proportional(case: Case) -> Finding | None:
    """Every column is tested, as an effect that changes its sign can leave a variable with no probability at all."""
    w, design, contrast = case.working, case.design, case.working.contrast
    if contrast is None:
        return None
    weights, counts = w.weights[contrast.rows], w.counts[contrast.rows]
    squared_weights = weights**2 / np.maximum(counts, 1e-300)

    def squared_z(columns: Array) -> Array:
        terms = contrast.terms(columns)
        variances = terms**2 @ squared_weights
        if w.groups is not None:
            sums = terms @ sparse.csr_array((weights, (np.arange(len(weights)), w.groups[contrast.rows])))
            variances = np.maximum(variances, (sums**2).sum(axis=1))
        return (terms @ weights) ** 2 / np.maximum(variances, 1e-300)

    def of_part(part: slice) -> Array:
        return squared_z(design.take(np.arange(part.start, part.stop), weighted=False))

    everyone = np.concatenate(thread_map(of_part, design.parts(), design.threads))
    reported = squared_z(w.rows.columns[w.first :])
    bars = [max(special.chdtri(1, 0.003 / max(len(own), 1)), _LEAST * counts.sum()) for own in (reported, everyone)]
    values, variables = np.append(reported, everyone), np.append(w.variables, np.arange(design.p))
    failed = np.flatnonzero(np.append(reported > bars[0], everyone > bars[1]))
    if len(failed) == 0:
        return Finding(float(values.max()))
    at_risk = variables[failed[np.argsort(-values[failed], kind="stable")]]
    column = design.take(at_risk[:1], weighted=False)[0]
    name, rows = case.variable_name(at_risk[0]), contrast.rows
    picture = Picture.of(column[rows], case.y[rows], f"{name}, standardized", y_label="response")
    return Finding(float(values.max()), contrast.problem, at_risk[:20], (by_hand(contrast.advice),), picture)
