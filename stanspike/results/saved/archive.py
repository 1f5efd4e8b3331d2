"""The container of a saved result: a zip of ``manifest.json`` and ``.npy`` arrays, with no pickle."""

import json
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...runtime.errors import InputError
from ...runtime.files import PathLike, atomic_write
from ...runtime.version import __version__

DAMAGED = "{} is truncated, damaged or not a stanspike result ({})."
_SPARSE = {"csr": sparse.csr_array, "csc": sparse.csc_array}


@dataclass
class Form:
    """An object as it is saved. Its fields hold forms, arrays, tables, and what JSON holds."""

    tag: str  # "type" or "family"
    name: str
    fields: dict[str, Any]


def _encode(value: Any, store: Callable[[Any], str]) -> Any:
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


def write(form: Form, version: int, path: PathLike) -> None:
    with atomic_write(path) as stream, zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:

        def store(array: Any) -> str:
            with archive.open(name := f"{len(archive.filelist)}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
            return name

        manifest = {"stanspike_format": version, "written_by": __version__, "result": _encode(form, store)}
        archive.writestr("manifest.json", json.dumps(manifest))


def read(path: PathLike, newest: int) -> tuple[Form, int]:
    """The form in the file, and its format, which may be at most ``newest``."""

    def fetch(name: str) -> Any:
        with archive.open(name) as member:
            return np.lib.format.read_array(member, allow_pickle=False)

    def decode(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(decode, value))
        if not isinstance(value, dict):
            return value
        if "fields" in value:
            tag = "family" if "family" in value else "type"
            return Form(tag, value[tag], {name: decode(own) for name, own in dict(value["fields"]).items()})
        if "sparse" in value:
            matrix = _SPARSE[value["sparse"]](tuple(map(fetch, value["parts"])), shape=tuple(value["shape"]))
            matrix.check_format()
            return matrix
        if "table" in value:
            return pd.DataFrame(decode(value["table"]))
        return fetch(value["array"]) if "array" in value else dict(decode(value["items"]))

    with open(path, "rb") as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                manifest = json.loads(archive.read("manifest.json"))
                if manifest["stanspike_format"] <= newest:
                    return decode(manifest["result"]), manifest["stanspike_format"]
        except (
            zipfile.BadZipFile,
            zlib.error,
            OSError,
            EOFError,
            KeyError,
            ValueError,
            TypeError,
            RuntimeError,
        ) as error:
            raise InputError(DAMAGED.format(path, error)) from None
    raise InputError(
        f"{path} is in format {manifest['stanspike_format']}, from a newer stanspike "
        f"({manifest.get('written_by')}); this one reads up to format {newest}. Upgrade to open it."
    )
