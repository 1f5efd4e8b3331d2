"""Hand draws to either generation of ArviZ."""

from typing import Any

import numpy as np

from ..frames.schema import Schema
from ..runtime.compiled import Array
from ..runtime.errors import InputError
from ..runtime.version import __version__
from .verdict import Verdict

#: Without ``variables=``, an export holds at most this many: those of highest probability.
EXPORTED = 200


def exported_variables(variables: Any, schema: Schema, pip: Array) -> Array:
    if variables is None:
        return np.sort(np.argsort(-pip, kind="stable")[:EXPORTED])
    if isinstance(variables, str) and variables == "all":
        return np.arange(len(pip))
    return schema.locate(variables, "variables")


def to_arviz(
    groups: dict[str, dict[str, tuple[tuple[str, ...], Array]]],
    coordinates: dict[str, Any],
    verdict: Verdict,
    p: int,
    dimension: str,
    more: str = "to_arviz(variables='all') exports every one",
) -> Any:
    """An ``InferenceData`` below ArviZ 1.0 and a ``DataTree`` from it on, from (dimensions, values) by name by
    group.
    """
    import arviz
    import xarray

    taken = {name for contents in groups.values() for key, (axes, _) in contents.items() for name in (key, *axes)}
    if not isinstance(dimension, str) or dimension in {"", "variable", *taken} - {"column"}:
        raise InputError(f"dimension must be a name that ArviZ and the draws do not use already, not {dimension!r}.")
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
        datasets[group] = dataset.assign_coords(labels).rename(
            {"column": dimension} if "column" in labels and dimension != "column" else {}
        )
    tree = xarray.DataTree.from_dict(datasets)
    return arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree
