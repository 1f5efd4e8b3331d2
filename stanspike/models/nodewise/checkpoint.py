"""A folder of finished nodes: ``manifest.json``, and one ``node-<position>.npz`` for each."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ...runtime.errors import InputError, listing
from ...runtime.files import PathLike, atomic_write, check_writable
from .nodes import Node

FORMAT = 1
#: The names of the arrays in a node's file, in the order of ``Node``'s fields. They are the format.
_ARRAYS = "pip mcse noise doubt mean_columns mean_values draw_rows draw_columns draw_values"


class Checkpoint:
    def __init__(self, folder: PathLike, run: dict[str, Any], seed: int, seed_given: bool) -> None:
        """Open the folder for the described run. Without a seed of the user's, a resumed run takes the stored one."""
        self.folder, self.seed = Path(folder), seed
        manifest = self.folder / "manifest.json"
        run = json.loads(json.dumps(run | {"seed": seed}, default=lambda value: np.asarray(value).tolist()))
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot use {folder} for the checkpoint: {error.strerror}.") from None
        check_writable(manifest)
        if not manifest.exists():
            if any(self.folder.glob("node-*.npz")):
                raise InputError(f"The checkpoint {folder} has nodes but no manifest.json to say which run made them.")
            with atomic_write(manifest) as stream:
                stream.write(json.dumps({"stanspike_checkpoint": FORMAT, "run": run}, indent=1).encode())
            return
        try:
            stored = json.loads(manifest.read_bytes())
            newer, self.seed = stored["stanspike_checkpoint"] > FORMAT, int(stored["run"]["seed"])
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{manifest} is damaged, or is not a stanspike checkpoint's. Use another folder."
            ) from None
        if newer:
            raise InputError(f"The checkpoint {folder} comes from a newer stanspike. Upgrade to resume it.")
        if changed := [key for key in run if stored["run"].get(key) != run[key] and (seed_given or key != "seed")]:
            raise InputError(
                f"The checkpoint {folder} was made from other data or settings: it differs in "
                f"{listing(changed)}. Use another folder, or delete this one."
            )

    def load(self, node: int) -> Node | None:
        """None for a node that is absent or damaged, and so has to be done."""
        try:
            with (self.folder / f"node-{node}.npz").open("rb") as stream, np.load(stream) as stored:
                return Node(*(stored[name][()] for name in _ARRAYS.split()))
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, node: int, result: Node) -> None:
        arrays: dict[str, Any] = dict(zip(_ARRAYS.split(), result, strict=True))
        with atomic_write(self.folder / f"node-{node}.npz") as stream:
            np.savez(stream, **arrays)
