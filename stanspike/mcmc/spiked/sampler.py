"""The sampler for the spiked covariance model. To the driver, loading (j, k) is variable j·K + k.

The numbers here choose the starts and share out the work, and any values would leave the posterior as it is. They are
rules of thumb, whose effect the ``pca`` benchmark and validation/checks/components.py measure.
"""

import math

import numpy as np

from ...core.priors import Selection, Slab
from ...core.spikes import SpikedData
from ...runtime.compiled import Array, Rng
from ..protocol import Batch, Lesson, Plan, new_tape
from . import loop
from .noise import kinds
from .rotation import Likely
from .state import ALIKE, OWN, STATE, SUM, VARIANCE, Chain, Model

_STRICTNESS = (1.0, 1.5)  # of the first chains' starts
_RANDOM_STRICTNESS = (0.5, 2)  # the range for the later ones, which are also rotated
_LEAST_NOISE = 0.2  # of a column's variance, what a start leaves to its own noise
_ALIKE_SPREAD = 4  # over √dof: a log variance this near the median starts as alike. Its standard error is √(2/dof).

#: Components that share their variables have rival rotations, which a chain reaches once in some hundreds of
#: iterations. The shortest run could miss one and look converged, so each iteration then stands for 4 to 32,
#: as many as visit about this many variables.
_VISITS = 1000
_REPEATS = (4, 32)

_OFTEN = (0.002, 0.02)  # every iteration visits the variables more probable than 10/p, kept within these bounds
_REFERENCE_MEMORY = 0.2  # the weight of the old reference in the new, which holds an empty component's place


def _unit_columns(theta: Array) -> Array:
    return np.ascontiguousarray(theta / np.maximum(np.linalg.norm(theta, axis=0), 1e-300))


def _repeats_for(pip: Array) -> int:
    """How many iterations each is to stand for, given the (p, K) probabilities. See ``_VISITS``."""
    memberships = (pip > 0.5).sum(axis=1)
    members = (memberships > 0).sum()
    shared = (memberships > 1).sum()
    if shared <= members / 4:
        return 1
    return int(np.clip(_VISITS / members, *_REPEATS))


