"""A folder of a run's finished parts, one file each, beside a ``manifest.json`` that describes the run."""

import json
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .errors import InputError, listing
from .files import PathLike, atomic_write, check_writable

FORMAT = 1


class Codec(NamedTuple):
    """How one kind of part is kept."""

    pattern: str  # of a file's name, with {} for the part's number
    read: Callable[[Path], Any]
    write: Callable[[Any, Path], None]  # atomically


class Checkpoint:
    def __init__(self, folder: PathLike, codec: Codec, run: dict[str, Any], seed: int, seed_given: bool) -> None:
        """Open the folder for the described run. Without a seed of the user's, a resumed run takes the stored one."""
        self.codec = codec
        self.folder, self.seed = Path(folder), seed
        manifest = self.folder / "manifest.json"
        run = json.loads(json.dumps(run | {"seed": seed}, default=lambda value: np.asarray(value).tolist()))
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot use {folder} for the checkpoint: {error.strerror}.") from None
        check_writable(manifest)
        if not manifest.exists():
            if any(self.folder.glob(codec.pattern.format("*"))):
                raise InputError(
                    f"The checkpoint {folder} has results but no manifest.json to say which run made them."
                )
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

    def load(self, part: int) -> Any:
        """None for a part that is absent or damaged, and so has to be done."""
        try:
            return self.codec.read(self.folder / self.codec.pattern.format(part))
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, part: int, result: Any) -> None:
        self.codec.write(result, self.folder / self.codec.pattern.format(part))
