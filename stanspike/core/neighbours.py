"""Find the groups of columns that nearly determine each other, from the Gram matrix or, at large p, without it."""

from typing import NamedTuple

import numpy as np

from ..runtime.columns import Columns, read
from ..runtime.compiled import Array, dot, kernel

_NEIGHBOURS = 5
_WEAKEST = 0.3  # with less correlation than this, only a wide group can hide an effect
_WIDEST = 10
_FAINTEST = 0.12  # about the correlation among nine columns whose sum is nearly constant
_PATIENCE = 4  # steps of forward selection that may gain no more than chance would
_RIDGE = 1e-6  # keeps a group with duplicate columns invertible


class Groups(NamedTuple):
    """A column, and then its neighbours or the columns that together explain it. Short groups are padded with −1."""

    members: Array  # (groups, width)
    inverse: Array  # (groups, width, width), of the members' correlation matrix


def _groups(members: Array, correlation: Array) -> Groups:
    present = members >= 0
    correlation = correlation * (present[:, :, None] & present[:, None, :])
    diagonal = np.arange(members.shape[1])
    correlation[:, diagonal, diagonal] = 1 + _RIDGE
    return Groups(members, np.linalg.inv(correlation))


@kernel
def _nearest(gram: Array, gain: Array, strength: Array, members: Array) -> None:
    """Keep each row of ``members`` sorted by correlation with the row's own column, which comes first."""
    last = members.shape[1] - 1
    for j in range(len(gram)):
        members[j, 0] = j
        for k in range(last + 1):
            strength[k] = _WEAKEST
        for i in range(len(gram)):
            value = abs(gram[j, i]) * gain[i] * gain[j]
            if value > strength[last] and i != j:
                k = last
                while k > 1 and value > strength[k - 1]:
                    strength[k], members[j, k] = strength[k - 1], members[j, k - 1]
                    k -= 1
                strength[k], members[j, k] = value, i


@kernel
def _explain(gram: Array, gain: Array, chance: float, work: Array, members: Array) -> None:
    """Explain each row's first member by forward selection. Where that takes three columns or more and leaves little,
    they fill the row. Each one's partial correlation is greater than the last's, so the first may be lost in noise.
    """
    p, last = len(gram), members.shape[1] - 1
    products, variances, shares = work[last], work[last + 1], work[last + 2]  # given the chosen columns
    for row in range(len(members)):
        j, left, needed = members[row, 0], 1.0, 0
        for i in range(p):
            products[i], variances[i] = gram[j, i] * gain[i] * gain[j], 1.0
        for step in range(last):
            for i in range(p):
                shares[i] = products[i] ** 2 / max(variances[i], 1e-6)
            shares[j], best, most = 0.0, 0, 0.0
            for i in range(p):
                if shares[i] > most:
                    best, most = i, shares[i]
            share = most / left
            if share < _FAINTEST**2 or (share < chance and step + 1 >= _PATIENCE) or left < 0.01:
                break
            members[row, step + 1], left, own = best, max(left - most, 1e-12), work[step]
            needed = step + 1 if share >= chance and left < 0.4 else needed
            for i in range(p):
                own[i] = gram[best, i] * gain[i] * gain[best]
            for earlier in range(step):
                weight = work[earlier, best]
                for i in range(p):
                    own[i] -= weight * work[earlier, i]
            scale = 1 / np.sqrt(max(variances[best], 1e-6))
            along = products[best] * scale
            for i in range(p):
                own[i] *= scale
                products[i], variances[i] = products[i] - along * own[i], variances[i] - own[i] ** 2
        for k in range(needed + 1 if needed >= 3 else 1, last + 1):
            members[row, k] = -1


def groups_from_gram(gram: Array, diagonal: Array, n: float) -> Groups:
    gain = np.divide(1, np.sqrt(diagonal), out=np.zeros(len(gram)), where=diagonal > 0)
    members = np.full((len(gram), _NEIGHBOURS + 1), -1)
    _nearest(gram, gain, np.empty(_NEIGHBOURS + 1), members)
    nearest = np.abs(gram[*members[:, :2].T]) * gain * gain[members[:, 1]] * (members[:, 1] >= 0)
    wide = np.full((len(seeds := np.flatnonzero((nearest < 0.7) & (gain > 0))), _WIDEST), -1)
    wide[:, 0], chance = seeds, -np.expm1(-(2 * np.log(len(gram)) + 6) / n)
    _explain(gram, gain, float(chance), np.empty((_WIDEST + 2, len(gram))), wide)
    if (wide[:, 1] >= 0).any():
        members = np.vstack([np.pad(members, ((0, 0), (0, _WIDEST - _NEIGHBOURS - 1)), constant_values=-1), wide])
    members = members[members[:, 1] >= 0]
    rows, columns = members[:, :, None], members[:, None, :]
    return _groups(members, gram[rows, columns] * gain[rows] * gain[columns])


@kernel
def _pair_products(x: Columns, pairs: Array, buffers: Array, out: Array) -> None:
    for k in range(len(pairs)):
        read(x, pairs[k, 0], buffers[0])
        read(x, pairs[k, 1], buffers[1])
        out[k] = dot(buffers[0], buffers[1], x.n)


def groups_from_sketch(signs: Array, x: Columns, diagonal: Array) -> Groups:
    """Pair each column with a close partner, given the signs of its products with 64 random vectors.

    Columns at angle a disagree in a share a/π of the signs, so after some rotation of the bits, close columns sort
    next to each other. This finds nearly all pairs with |correlation| above 0.97, in O(p log p).
    """
    candidates = np.flatnonzero(diagonal > 0)
    signs = signs[candidates]
    partner, distance = np.full(len(signs), -1), np.full(len(signs), 13)
    for turn in range(1, 64, 4):
        keys = (signs << np.uint64(turn)) | (signs >> np.uint64(64 - turn))
        keys = np.where(keys >> np.uint64(63), ~keys, keys)  # x and −x get one key
        order = np.argsort(keys)
        keys = keys[order]
        for lag in (1, 2, 3):
            apart = np.bitwise_count(keys[lag:] ^ keys[:-lag])
            near = np.flatnonzero(apart < 13)
            for own, other in ((order[near], order[near + lag]), (order[near + lag], order[near])):
                closer = apart[near] < distance[own]
                partner[own[closer]], distance[own[closer]] = other[closer], apart[near][closer]
    pairs = np.column_stack([candidates[partner >= 0], candidates[partner[partner >= 0]]])
    products = np.empty(len(pairs))
    _pair_products(x, pairs, np.empty((2, x.n)), products)
    correlation = products / np.sqrt(diagonal[pairs].prod(axis=1))
    return _groups(pairs, np.broadcast_to(correlation[:, None, None], (len(pairs), 2, 2)))
