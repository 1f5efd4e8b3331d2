"""Where to keep what is compiled, when the usual places may be read-only."""

import os
import stat
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import platformdirs


def _private_temporary() -> Path | None:
    """A folder that only this user can write to. What is in it gets run, so another's folder or a link will not do."""
    try:
        owner = os.getuid() if hasattr(os, "getuid") else None  # Windows gives each user a temporary folder
        folder = Path(tempfile.gettempdir()) / f"stanspike-cache-{owner}"
        folder.mkdir(0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    private = owner is None or (status.st_uid == owner and stat.S_ISDIR(status.st_mode) and not status.st_mode & 0o077)
    return folder if private else None


def user_caches() -> Iterator[Path]:
    """The user's cache folder and then, only if that cannot be written, a private temporary one."""
    usual = platformdirs.user_cache_path("stanspike")
    if usual.is_absolute():  # it is not for a user who has no home
        yield usual
    if not (usual.is_absolute() and is_writable(usual)) and (temporary := _private_temporary()):
        yield temporary


def is_writable(folder: Path) -> bool:
    """Whether the folder, or else its nearest parent that exists, may be written."""
    return os.access(next(own for own in (folder, *folder.parents) if os.path.exists(own)), os.W_OK | os.X_OK)


def first_writable(folders: Iterable[Path]) -> Path | None:
    for folder in folders:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None
