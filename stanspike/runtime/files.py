"""Write files so that a crash never leaves half of one."""

import io
import os
import re
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from .errors import InputError

PathLike = str | os.PathLike[str]


def _partial(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex}.partial")


def _descriptor(path: PathLike) -> int | None:
    """The open file that a name such as /dev/stdout or /dev/fd/63 stands for, through any links."""
    name = os.path.abspath(path)
    for _ in range(40):
        name = os.path.join(os.path.realpath(os.path.dirname(name)), os.path.basename(name))
        if found := re.fullmatch(rf"(?:/dev|/proc/{os.getpid()}(?:/task/\d+)?)/fd/(\d+)", name):
            return int(found[1])
        if not os.path.islink(name):
            break
        name = os.path.join(os.path.dirname(name), os.readlink(name))
    return None


def is_stream(path: PathLike) -> bool:
    """An open file, a pipe or a device. It cannot be replaced, only written to."""
    return _descriptor(path) is not None or (os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)))


@contextmanager
def atomic_write(path: PathLike) -> Iterator[IO[bytes]]:
    """A file that replaces ``path`` only if the block finishes. It keeps the permissions of a file that it replaces."""
    if is_stream(path):
        yield (content := io.BytesIO())  # a zip seeks, which a pipe cannot do and a file opened to append ignores
        if (descriptor := _descriptor(path)) in (1, 2):
            (sys.stdout if descriptor == 1 else sys.stderr).flush()
        with open(path if descriptor is None else os.dup(descriptor), "wb") as stream:
            stream.write(content.getbuffer())
        return
    target = Path(os.path.realpath(path))
    partial = _partial(target)
    try:
        with partial.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            partial.chmod(target.stat().st_mode)
        partial.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def check_writable(path: PathLike) -> None:
    """Fail now, not after a long run, without touching what is there."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder.")
    try:
        if (descriptor := _descriptor(path)) is not None:
            os.write(descriptor, b"")
        elif not is_stream(path):
            (probe := _partial(target)).touch()
            probe.unlink()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
