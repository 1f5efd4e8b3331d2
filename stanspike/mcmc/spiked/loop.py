"""The iterations of one batch."""

import numpy as np

from ...runtime.compiled import Array, Rng, inner, kernel
from ..protocol import Plan, Tape, end_draw, write_entry
from . import moves, noise
from .rotation import Likely, rotate
from .state import MATCH, OWN, SUM, UNPLACED, VARIANCE, Chain, Model


@inner
def _align(c: Chain, reference: Array) -> None:
    """Reorder the components and flip their signs to match the reference, best match first. The posterior is
    symmetric.
    """
    count, match, listed = c.theta.shape[1], c.squares[MATCH], c.listed[: c.state[0].listed]
    for k in range(count):
        length = 1e-300
        for label in range(count):
            match[k, label] = 0.0
        for j in listed:
            length += c.theta[j, k] ** 2
            for label in range(count):
                match[k, label] += c.theta[j, k] * reference[j, label]
        for label in range(count):
            match[k, label] /= np.sqrt(length)
        c.each[UNPLACED, k] = 1
    for _ in range(count):
        best, source, target = -1.0, 0, 0
        for k in range(count):
            for label in range(count):
                if c.each[UNPLACED, k] and c.each[UNPLACED, label] and abs(match[k, label]) > best:
                    best, source, target = abs(match[k, label]), k, label
        sign = -1.0 if match[source, target] < 0 else 1.0
        for j in listed:
            moved = sign * c.theta[j, source]
            c.theta[j, source] = c.theta[j, target]
            c.theta[j, target] = moved
        for label in range(count):
            match[source, label] = match[target, label]
        c.each[VARIANCE, source], c.each[VARIANCE, target] = c.each[VARIANCE, target], c.each[VARIANCE, source]
        c.each[UNPLACED, target] = 0


@kernel
def advance(
    m: Model, c: Chain, likely: Likely, reference: Array, plan: Plan, scans: int, tape: Tape, rng: Rng
) -> float:
    """Each iteration updates the ``likely`` variables and the next ``scans`` in column order. Returns the columns
    read.
    """
    (p, count), state, often, reads = c.theta.shape, c.state[0], len(likely.variables), 0.0
    for iteration in range(plan.draws * plan.thin):
        if plan.stop[0]:
            break
        moves.gather(m, c)
        moves.draw_scores(m, c, rng)
        moves.draw_scales(m, c, rng)
        if len(m.units):
            noise.draw_shared(m, c, 128 + 2 * scans, rng)
        for step in range(often + scans):
            j = likely.variables[step] if step < often else (state.cursor + step - often) % p
            if m.selection.free[j]:
                moves.draw_loadings(m, c, j, tape, rng)
                if len(m.units):
                    noise.draw_own(m, c, j, rng)
        state.cursor = (state.cursor + scans) % p
        reads += state.listed + often + scans + 10
        if count > 1:
            rotate(m, c, likely, rng)
            reads += often
        if len(m.units):
            noise.split_lone(m, c, rng)
        _align(c, reference)
        if (iteration + 1) % plan.thin == 0:
            for j in c.listed[: state.listed]:
                for k in range(count):
                    if c.theta[j, k] != 0:
                        write_entry(tape, j * count + k, c.theta[j, k], c.theta[j, k])
            end_draw(tape, (state.mean_noise if len(m.units) else state.noise,))
            for j in range(0 if plan.warming else len(m.units)):
                c.noises[SUM, j] += c.noises[OWN, j]
    return reads
