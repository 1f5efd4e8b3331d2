"""The sampler for the spiked covariance model. To the driver, loading (j, k) is variable j·K + k."""

import numpy as np

from ...core.priors import Selection, Slab
from ...core.spikes import SpikedData
from ...runtime.compiled import Array, Rng
from ..protocol import Batch, Lesson, Plan, new_tape
from . import moves
from .moves import STATE, VARIANCE, Chain, Model

_STRICTNESS = (1.0, 1.5)  # of the first chains' starts; later ones are random, and rotated


def _unit_columns(theta: Array) -> Array:
    return np.ascontiguousarray(theta / np.maximum(np.linalg.norm(theta, axis=0), 1e-300))


class SpikedSampler:
    scalar_names: tuple[str, ...] = ("noise_variance",)
    thin, runs_ahead = 1, False

    def __init__(self, data: SpikedData, selection: Selection, slab: Slab, noise: float | None) -> None:
        design = data.design
        self.data, self.p = data, design.p * data.components
        self.model = Model(
            design.columns,
            data.total,
            float(data.dof),
            int(design.usable.sum()),
            data.centred,
            float(noise or 0),
            selection,
            slab,
        )
        first = data.sparse_start().T
        self.likely = np.flatnonzero(first.any(axis=1))
        # A component that the start did not find is matched to a principal component, which fixes its sign.
        self.reference = _unit_columns(np.where(first.any(axis=0), first, design.cross(data.scores).T))

    def start(self, index: int, rng: Rng) -> tuple[Chain, Rng]:
        data, count, rows = self.data, self.data.components, self.data.design.rows
        strictness = _STRICTNESS[index] if index < len(_STRICTNESS) else rng.uniform(0.5, 2)
        theta = np.ascontiguousarray(data.sparse_start(strictness, rng if index else None).T)
        if index >= len(_STRICTNESS):  # every rotation fits as well; only the prior prefers one, and perhaps several
            theta = theta @ np.linalg.qr(rng.standard_normal((count, count)))[0]
        np.put_along_axis(theta, np.argsort(-np.abs(theta), axis=0)[self.model.selection.largest :], 0, axis=0)
        present = theta.any(axis=1)
        chain = Chain(
            np.zeros(1, STATE),
            theta,
            np.argsort(~present, kind="stable"),
            present,
            np.zeros((count, rows + count)),
            np.zeros((count, rows)),
            np.zeros((4, count, count)),
            np.zeros((3, count)),
            np.zeros(rows),
        )
        chain.state["noise"], chain.state["listed"] = self.model.noise or data.noise, present.sum()
        typical = (theta**2).sum(axis=0) / np.maximum((theta != 0).sum(axis=0), 1) / chain.state["noise"]
        chain.each[VARIANCE] = np.maximum(typical * self.model.slab.learned, self.model.slab.variance)
        return chain, rng

    def advance(self, chain: tuple[Chain, Rng], plan: Plan) -> Batch:
        (state, rng), iterations, design = chain, plan.draws * plan.thin, self.data.design
        scans = max(-(-design.p // iterations), min(design.p // 16, 32))
        tape = new_tape(plan, self.p, min(self.model.selection.largest, design.p) * self.data.components, 1)
        reads = moves.advance(self.model, state, self.likely, self.reference, plan, scans, tape, rng)
        return tape.batch(
            tape.inclusion(iterations), reads * min(1 + design.rows * (self.data.components + 3) / 1000, 20)
        )

    def tune(self, chains: list[tuple[Chain, Rng]], lesson: Lesson) -> None:
        highest = lesson.pip.mean(axis=0).reshape(-1, self.data.components).max(axis=1)
        self.likely = np.flatnonzero(highest > min(0.02, max(0.002, 10 / len(highest))))
        mean = np.mean([_unit_columns(chain.theta) for chain, _ in chains], axis=0)
        self.reference = _unit_columns(mean + 0.2 * self.reference)

    def doubts(self, chains: list[tuple[Chain, Rng]]) -> list[str]:
        return []
