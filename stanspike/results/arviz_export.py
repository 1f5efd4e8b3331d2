"""Hand draws to either generation of ArviZ."""

from typing import Any

import numpy as np

from ..frames.schema import Schema
from ..runtime.compiled import Array
from ..runtime.errors import InputError
from ..runtime.version import __version__
from .summaries import most_probable
from .verdict import Verdict

#: Without ``variables=``, an export holds at most this many: those of highest probability.
EXPORTED = 200

SAMPLED = ("chain", "draw")

#: By the quantity's name: its dimensions, and its values.
Group = dict[str, tuple[tuple[str, ...], Array]]


def exported_variables(variables: Any, schema: Schema, pip: Array) -> Array:
    """The positions of the variables asked for: some by name, ``"all"``, or by default the most probable."""
    if variables is None:
        return np.sort(most_probable(pip, EXPORTED))
    if isinstance(variables, str) and variables == "all":
        return np.arange(len(pip))
    return schema.locate(variables, "variables")


def to_arviz(
    groups: dict[str, Group],
    coordinates: dict[str, Any],
    verdict: Verdict,
    p: int,
    dimension: str,
    more: str = "to_arviz(variables='all') exports every one",
) -> Any:
    """An ``InferenceData`` below ArviZ 1.0 and a ``DataTree`` from it on.

    The groups call the variables' dimension "column", which is renamed to ``dimension``. If it has fewer than all ``p``
    variables, an attribute says so, and ``more`` says how to get the rest.
    """
    import arviz
    import xarray

    _check_dimension(dimension, groups)
    shown = len(coordinates["column"])
    attributes = {  # netCDF takes only text and small numbers here
        "inference_library": "stanspike",
        "inference_library_version": __version__,
        "method": verdict.method,
        "status": verdict.headline,
        "warnings": " ".join(verdict.doubts + verdict.misfits),
        "variables": f"all {p}" if shown == p else f"{shown} of {p}; {more}",
    }
    datasets = {}
    for group, contents in groups.items():
        dataset = xarray.Dataset(contents, attrs=attributes)
        labels = {name: coordinates.get(str(name), np.arange(size)) for name, size in dataset.sizes.items()}
        dataset = dataset.assign_coords(labels)
        if "column" in labels and dimension != "column":
            dataset = dataset.rename({"column": dimension})
        datasets[group] = dataset
    tree = xarray.DataTree.from_dict(datasets)
    return arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree


def _check_dimension(dimension: str, groups: dict[str, Group]) -> None:
    """The new name must not be that of a quantity, of another dimension, or ArviZ's own "variable"."""
    taken = {"", "variable"}
    for contents in groups.values():
        for name, (dimensions, _) in contents.items():
            taken.update([name, *dimensions])
    taken.discard("column")
    if not isinstance(dimension, str) or dimension in taken:
        raise InputError(f"dimension must be a name that ArviZ and the draws do not use already, not {dimension!r}.")
