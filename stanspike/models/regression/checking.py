"""Put a finished regression before the checks, and name what they find."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...checks import run_checks
from ...checks.finding import Case, Finding, Label
from ...frames import cells
from ...frames.dataset import Dataset
from ...frames.structure import coded, read_times
from ...runtime.compiled import Array
from ...runtime.errors import InputError
from ..shared.assembly import Solved
from .responses import Regression
from .rows import DEPENDENCE, DEPENDENT_FAMILIES, Rows
from .terms import Termwise

_MOST_LABELS = 30


def labels_and_dates(
    data: Dataset, clusters: Array | None, termwise: Termwise | None
) -> tuple[list[Label], dict[str, Array]]:
    """Columns that might mark clusters, and the order of the rows by any column of dates."""
    labels, orders = [], {}
    for name, series in list(data.markers.items())[:_MOST_LABELS]:
        used = name in data.schema.columns or (termwise is not None and name in termwise.grouping.sources)
        if not used and cells.classify(series[:200]) == "date":
            try:
                times = read_times(series, str(name))[0]
            except InputError:
                continue
            if len(np.unique(times)) == len(times):
                orders[str(name)] = np.argsort(times)
                continue
        codes, levels = coded(series)
        codes = np.where(codes < 0, len(levels) + np.cumsum(codes < 0) - 1, codes)
        sizes = np.bincount(codes)
        whole = cells.is_plain_number(series.dtype)
        if used and whole and (sizes.max() > len(codes) / 5 or np.median(sizes) < 3):
            continue  # whole numbers that do not look like labels
        if 2 <= len(sizes) <= 0.9 * len(codes) and not _nested(clusters, codes):
            own = data.schema.locate([name] * (name in data.schema.columns), "label")
            labels.append(Label(name, codes, own if termwise is None else termwise.columns_from(name, own)))
    return labels, orders


def _nested(clusters: Array | None, codes: Array) -> bool:
    """Whether each label lies within one of the clusters, which then allow for it."""
    return clusters is not None and len(pd.unique(clusters * (codes.max() + 1) + codes)) == codes.max() + 1


def subspace_finding(r: Regression, stated: int) -> Finding:
    if r.lost <= stated:
        return Finding(0.0)
    problem = (
        f"X and y lie in one subspace of {r.design.rows - r.intercept - r.lost} dimensions, as if {r.lost} covariates "
        f"had been regressed out or rows repeated. The fit has assumed k = {r.lost}."
    )
    return Finding(float(r.lost), problem, (), f"If that is right, confirm it with adjusted_for={r.lost}.")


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
    return rows.relative is not None or _nested(pd.factorize(y)[0], rows.layout.codes)


def check(
    r: Regression, data: Dataset, solved: Solved, given: set[str], termwise: Termwise | None, temperature: float
) -> dict[str, Finding]:
    """``temperature`` is the one that the user set, or 1."""
    names = data.schema.names if termwise is None else termwise.column_names
    rows = r.rows
    layout = rows.layout
    labels, orders = labels_and_dates(data, None if layout is None else layout.codes, termwise)
    assert solved.training is not None
    case = Case(
        solved.working(),
        r.design,
        solved.training.y,
        r.family.name,
        given,
        row_name=lambda position: cells.place(rows.y, position),
        variable_name=lambda j: names[j],
        labels=labels,
        orders={"time": layout.order} if layout is not None and "time" in given else orders,
        rigid=r.family.rigid
        and ("trials" not in r.family.options or (rows.trials is not None and rows.trials.max() > 1)),
        weights=rows.weights,
        takes_dependence=r.family.name in DEPENDENT_FAMILIES or rows.relative is not None,
        frequencies="frequencies" in given,
        event=solved.training.event,
        circumstances=_circumstances(rows),
        copies_allowed_for=_copies_allowed_for(rows, solved.training.y),
        whitened=rows.relative is None and bool(given & DEPENDENCE),
        temperature=temperature,
    )
    found = run_checks(case).items()
    return {name: replace(own, variables=[*dict.fromkeys(names[j] for j in own.variables)]) for name, own in found}
