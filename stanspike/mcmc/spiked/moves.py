"""Gibbs steps for the scores, the scales and the loadings. σ² below is the factor that the σ_j² share, and each
column is weighted by the inverse of its own.
"""

import numpy as np

from ...runtime.columns import read
from ...runtime.compiled import Rng, dot, expit, inline, inner
from ..protocol import VISITED, VISITS, Tape
from .state import OWN, PRECISION, PRODUCT, ROOT, SCORE_PRODUCTS, SIZE, VARIANCE, Chain, Model, enlist, noise_of


@inner
def gather(m: Model, c: Chain) -> None:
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
                value = c.theta[j, k] / c.noises[OWN, j]
                if value != 0:
                    c.each[SIZE, k] += 1
                    for i in range(m.columns.n):
                        c.projected[k, i] += value * c.column[i]
                    for other in range(count):
                        products[k, other] += value * c.theta[j, other]
    c.state[0].listed = kept


@inner
def draw_scores(m: Model, c: Chain, rng: Rng) -> None:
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
def draw_scales(m: Model, c: Chain, rng: Rng) -> None:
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
def draw_loadings(m: Model, c: Chain, j: int, tape: Tape, rng: Rng) -> None:
    """Each (δ_jk, θ_jk) given Z and the rest, which is a regression of column j on one score."""
    count, noise, products = c.theta.shape[1], noise_of(c, j), c.squares[SCORE_PRODUCTS]
    read(m.columns, j, c.column)
    for k in range(count):
        c.each[SIZE, k] -= c.theta[j, k] != 0
        c.theta[j, k], c.each[PRODUCT, k] = 0.0, dot(c.column, c.scores[k], m.columns.n)
        score = c.each[PRODUCT, k] - dot(c.theta[j], products[k], count)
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
            enlist(c, j)
