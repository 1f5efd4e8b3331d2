"""The data of sparse PCA, in the forms that its engines and its checks take."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.design import FULL_GRAM, Design
from ...core.spikes import SpikedData
from ...frames.covariance import matrix_root
from ...frames.dataset import Dataset
from ...runtime.errors import InputError

#: A ratio of two columns' variances that suggests different units. It is a rule of thumb, and gives only a notice.
_UNLIKE_UNITS = 1000
_TALL = 2  # rows for each column, from which a square root of X'X at least halves the rows


@dataclass(frozen=True)
class Sample:
    table: Dataset
    original: Design  # the user's rows, or none for a covariance matrix. It knows the columns' centres and scales
    reduced: SpikedData  # the fewest rows that have the same X'X, which is all that the likelihood sees
    standardized: SpikedData | None  # the same with columns of one variance, if each is to have its own noise


def prepare_sample(
    table: Dataset, n: float | None, components: int, center: bool, scale: bool, separate_noise: bool, threads: int
) -> Sample:
    """Centre, scale and shrink the table, if it can carry so many components. ``n`` comes with a covariance matrix."""
    if n is None:
        original = table.design(None, center, scale, threads)
    else:
        original = Design.from_gram(table.values, n, scale)
        table.notice_constant(original)
    dof = original.n - 1 if center else original.n
    _check_room(original, dof, components)
    _notice_units(table, original)
    if _is_worth_reducing(original):
        matrix = _root(original, dof)
        centred = False  # X'X is already that of the centred columns
        design = Design(matrix, None, False, False, original.threads)
    else:
        matrix = table.values
        centred = center
        design = original
    reduced = SpikedData(design, dof, centred, components)
    standardized = _standardized(reduced, matrix) if separate_noise else None
    return Sample(table, original, reduced, standardized)


def _check_room(design: Design, dof: float, components: int) -> None:
    """Refuse so many components that they would fit the data exactly."""
    varying = int(design.usable.sum())
    most = int(min(varying - 1, dof - 1))
    if components > most:
        raise InputError(
            f"n_components is {components}, but {design.n:g} samples and {varying} varying columns "
            f"(features) allow at most {max(most, 0)}, as some variance must be left for the noise."
        )


def _notice_units(table: Dataset, design: Design) -> None:
    """Warn if some columns' variances dwarf the others', as components follow variance."""
    variances = design.diagonal[design.usable]
    if variances.max() > _UNLIKE_UNITS * variances.min():
        table.notice(
            f"The columns' variances differ by a factor of {variances.max() / variances.min():.2g}, so the "
            "largest will make the components. If their units differ, use scale=True."
        )


def _is_worth_reducing(design: Design) -> bool:
    """Whether to work from a square root of X'X: there are no rows, or it has far fewer and is cheap to make."""
    if not design.rows:
        return True
    return design.rows >= _TALL * design.p and design.p <= FULL_GRAM


def _root(design: Design, dof: float) -> Any:
    """Rows with the design's X'X, as few as its rank. More than ``dof`` show that a matrix came with the wrong n."""
    root = matrix_root(design.gram.rows)
    if len(root) > dof:
        raise InputError(f"cov has rank {len(root)}, which n = {design.n:g} observations cannot give.")
    return root


def _standardized(data: SpikedData, matrix: Any) -> SpikedData:
    """The data, whose values are ``matrix``, with columns of one variance and a record of the variances they had."""
    design = Design(matrix, None, data.centred, True, data.design.threads)
    units = np.divide(data.design.diagonal, design.diagonal, out=np.ones(design.p), where=design.usable)
    return SpikedData(design, data.dof, data.centred, data.components, units)
