"""The sampler for the spiked covariance model. To the driver, loading (j, k) is variable j·K + k."""

import numpy as np

from ...core.priors import Selection, Slab
from ...core.spikes import SpikedData
from ...runtime.compiled import Array, Rng
from ..protocol import Batch, Lesson, Plan, new_tape
from . import loop
from .noise import kinds
from .rotation import Likely
from .state import ALIKE, OWN, STATE, SUM, VARIANCE, Chain, Model

_STRICTNESS = (1.0, 1.5)  # of the first chains' starts; later ones are random, and rotated
#: Components that share their variables have rival rotations, which a chain reaches once in some hundreds of
#: iterations. The shortest run could miss one and look converged, so each iteration then stands for 4 to 32,
#: as many as visit about this many variables.
_VISITS = 1000


def _unit_columns(theta: Array) -> Array:
    return np.ascontiguousarray(theta / np.maximum(np.linalg.norm(theta, axis=0), 1e-300))


class SpikedSampler:
    scalar_names: tuple[str, ...] = ("noise_variance",)
    thin, runs_ahead = 1, False

    def __init__(self, data: SpikedData, selection: Selection, slab: Slab, noise: float | None) -> None:
        """If the data have ``units``, each column has a noise variance of its own."""
        design, separate = data.design, data.units is not None
        self.data, self.p = data, design.p * data.components
        self.model = Model(
            columns=design.columns,
            diagonal=design.diagonal,
            total=data.total,
            dof=float(data.dof),
            variables=int(design.usable.sum()),
            centred=data.centred,
            noise=float(noise or separate),
            selection=selection,
            cap=selection.largest,
            slab=slab,
            units=np.empty(0) if data.units is None else data.units,
            kinds=kinds(data.dof, data.components),
        )
        first = data.sparse_start().T
        self._visit_often(first.any(axis=1))
        self._sums: list[Array] = []  # of each chain's own noise variances
        self._drawn: list[int] = []  # by batch; chains on several threads append to it
        self._repeats = 1
        # A component that the start did not find is matched to a principal component, which fixes its sign.
        self.reference = _unit_columns(np.where(first.any(axis=0), first, design.cross(data.scores).T))

    def _visit_often(self, mask: Array) -> None:
        mask = mask & self.model.selection.free
        self.likely = Likely(np.flatnonzero(mask), mask)

    def noise_variances(self) -> Array:
        """Each column's posterior mean, in the user's units."""
        means = np.sum(self._sums, axis=0) * self.model.units * self.data.design.usable
        return means / (sum(self._drawn) or np.nan)

    def start(self, index: int, rng: Rng) -> tuple[Chain, Rng]:
        data, count, rows = self.data, self.data.components, self.data.design.rows
        strictness = _STRICTNESS[index] if index < len(_STRICTNESS) else rng.uniform(0.5, 2)
        if data.units is not None:  # no column joins for its variance, so an empty component is slow to fill
            strictness = 0.6 + 0.2 * strictness
        theta = np.ascontiguousarray(data.sparse_start(strictness, rng if index else None).T)
        if index >= len(_STRICTNESS):  # every rotation fits as well; only the prior prefers one, and perhaps several
            theta = theta @ np.linalg.qr(rng.standard_normal((count, count)))[0]
        np.put_along_axis(theta, np.argsort(-np.abs(theta), axis=0)[self.model.selection.largest :], 0, axis=0)
        present = theta.any(axis=1)
        chain = Chain(
            state=np.zeros(1, STATE),
            theta=theta,
            listed=np.argsort(~present, kind="stable"),
            is_listed=present,
            scores=np.zeros((count, rows + count)),
            projected=np.zeros((count, rows)),
            squares=np.zeros((4, count, count)),
            each=np.zeros((4, count)),
            noises=np.zeros((3, len(theta))),
            column=np.zeros(rows),
            pair=np.zeros((4, len(theta) * (count > 1))),
            turns=np.zeros((2, 12)),
        )
        chain.state["noise"], chain.state["listed"] = self.model.noise or data.noise, present.sum()
        chain.noises[OWN] = 1
        if data.units is not None:
            whole = np.where(data.design.usable, data.design.diagonal / data.dof, 1)
            chain.noises[OWN] = own = np.maximum(whole - (theta**2).sum(axis=1), 0.2 * whole)
            logs = np.log(own * data.units)
            chain.noises[ALIKE] = np.abs(logs - np.median(logs[data.design.usable])) < 4 / np.sqrt(data.dof)
            self._sums.append(chain.noises[SUM])
        squares = theta**2 / chain.noises[OWN, :, None] / chain.state["noise"]
        typical = squares.sum(axis=0) / np.maximum((theta != 0).sum(axis=0), 1)
        chain.each[VARIANCE] = np.maximum(typical * self.model.slab.learned, self.model.slab.variance)
        return chain, rng

    def advance(self, chain: tuple[Chain, Rng], plan: Plan) -> Batch:
        plan = plan._replace(thin=plan.thin * (1 if plan.warming else self._repeats))
        (state, rng), iterations, design = chain, plan.draws * plan.thin, self.data.design
        scans = max(-(-design.p // iterations), min(design.p // 16, 32))
        tape = new_tape(plan, self.p, min(self.model.selection.largest, design.p) * self.data.components, 1)
        reads = loop.advance(self.model, state, self.likely, self.reference, plan, scans, tape, rng)
        self._drawn.append(0 if plan.warming else int(tape.counts[0]))
        return tape.batch(
            tape.inclusion(iterations), reads * min(1 + design.rows * (self.data.components + 3) / 1000, 20)
        )

    def tune(self, chains: list[tuple[Chain, Rng]], lesson: Lesson) -> None:
        pip = lesson.pip.mean(axis=0).reshape(-1, self.data.components)
        highest, memberships = pip.max(axis=1), (pip > 0.5).sum(axis=1)
        if lesson.errors is None:  # in warm-up
            members, shared = (memberships > 0).sum(), (memberships > 1).sum()
            self._repeats = int(np.clip(_VISITS / members, 4, 32)) if 4 * shared > members else 1
        self._visit_often(highest > min(0.02, max(0.002, 10 / len(highest))))
        mean = np.mean([_unit_columns(chain.theta) for chain, _ in chains], axis=0)
        self.reference = _unit_columns(mean + 0.2 * self.reference)

    def doubts(self, chains: list[tuple[Chain, Rng]]) -> list[str]:
        return []
