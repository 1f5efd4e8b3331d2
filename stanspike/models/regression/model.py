"""The first stages of a regression: read the table, make its terms, and set up the response and its noise."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from ...checks.finding import Finding
from ...checks.subspace import missing_dimensions, subspace
from ...core.design import Design
from ...formulas.reading import Expanded
from ...formulas.recipe import Recipe
from ...frames.dataset import Dataset, prepare, take_named
from ...frames.grouping import Grouping, read_groups
from ...runtime.errors import InputError
from ...specification.record import Specification
from ..shared.assembly import Solved, selection_for
from .covariance import covariance_of
from .dependent import Dependent
from .responses import Regression, solve_family, solve_gaussian
from .rows import Rows
from .terms import Termwise

#: Samples the posterior, given a method, the settings, a temperature and the method's own options.
Solver = Callable[..., Solved]


@dataclass
class Table:
    """The user's data as numbers."""

    data: Dataset
    rows: Rows
    grouping: Grouping | None  # of the columns into terms, if they have any
    recipe: Recipe | None  # that made the columns, if a formula did


@dataclass
class Model:
    """A regression that is ready to be sampled."""

    table: Table
    regression: Regression
    termwise: Termwise | None
    findings: dict[str, Finding]  # of the checks that must come before sampling


def read_table(specification: Specification, X: Any, y: Any) -> Table:
    if y is None:
        raise InputError("y is None, but a regression needs a response.")
    X, vectors = take_named(X, specification.by_row)
    data = prepare(X, {"y": y} | vectors, specification.missing, reference=list(specification.always))
    grouping = None
    recipe = None
    if isinstance(X, Expanded):
        grouping = X.grouping
        recipe = X.recipe
        for sentence in X.notices:
            data.notice(sentence)
    elif specification.groups is not None:
        grouping = read_groups(specification.groups, data.schema)
    return Table(data, Rows.of(data), grouping, recipe)


def build_model(specification: Specification, table: Table) -> Model:
    likelihood = specification.likelihood()
    prior = specification.prior
    data = table.data
    has_baseline = likelihood.intercept is not None  # the family then decides whether the engine has an intercept
    centred = specification.intercept or has_baseline
    intercept = bool(likelihood.intercept) if has_baseline else specification.intercept
    design = _design(specification, table, centred)
    if table.grouping is None:
        termwise = None
        selection = selection_for(prior, data.schema, design.usable, specification.always)
    else:
        termwise = Termwise(table.grouping, data, design, centred, prior, specification.always)
        design = termwise.design
        selection = termwise.selection
    stated = specification.adjusted_for
    regression = Regression(design, table.rows, likelihood, intercept, prior, selection, data.values, stated)
    findings = {}
    if _could_hide_covariates(specification):
        regression.lost = max(missing_dimensions(design, regression.gaussian()[1], intercept), stated)
        findings["subspace"] = subspace(design.rows - intercept, regression.lost, stated)
    return Model(table, regression, termwise, findings)


def _design(specification: Specification, table: Table, centred: bool) -> Design:
    """Where the rows share noise, any trials enter through the whitening, and not as weights."""
    weights = None if specification.shares_noise else table.rows.multiplicity
    return table.data.design(weights, centred, specification.standardize, specification.settings.threads)


def _could_hide_covariates(specification: Specification) -> bool:
    """The check for a subspace holds for plain Gaussian rows only."""
    plain_rows = set(specification.structures) <= {"adjusted_for"}
    return specification.checks and specification.family == "gaussian" and plain_rows


def choose_solver(specification: Specification, model: Model) -> Solver:
    """Rows that share noise have its parameters learned here, once, whatever temperatures are then tried."""
    regression = model.regression
    data = model.table.data
    if specification.shares_noise:
        covariance = covariance_of(specification, regression, data)
        row_labels = None if specification.kinship is None else data.labels()
        return Dependent(regression, covariance, row_labels).solve
    if specification.family == "gaussian":
        return partial(solve_gaussian, regression)
    return partial(solve_family, regression)
