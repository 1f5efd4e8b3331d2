"""Put a finished regression before the checks, and name what they find."""

from dataclasses import replace

import pandas as pd

from ...checks import run_checks
from ...checks.case import Case
from ...checks.finding import Finding
from ...runtime.compiled import Array
from ...specification.record import Specification
from ...specification.remedies import offered
from ..shared.assembly import Solved
from ..shared.markers import is_nested, labels_and_dates
from .model import Model
from .responses import Regression
from .rows import Rows


def check(specification: Specification, model: Model, solved: Solved) -> dict[str, Finding] | None:
    """By check, with only such remedies as the specification can take; None if the fit is not to be checked."""
    if not (specification.checks and solved.posterior.finished):
        return None
    case = _case(specification, model, solved)
    findings = {}
    for name, finding in (model.findings | run_checks(case)).items():
        variables = list(dict.fromkeys(map(case.variable_name, finding.variables)))
        findings[name] = replace(finding, variables=variables).with_remedies(offered(finding.remedies, specification))
    return findings


def _case(specification: Specification, model: Model, solved: Solved) -> Case:
    assert solved.training is not None
    data = model.table.data
    rows = model.table.rows
    termwise = model.termwise
    names = data.schema.names if termwise is None else termwise.column_names
    clusters = None if rows.layout is None else rows.layout.codes
    labels, orders = labels_and_dates(data, clusters, termwise)
    if rows.layout is not None and rows.layout.times is not None:
        orders = {"time": rows.layout.order}
    return Case(
        specification=specification,
        working=solved.working(),
        design=model.regression.design,
        y=solved.training.y,
        row_name=rows.name,
        variable_name=names.__getitem__,
        labels=labels,
        orders=orders,
        rigid=_can_be_overdispersed(model.regression),
        weights=rows.weights,
        event=solved.training.event,
        circumstances=_circumstances(rows),
        copies_allowed_for=_copies_allowed_for(rows, solved.training.y),
    )


def _can_be_overdispersed(regression: Regression) -> bool:
    """Counts can vary more than their mean allows. A single trial cannot."""
    if not regression.family.rigid:
        return False
    if "trials" not in regression.family.options:
        return True
    trials = regression.rows.trials
    return trials is not None and bool(trials.max() > 1)


def _circumstances(rows: Rows) -> list[Array]:
    """Besides X and y, what a copy of a row would have in common with it."""
    vectors = [rows.offset, rows.trials, rows.relative]
    if rows.layout is not None:
        vectors += [rows.layout.codes, rows.layout.times]
    return [own for own in vectors if own is not None]


def _copies_allowed_for(rows: Rows, y: Array) -> bool:
    """A design-based variance lets a cluster's rows be anything. A cluster's level serves if it has one response."""
    if rows.layout is None or rows.layout.codes is None:
        return False
    return rows.relative is not None or is_nested(rows.layout.codes, within=pd.factorize(y)[0])
