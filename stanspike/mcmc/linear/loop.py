"""The iterations of the production engine for the Gaussian model."""

from typing import NamedTuple

from ...runtime.compiled import Array, Rng, inline, kernel
from ...runtime.references import by_reference
from .. import factor
from ..factor import DEAR_SIZE, MEAN
from ..proposals import Proposals
from ..protocol import OCCUPIED, PROMISE, VISITED, VISITS, Plan, Tape, end_draw, write_entry
from .moves import jump, occupy, offer, scan
from .state import Chain, Model, add, draw_parameters, draw_variance, set_variance
from .survey import Survey, collect, survey
from .switching import Mixture, change_node

ENTRIES_A_STEP = 1000  # of columns, multiplied in the time of one step


class Scans(NamedTuple):
    length: int
    every: int  # iterations


@by_reference
class Sweep(NamedTuple):
    """What an iteration does."""

    proposals: Proposals
    scans: Scans
    survey: Survey
    ceilings: Array  # τ of each variable that is not surveyed, and 0 of the others
    baseline: Array  # an earlier estimate of the inclusion probabilities
    mixture: Mixture  # which may have no nodes


@inline
def end_iteration(m: Model, c: Chain, mixture: Mixture, keep: bool, tape: Tape, rng: Rng) -> None:
    """Update everything but δ, and write a draw if one is to be kept."""
    f, state, mixed = c.factor, c.state[0], len(mixture.yty) > 0
    if keep or m.slab.learned or mixed:
        draw_parameters(m, c, rng)
        if keep:
            for k in range(factor.size(f)):
                write_entry(tape, f.active[k], c.theta[k], state.shrinkage * f.vectors[MEAN, k])
            end_draw(tape, (state.noise, state.variance, float(state.node)))
        state.variance = draw_variance(m, c, rng)
    if mixed:
        change_node(m, mixture, c, rng)
    if m.slab.learned or mixed or rng.random() < 0.1:
        set_variance(m, c, state.variance)


@inline
def _iterate(m: Model, c: Chain, sweep: Sweep, plan: Plan, count: int, tape: Tape, rng: Rng) -> float:
    q = sweep.proposals
    for _ in range(q.offers):
        offer(m, c, q, sweep.ceilings, tape, rng)
    scans, keep = sweep.scans.length * (count % sweep.scans.every == 0), count % plan.thin == 0
    for ahead in range(scans, 0, -1):
        scan(m, c, q, sweep.ceilings, tape, plan.warming, ahead, rng)
    jumps = min(len(q.set_starts) - 1, 1 + q.offers // 48)
    for _ in range(jumps):
        if rng.random() < 0.8:  # a fixed number of sure jumps would return to where it began
            jump(m, c, q, rng)
    occupy(m, c, q, sweep.ceilings, tape)
    if count % sweep.survey.every == 0 and len(sweep.survey.variables):
        survey(m, c, sweep.survey)
    end_iteration(m, c, sweep.mixture, keep, tape, rng)
    return (q.offers + scans / 2 + jumps) * (1 + (factor.size(c.factor) / DEAR_SIZE) ** 2)


@inline
def _inclusion(m: Model, sweep: Sweep, warming: bool, iterations: int, totals: Array, out: Array) -> None:
    """A batch's inclusion probabilities. It clears the sums.

    The number of offers of j is correlated with δ_j, so dividing by it would bias the mean over visits. After warm-up
    this divides by the expected number, and removes the noise that adds with a control variate, the baseline.
    """
    q, scanned = sweep.proposals, iterations // sweep.scans.every * sweep.scans.length / len(out)
    for j in range(len(out)):
        visits, expected, centre = totals[VISITS, j], max(totals[VISITS, j], 1.0), 0.0
        if not warming:
            expected = scanned + iterations * q.offers / q.total * q.weight[j]
            centre = min(sweep.baseline[j], sweep.ceilings[j]) if expected >= 10 else 0.0
        out[j] = centre + (totals[VISITED, j] - centre * visits) / expected + totals[OCCUPIED, j] / iterations
        totals[PROMISE, j] /= max(visits, 1.0)
        totals[VISITS, j] = totals[VISITED, j] = totals[OCCUPIED, j] = 0.0
    collect(sweep.survey, iterations, out)
    for k in range(len(m.selection.always)):
        out[m.selection.always[k]] = 1.0


@kernel
def advance(m: Model, c: Chain, sweep: Sweep, start: Array, plan: Plan, tape: Tape, pip: Array, rng: Rng) -> float:
    """Run a batch for each row of ``pip``, afresh from any variables in ``start``. Returns the cost in steps."""
    steps, iterations, totals = 0.0, plan.draws * plan.thin, tape.totals
    work = c.held.work[0]
    if len(start):
        factor.clear(c.factor, 0.0)
    set_variance(m, c, c.state[0].variance)
    for j in start:
        add(m, c, j)
    for batch in range(len(pip)):
        for iteration in range(iterations):
            if plan.stop[0]:
                return steps
            steps += _iterate(m, c, sweep, plan, iteration + 1, tape, rng)
        _inclusion(m, sweep, plan.warming, iterations, totals, pip[batch])
    return steps + (c.held.work[0] - work) / ENTRIES_A_STEP
