"""Gibbs steps for x_i = Σ_k z_ik θ_k + N(0, σ²I), with z_ik ~ N(0, 1) and a spike-and-slab prior on each θ_k.

Only X'Z and Z'Z matter, so any rows with the sample's X'X serve as data. Observations beyond those rows are zeros, and
their scores enter Z'Z through a Wishart draw.
"""

from typing import NamedTuple

import numpy as np

from ...core.priors import Selection, Slab
from ...runtime.columns import Columns, read
from ...runtime.compiled import Array, Rng, dot, expit, inline, inner, kernel
from ...runtime.references import by_reference
from ..protocol import VISITED, VISITS, Plan, Tape, end_draw, write_entry

STATE = np.dtype([("noise", "f8"), ("listed", "i8"), ("cursor", "i8")], align=True)
PRECISION, ROOT, SCORE_PRODUCTS, MATCH = range(4)  # of Chain.squares
VARIANCE, SIZE, UNPLACED = range(3)  # of Chain.each


@by_reference
class Model(NamedTuple):
    columns: Columns
    total: float  # trace of X'X
    dof: float
    variables: int  # that are not constant
    centred: bool
    noise: float  # σ², or 0 when it is learned
    selection: Selection
    slab: Slab


@by_reference
class Chain(NamedTuple):
    state: Array
    theta: Array  # (p, K)
    listed: Array  # the variables that may have a non-zero loading
    is_listed: Array
    scores: Array  # (K, rows + K): Z', then the rows of the Wishart draw's root
    projected: Array  # (K, rows): (XΘ)'
    squares: Array  # (4, K, K)
    each: Array  # (3, K)
    column: Array


@inner
def _gather(m: Model, c: Chain) -> None:
    """Drop empty variables from the list, and compute XΘ, Θ'Θ and the components' sizes."""
    count, kept, products = c.theta.shape[1], 0, c.squares[PRECISION]
    for k in range(count):
        c.each[SIZE, k] = 0
        for i in range(m.columns.n):
            c.projected[k, i] = 0.0
        for other in range(count):
            products[k, other] = 0.0
    for j in c.listed[: c.state[0].listed]:
        c.is_listed[j] = dot(c.theta[j], c.theta[j], count) > 0
        if c.is_listed[j]:
            c.listed[kept] = j
            kept += 1
            read(m.columns, j, c.column)
            for k in range(count):
                value = c.theta[j, k]
                if value != 0:
                    c.each[SIZE, k] += 1
                    for i in range(m.columns.n):
                        c.projected[k, i] += value * c.column[i]
                    for other in range(count):
                        products[k, other] += value * c.theta[j, other]
    c.state[0].listed = kept


@inner
def _draw_scores(m: Model, c: Chain, rng: Rng) -> None:
    """Z given Θ and σ²: rows N(P⁻¹Θ'x, σ²P⁻¹), where P = Θ'Θ + σ²I = LL'."""
    count, n, noise, root, z = c.theta.shape[1], m.columns.n, c.state[0].noise, c.squares[ROOT], c.scores
    unseen, spread = m.dof - (n - m.centred), np.sqrt(noise)
    for k in range(count):
        for other in range(k + 1):
            value = c.squares[PRECISION, k, other] - dot(root[k], root[other], other)
            root[k, other] = value / root[other, other] if other < k else np.sqrt(max(value, 0.0) + noise)
        for i in range(n):
            z[k, i] = c.projected[k, i]
        for other in range(k):
            for i in range(n):
                z[k, i] -= root[k, other] * z[other, i]
        for i in range(n):
            z[k, i] /= root[k, k]
    for k in range(count):
        total = 0.0
        for i in range(n):
            c.column[i] = rng.standard_normal()
            total += c.column[i]
        for i in range(n):
            z[k, i] += spread * (c.column[i] - m.centred * total / n)
        for row in range(count):  # Bartlett's decomposition
            z[k, n + row] = 0.0
            if row <= k and unseen > row:
                z[k, n + row] = spread * (
                    rng.standard_normal() if row < k else np.sqrt(2 * rng.standard_gamma((unseen - k) / 2))
                )
    for k in range(count - 1, -1, -1):
        for other in range(k + 1, count):
            for i in range(n + count):
                z[k, i] -= root[other, k] * z[other, i]
        for i in range(n + count):
            z[k, i] /= root[k, k]


