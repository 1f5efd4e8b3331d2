"""From X'X, X'y and y'y, or what stands for them, to a ``Fit``."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core.design import Design
from ...core.linear_problem import LinearProblem
from ...core.priors import Prior
from ...frames.dataset import Dataset
from ...likelihoods.gaussian import Gaussian
from ...results.fit import Fit
from ...runtime.compiled import Array
from ...runtime.settings import Settings
from ..finemapping.scores import Statistics
from ..finemapping.slab import modelled_prior
from ..regression.responses import add_intercept
from ..shared.assembly import Run, Solved, Units, Variables, assemble, locate_template, selection_for
from ..shared.engines import solve_linear


@dataclass(frozen=True)
class Plan:
    """The model and the method."""

    prior: Prior
    method: str = "gibbs"
    options: dict[str, Any] = field(default_factory=dict)
    always: Any = None
    standardize: bool = True


def solve(
    statistics: Statistics,
    data: Dataset,
    plan: Plan,
    settings: Settings,
    center: Array | None = None,
    origin: float = 0.0,
) -> Fit:
    """Run the Gaussian engine on the statistics. ``data`` has the variables' names, and the notes so far.

    ``center`` and ``origin`` are the means of X and y, which only the intercept needs.
    """
    n = statistics.n
    design = Design.from_gram(statistics.gram, n, plan.standardize and not statistics.modelled)
    if statistics.variants is None:  # otherwise the table of variants says which are constant
        data.notice_constant(design)
    prior = modelled_prior(plan.prior, statistics) if statistics.modelled else plan.prior
    selection = selection_for(prior, data.schema, design.usable, plan.always)
    degrees = n - 1  # centring took one
    problem = LinearProblem.build(design, statistics.xty / design.scale, statistics.yty, degrees, prior, selection)
    posterior = solve_linear(problem, plan.method, settings, **locate_template(plan.options, data.schema))
    add_intercept(posterior, n, settings)
    if center is None:
        center = np.zeros(design.p)
    units = Units(center, design.scale, origin, problem.unit)

    def correlation(rows: Array, columns: Array) -> Array:
        """Of the variables themselves, which a modelled Gram matrix does not give."""
        if statistics.correlations is None:
            return design.correlation(rows, columns)
        return statistics.correlations[np.ix_(rows, columns)]

    return assemble(
        Solved(posterior, units, problem.spike_precision, Gaussian()),
        Variables(data.schema, selection, correlation, variants=statistics.variants),
        Run(plan.method, settings, data.notices, {"n": n} | statistics.info, statistics.findings),
    )
