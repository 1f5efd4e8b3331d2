"""From draws of θ to ordered components of unit length."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ...checks.links.case import LIKELY
from ...core.draws import Draws, Posterior
from ...core.spikes import SpikedData
from ...frames.dataset import Dataset
from ...results.components import Components
from ...results.verdict import Verdict
from ...runtime.compiled import Array
from ...runtime.errors import listing
from .sample import Sample


class _Entries(NamedTuple):
    """The loadings that are not zero, over all the draws."""

    draw: Array
    variable: Array
    component: Array  # in the engine's order
    value: Array


def assemble(posterior: Posterior, column_noise: Array | None, sample: Sample, method: str, seed: int) -> Components:
    """Give each draw unit length, average, and order the components by the variance that each adds."""
    data = sample.reduced
    table = sample.table
    count = data.components
    pip = posterior.pip.reshape(-1, count)
    entries = _unit_entries(posterior.draws, count)
    loadings = _mean_directions(entries, pip, data.design.usable)
    signs = _signs(loadings)
    order, explained = _by_added_variance(loadings, data)
    places = np.argsort(order)
    _notice_absent(table, pip[:, order])
    if method == "spiked":  # the regressions keep the rotation of ordinary PCA
        _notice_overlap(table, pip[:, order])

    def name(index: int) -> str:
        """Of one of the engine's coefficients, in a doubt about its convergence."""
        variable, component = divmod(index, count)
        return f"{table.schema.names[variable]} in PC{places[component] + 1}"

    return Components(
        _verdict=Verdict.of(posterior, method, name, table.notices, n=sample.original.n, seed=seed),
        _schema=table.schema,
        _loadings=(loadings * signs)[:, order],
        _pip=pip[:, order],
        _mcse=posterior.mcse.reshape(-1, count)[:, order],
        _explained=explained,
        _draws=_reported_draws(posterior.draws, entries, signs, places),
        _center=sample.original.center,
        _scale=sample.original.scale,
        _noise=column_noise,
    )


def _unit_entries(draws: Draws, count: int) -> _Entries:
    """The draws with each component scaled to unit length, as only its direction is reported."""
    matrix = draws.coefficients.tocoo()
    variable, component = np.divmod(matrix.col, count)
    vector = matrix.row.astype(np.int64) * count + component  # one number for each component of each draw
    lengths = np.sqrt(np.bincount(vector, matrix.data**2))
    return _Entries(matrix.row, variable, component, matrix.data / lengths[vector])


def _mean_directions(entries: _Entries, pip: Array, usable: Array) -> Array:
    """Each component's mean, at unit length. One that is empty in every draw points along its likeliest variable."""
    count = pip.shape[1]
    sums = np.bincount(entries.variable * count + entries.component, entries.value, pip.size).reshape(pip.shape)
    likeliest = (pip == pip.max(axis=0)) & usable[:, None]
    directions = np.where(sums.any(axis=0), sums, likeliest)
    return directions / np.linalg.norm(directions, axis=0)


def _signs(loadings: Array) -> Array:
    """A component's sign is arbitrary. These make each one's largest loading positive."""
    largest = np.abs(loadings).argmax(axis=0)
    return np.sign(loadings[largest, np.arange(loadings.shape[1])])


def _by_added_variance(loadings: Array, data: SpikedData) -> tuple[Array, Array]:
    """The components' order, and the share of all the variance that each adds to those before it.

    Sparse components' scores are correlated, so their variances would count some twice. A pivoted QR decomposition
    takes the largest that is left at each step, which gives the adjusted variance of Zou et al. (2006).
    """
    used = np.flatnonzero(loadings.any(axis=1))
    scores = data.design.combine(used, loadings[used])
    padded = np.pad(scores, ((0, data.components), (0, 0)))  # as there may be fewer rows than components
    triangle, order = linalg.qr(padded, mode="r", pivoting=True)
    return order, triangle.diagonal() ** 2 / data.total


def _reported_draws(draws: Draws, entries: _Entries, signs: Array, places: Array) -> Draws:
    """The unit draws as ``Components`` keeps them: signed, and one component after another in the reported order."""
    shape = draws.coefficients.shape
    p = shape[1] // len(places)
    columns = places[entries.component] * p + entries.variable
    values = entries.value * signs[entries.component]
    return replace(draws, coefficients=sparse.csr_array((values, (entries.draw, columns)), shape=shape))


def _notice_absent(table: Dataset, pip: Array) -> None:
    """Warn of components with no likely member, since their loadings are given unit length like any other's."""
    absent = np.flatnonzero(pip.max(axis=0) < LIKELY)
    if len(absent):
        table.notice(
            f"The data show no clear component for {listing(f'PC{k + 1}' for k in absent)}: no variable has a "
            "probability over 0.5, and the loadings are noise."
        )


def _notice_overlap(table: Dataset, pip: Array) -> None:
    """Warn of the first two components that share most of the smaller one's members."""
    members = (pip > LIKELY).astype(int)
    sizes = members.sum(axis=0)
    shared = np.triu(members.T @ members, 1)
    overlapping = np.argwhere(2 * shared > np.minimum.outer(sizes, sizes))
    if len(overlapping):
        first, second = overlapping[0]
        table.notice(
            f"PC{first + 1} and PC{second + 1} share {shared[first, second]} variables, so only the prior tells them "
            "from other rotations. Their span is surer than either of them."
        )