@inner
def _draw_scales(m: Model, c: Chain, rng: Rng) -> None:
    """σ² and each v; and a stretch θ_k → aθ_k, z_k → z_k/a, along which the other steps only creep."""
    count, n, state, z = c.theta.shape[1], m.columns.n, c.state[0], c.scores
    if m.noise == 0:
        squares, terms = m.total, m.dof * m.variables
        for k in range(count):
            squares += c.squares[PRECISION, k, k] / c.each[VARIANCE, k] - 2 * dot(z[k], c.projected[k], n)
            terms += c.each[SIZE, k]
            for other in range(count):
                squares += c.squares[PRECISION, k, other] * dot(z[k], z[other], n + count)
        state.noise = 0.5 * max(squares, 1e-10 * m.total) / rng.standard_gamma(terms / 2)
    for k in range(count):
        size, length, own = c.each[SIZE, k], c.squares[PRECISION, k, k] / state.noise, dot(z[k], z[k], n + count)
        stretch = 1.0
        for _ in range(6):
            step = 1.6 * rng.standard_normal() / np.sqrt(m.dof + size)
            change = own * np.expm1(-2 * step) + length / c.each[VARIANCE, k] * np.expm1(2 * step)
            if np.log(rng.random()) < (size - m.dof) * step - change / 2:
                stretch, own, length = stretch * np.exp(step), own * np.exp(-2 * step), length * np.exp(2 * step)
        for j in c.listed[: state.listed]:
            c.theta[j, k] *= stretch
        for i in range(n + count):
            z[k, i] /= stretch
        if m.slab.learned:
            c.each[VARIANCE, k] = (m.slab.scale + length / 2) / rng.standard_gamma(m.slab.shape + size / 2)
    for k in range(count):
        for other in range(count):
            c.squares[SCORE_PRODUCTS, k, other] = dot(z[k], z[other], n + count)


@inline
def _draw_loadings(m: Model, c: Chain, j: int, tape: Tape, rng: Rng) -> None:
    """Each (δ_jk, θ_jk) given Z and the rest, which is a regression of column j on one score."""
    count, noise, products = c.theta.shape[1], c.state[0].noise, c.squares[SCORE_PRODUCTS]
    if not m.selection.free[j]:
        return
    read(m.columns, j, c.column)
    for k in range(count):
        c.each[SIZE, k] -= c.theta[j, k] != 0
        c.theta[j, k] = 0.0
        score = dot(c.column, c.scores[k], m.columns.n) - dot(c.theta[j], products[k], count)
        precision = products[k, k] + 1 / c.each[VARIANCE, k]
        prior = m.selection.log_odds[j] + m.selection.growth[int(c.each[SIZE, k])]
        probability = expit(
            prior + 0.5 * (score * score / (noise * precision) - np.log(precision * c.each[VARIANCE, k]))
        )
        tape.totals[VISITS, j * count + k] += 1
        tape.totals[VISITED, j * count + k] += probability
        if rng.random() < probability:
            c.theta[j, k] = score / precision + np.sqrt(noise / precision) * rng.standard_normal()
            c.each[SIZE, k] += 1
            if not c.is_listed[j]:
                c.is_listed[j], c.listed[c.state[0].listed] = True, j
                c.state[0].listed += 1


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
def advance(m: Model, c: Chain, likely: Array, reference: Array, plan: Plan, scans: int, tape: Tape, rng: Rng) -> float:
    """Each iteration updates the ``likely`` variables and the next ``scans`` in column order. Returns the columns
    read.
    """
    (p, count), state, reads = c.theta.shape, c.state[0], 0.0
    for iteration in range(plan.draws * plan.thin):
        if plan.stop[0]:
            break
        _gather(m, c)
        _draw_scores(m, c, rng)
        _draw_scales(m, c, rng)
        for step in range(len(likely) + scans):
            _draw_loadings(
                m, c, likely[step] if step < len(likely) else (state.cursor + step - len(likely)) % p, tape, rng
            )
        state.cursor = (state.cursor + scans) % p
        reads += state.listed + len(likely) + scans + 10
        _align(c, reference)
        if (iteration + 1) % plan.thin == 0:
            for j in c.listed[: state.listed]:
                for k in range(count):
                    if c.theta[j, k] != 0:
                        write_entry(tape, j * count + k, c.theta[j, k], c.theta[j, k])
            end_draw(tape, (state.noise,))
    return reads
