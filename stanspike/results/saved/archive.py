"""The container of a saved result: a zip of ``manifest.json`` and ``.npy`` arrays, with no pickle."""

import json
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...runtime.errors import InputError
from ...runtime.files import PathLike, atomic_write
from ...runtime.version import __version__

DAMAGED = "{} is truncated, damaged or not a stanspike result ({})."
_SPARSE = {"csr": sparse.csr_array, "csc": sparse.csc_array}
_FASTEST = 1  # of zlib's levels of compression

#: What the zip, JSON and NumPy readers raise on a damaged file, and what ``_decode`` does on a foreign manifest.
_DAMAGE = (zipfile.BadZipFile, zlib.error, OSError, EOFError, KeyError, ValueError, TypeError, RuntimeError)


@dataclass
class Form:
    """An object as it is saved. Its fields hold forms, arrays, tables, and what JSON holds."""

    tag: str  # "type" or "family"
    name: str
    fields: dict[str, Any]


def _encode(value: Any, store: Callable[[Any], str]) -> Any:
    """The value as JSON can hold it. ``store`` puts an array in the zip and returns its name there."""
    if isinstance(value, Form):
        return {value.tag: value.name, "fields": {name: _encode(own, store) for name, own in value.fields.items()}}
    if isinstance(value, np.ndarray):
        return {"array": store(value)}
    if sparse.issparse(value):
        return {
            "sparse": value.format,
            "shape": _encode(value.shape, store),
            "parts": [store(part) for part in (value.data, value.indices, value.indptr)],
        }
    if isinstance(value, pd.DataFrame):
        return {"table": _encode(value.to_dict("list"), store)}
    if isinstance(value, dict):
        return {"items": _encode(list(value.items()), store)}
    if isinstance(value, list | tuple):
        return [_encode(item, store) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, fetch: Callable[[str], Any]) -> Any:
    """The inverse of ``_encode``, but that tuples come back as lists. ``fetch`` reads an array by its name."""
    if isinstance(value, list):
        return [_decode(item, fetch) for item in value]
    if not isinstance(value, dict):
        return value
    if "fields" in value:
        tag = "family" if "family" in value else "type"
        fields = {name: _decode(own, fetch) for name, own in dict(value["fields"]).items()}
        return Form(tag, value[tag], fields)
    if "sparse" in value:
        matrix = _SPARSE[value["sparse"]](tuple(map(fetch, value["parts"])), shape=tuple(value["shape"]))
        matrix.check_format()  # SciPy's routines do not check their indices
        return matrix
    if "table" in value:
        return pd.DataFrame(_decode(value["table"], fetch))
    if "array" in value:
        return fetch(value["array"])
    return dict(_decode(value["items"], fetch))


def _store(archive: zipfile.ZipFile, array: Any) -> str:
    name = f"{len(archive.filelist)}.npy"
    with archive.open(name, "w", force_zip64=True) as member:  # its size is not known beforehand, and may pass 2 GB
        np.lib.format.write_array(member, array, allow_pickle=False)
    return name


def _fetch(archive: zipfile.ZipFile, name: str) -> Any:
    with archive.open(name) as member:
        return np.lib.format.read_array(member, allow_pickle=False)


def write(form: Form, version: int, path: PathLike) -> None:
    """Write the form, marked as of format ``version``. The file appears whole or not at all."""
    with (
        atomic_write(path) as stream,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=_FASTEST) as archive,
    ):
        result = _encode(form, partial(_store, archive))
        manifest = {"stanspike_format": version, "written_by": __version__, "result": result}
        archive.writestr("manifest.json", json.dumps(manifest))


def read(path: PathLike, newest: int) -> tuple[Form, int]:
    """The form in the file, and its format, which may be at most ``newest``."""
    with open(path, "rb") as stream:  # outside the try: a missing file is not a damaged one
        try:
            with zipfile.ZipFile(stream) as archive:
                manifest = json.loads(archive.read("manifest.json"))
                version = manifest["stanspike_format"]
                if version <= newest:
                    return _decode(manifest["result"], partial(_fetch, archive)), version
        except _DAMAGE as error:
            raise InputError(DAMAGED.format(path, error)) from None
    raise InputError(
        f"{path} is in format {version}, from a newer stanspike "
        f"({manifest.get('written_by')}); this one reads up to format {newest}. Upgrade to open it."
    )
