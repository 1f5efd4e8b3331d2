"""From draws of θ to ordered components of unit length."""

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from ...core.design import Design
from ...core.draws import Posterior
from ...core.spikes import SpikedData
from ...frames.dataset import Dataset
from ...results.components import Components
from ...results.verdict import Verdict
from ...runtime.errors import listing
from ...runtime.settings import Settings


def assemble(
    posterior: Posterior, data: SpikedData, table: Dataset, original: Design, method: str, settings: Settings
) -> Components:
    """Give each draw unit length, average, and order the components by the variance that each adds."""
    count, p, draws = data.components, data.design.p, posterior.draws.coefficients.tocoo()
    (variable, component), total = np.divmod(draws.col, count), len(posterior.draws)
    group = draws.row.astype(np.int64) * count + component
    values = draws.data / np.sqrt(np.bincount(group, draws.data**2))[group]
    pip, mean = posterior.pip.reshape(p, count), np.bincount(draws.col, values, p * count).reshape(p, count)
    mean = np.where(mean.any(axis=0), mean, (pip == pip.max(axis=0)) & data.design.usable[:, None])
    mean = mean / np.linalg.norm(mean, axis=0)
    signs = np.sign(mean[np.abs(mean).argmax(axis=0), np.arange(count)])
    used = np.flatnonzero(mean.any(axis=1))
    scores = data.design.combine(used, mean[used])
    triangle, order = linalg.qr(np.pad(scores, ((0, count), (0, 0))), mode="r", pivoting=True)
    place, names = np.argsort(order), table.schema.names
    matrix = sparse.csr_array(
        (values * signs[component], (draws.row, place[component] * p + variable)), shape=(total, count * p)
    )
    if len(absent := np.flatnonzero(pip.max(axis=0)[order] < 0.5)):
        table.notice(
            f"The data show no clear component for {listing(f'PC{k + 1}' for k in absent)}: no variable has a "
            "probability over 0.5, and the loadings are noise."
        )
    members = (pip[:, order] > 0.5).astype(int)
    shared, sizes = np.triu(members.T @ members, 1), members.sum(axis=0)
    for a, b in np.argwhere(2 * shared > np.minimum.outer(sizes, sizes))[:1] if method == "spiked" else ():
        table.notice(
            f"PC{a + 1} and PC{b + 1} share {shared[a, b]} variables, so only the prior tells them from other "
            "rotations. Their span is surer than either of them."
        )
    noise = posterior.info.pop("column_noise", None)
    verdict = Verdict.of(
        posterior,
        method,
        lambda index: f"{names[index // count]} in PC{place[index % count] + 1}",
        table.notices,
        n=original.n,
        seed=settings.seed,
    )
    return Components(
        verdict,
        table.schema,
        (mean * signs)[:, order],
        pip[:, order],
        posterior.mcse.reshape(p, count)[:, order],
        triangle.diagonal() ** 2 / data.total,
        replace(posterior.draws, coefficients=matrix),
        original.center,
        original.scale,
        noise,
    )