class SpikedSampler:
    scalar_names: tuple[str, ...] = ("noise_variance",)
    thin = 1
    runs_ahead = False

    def __init__(self, data: SpikedData, selection: Selection, slab: Slab, noise: float | None) -> None:
        """``noise`` is the variance, if it is known. If the data have ``units``, each column has one of its own."""
        design = data.design
        self.data = data
        self.p = design.p * data.components
        if not noise:  # beside the columns' own variances the shared factor is 1; otherwise 0 has it learned
            noise = 0.0 if data.units is None else 1.0
        self.model = Model(
            columns=design.columns,
            diagonal=design.diagonal,
            total=data.total,
            dof=float(data.dof),
            variables=int(design.usable.sum()),
            centred=data.centred,
            noise=float(noise),
            selection=selection,
            cap=selection.largest,
            slab=slab,
            units=np.empty(0) if data.units is None else data.units,
            kinds=kinds(data.dof, data.components),
        )
        first = data.sparse_start().T
        self._visit_often(first.any(axis=1))
        self._chains: list[Chain] = []
        self._repeats = 1
        # Every draw's components are ordered and signed to match the reference. One that the start did not find is
        # matched to a principal component, which fixes its sign.
        self.reference = _unit_columns(np.where(first.any(axis=0), first, design.cross(data.scores).T))

    def _visit_often(self, mask: Array) -> None:
        mask = mask & self.model.selection.free
        self.likely = Likely(np.flatnonzero(mask), mask)

    def noise_variances(self) -> Array:
        """Each column's posterior mean, in the user's units. NaN if the run ended during warm-up."""
        sums = np.sum([chain.noises[SUM] for chain in self._chains], axis=0)
        drawn = sum(chain.state["drawn"][0] for chain in self._chains)
        return sums * self.model.units * self.data.design.usable / (drawn or np.nan)

    def start(self, index: int, rng: Rng) -> tuple[Chain, Rng]:
        chain = self._new_chain(self._first_loadings(index, rng))
        if self.data.units is not None:
            self._start_noises(chain)
        chain.each[VARIANCE] = self._first_variances(chain)
        self._chains.append(chain)
        return chain, rng

    def _first_loadings(self, index: int, rng: Rng) -> Array:
        """(p, K), from a sparse fit whose strictness differs between the chains."""
        data = self.data
        is_random = index >= len(_STRICTNESS)
        strictness = rng.uniform(*_RANDOM_STRICTNESS) if is_random else _STRICTNESS[index]
        if data.units is not None:  # no column joins for its variance, so an empty component is slow to fill
            strictness = 0.6 + 0.2 * strictness
        theta = np.ascontiguousarray(data.sparse_start(strictness, rng if index else None).T)
        if is_random:  # every rotation fits as well; only the prior prefers one, and perhaps several
            rotation, _ = np.linalg.qr(rng.standard_normal((data.components, data.components)))
            theta = theta @ rotation
        beyond_cap = np.argsort(-np.abs(theta), axis=0)[self.model.selection.largest :]
        np.put_along_axis(theta, beyond_cap, 0, axis=0)
        return theta

    def _new_chain(self, theta: Array) -> Chain:
        """At these loadings, with the same noise in every column."""
        p, count = theta.shape
        rows = self.data.design.rows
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
            noises=np.zeros((3, p)),
            column=np.zeros(rows),
            pair=np.zeros((4, p if count > 1 else 0)),
            turns=np.zeros((2, 12)),
        )
        chain.state["noise"] = self.model.noise or self.data.noise
        chain.state["listed"] = present.sum()
        chain.noises[OWN] = 1
        return chain

    def _start_noises(self, chain: Chain) -> None:
        """Give each column the variance that the chain's loadings leave, and the kind that this suggests."""
        design = self.data.design
        whole = np.where(design.usable, design.diagonal / self.data.dof, 1)
        left = np.maximum(whole - (chain.theta**2).sum(axis=1), _LEAST_NOISE * whole)
        logs = np.log(left * self.model.units)
        chain.noises[OWN] = left
        chain.noises[ALIKE] = np.abs(logs - np.median(logs[design.usable])) < _ALIKE_SPREAD / np.sqrt(self.data.dof)

    def _first_variances(self, chain: Chain) -> Array | float:
        """Each component's slab variance. A learned one starts wide enough for the chain's loadings."""
        slab = self.model.slab
        if not slab.learned:
            return slab.variance
        squares = chain.theta**2 / chain.noises[OWN, :, None] / chain.state["noise"]
        sizes = (chain.theta != 0).sum(axis=0)
        return np.maximum(squares.sum(axis=0) / np.maximum(sizes, 1), slab.variance)

    def advance(self, walker: tuple[Chain, Rng], plan: Plan) -> Batch:
        chain, rng = walker
        design = self.data.design
        count = self.data.components
        if not plan.warming:
            plan = plan._replace(thin=plan.thin * self._repeats)
        # A batch scans every column, and an iteration a sixteenth of them if those are few.
        scans = max(math.ceil(design.p / plan.iterations), min(design.p // 16, 32))
        capacity = min(self.model.selection.largest, design.p) * count
        tape = new_tape(plan, self.p, capacity, len(self.scalar_names))
        reads = loop.advance(self.model, chain, self.likely, self.reference, plan, scans, tape, rng)
        if not plan.warming:
            chain.state["drawn"] += tape.counts[0]
        steps_a_read = min(1 + design.rows * (count + 3) / 1000, 20)  # capped, so that long columns get a full run
        return tape.batch(tape.inclusion(plan.iterations), reads * steps_a_read)

    def tune(self, chains: list[tuple[Chain, Rng]], lesson: Lesson) -> None:
        pip = lesson.pip.mean(axis=0).reshape(-1, self.data.components)
        if lesson.errors is None:  # in warm-up
            self._repeats = _repeats_for(pip)
        least = min(max(10 / len(pip), _OFTEN[0]), _OFTEN[1])
        self._visit_often(pip.max(axis=1) > least)
        mean = np.mean([_unit_columns(chain.theta) for chain, _ in chains], axis=0)
        self.reference = _unit_columns(mean + _REFERENCE_MEMORY * self.reference)

    def doubts(self, chains: list[tuple[Chain, Rng]]) -> list[str]:
        return []
