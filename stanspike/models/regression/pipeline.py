"""From a specification and its data to a result. ``regress``, formulas, the estimators and the command come here."""

from typing import Any

from ...checks.finding import Finding
from ...results.fit import Fit
from ...runtime.threads import single_threaded_blas
from ...specification.record import Specification
from ..shared.assembly import Run, Solved, Variables, assemble
from .checking import check
from .model import Model, build_model, choose_solver, read_table
from .tempering import sample_tempered


def fit_regression(specification: Specification, X: Any, y: Any) -> Fit:
    table = read_table(specification, X, y)
    with single_threaded_blas():
        model = build_model(specification, table)
        solver = choose_solver(specification, model)
        solved, temperature = sample_tempered(specification, model, solver)
        findings = check(specification, model, solved)
        return _result(specification, model, solved, temperature, findings)


def _result(
    specification: Specification, model: Model, solved: Solved, temperature: float, findings: dict[str, Finding] | None
) -> Fit:
    """In the user's own columns and units."""
    table = model.table
    design = model.regression.design
    observations = design.n
    if table.rows.relative is not None:
        observations = float((table.rows.relative > 0).sum())
    info = {"n": observations, "offset": specification.offset is not None, "temperature": temperature}
    run = Run(specification.method, specification.settings, table.data.notices, info, findings)
    if model.termwise is None:
        variables = Variables(table.data.schema, model.regression.selection, design.correlation)
    else:
        solved, variables = model.termwise.restate(solved, table.recipe)
    return assemble(solved, variables, run)
