"""From the arguments that relate rows to the covariance of their noise."""

from typing import Any

import numpy as np

from ...dependence.base import Covariance
from ...dependence.panel import Panel
from ...dependence.spectral import Spectral
from ...frames import cells
from ...frames.dataset import Dataset
from ...frames.structure import read_kinship
from ...runtime.errors import InputError
from .responses import Regression

MOST_RELATED = 20_000


def covariance_of(r: Regression, data: Dataset, kinship: Any) -> Covariance:
    if r.rows.layout is not None:
        return Panel(r.rows.layout)
    if kinship is None:
        if min(r.design.rows, r.design.p) > MOST_RELATED or not r.design.usable.any():
            raise InputError(f"background needs a column that varies, and at most {MOST_RELATED:,} rows or columns.")
        return Spectral.of_columns(r.design)
    values, vectors = np.linalg.eigh(read_kinship(kinship, *data.source))
    if values[0] < -1e-3 * np.abs(values).mean() * np.sqrt(len(values)):  # more than rounding to three digits gives
        rows = " and ".join(cells.place(r.rows.y, i) for i in np.argsort(-np.abs(vectors[:, 0]))[:2])
        raise InputError(f"kinship is indefinite: it has the eigenvalue {values[0]:.3g}, above all through {rows}.")
    return Spectral.of("kinship", values, vectors)
