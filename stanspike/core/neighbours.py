"""Find each column's most correlated neighbours, from the Gram matrix or, at large p, without it."""

from typing import NamedTuple

import numpy as np

from ..runtime.columns import Columns, read
from ..runtime.compiled import Array, dot, kernel

_NEIGHBOURS = 5
_WEAKEST = 0.3  # less correlation than this cannot hide an effect
_RIDGE = 1e-6  # keeps a group with duplicate columns invertible


class Groups(NamedTuple):
    """One group for each column that has neighbours. Short groups are padded with −1."""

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


def groups_from_gram(gram: Array, diagonal: Array) -> Groups:
    gain = np.divide(1, np.sqrt(diagonal), out=np.zeros(len(gram)), where=diagonal > 0)
    members = np.full((len(gram), _NEIGHBOURS + 1), -1)
    _nearest(gram, gain, np.empty(_NEIGHBOURS + 1), members)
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
