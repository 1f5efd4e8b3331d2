"""Keep compiled kernels on disk, under a key that covers everything that went into them.

numba's own cache looks only at a kernel's file, so after an upgrade it would run the old code of the helpers that the
kernel calls; and it neither reads a read-only folder nor does without a folder. Here a file's name holds a digest of
the kernel's module, of every module of this package that it imports, directly or not, and of the libraries' versions.
"""

import functools
import hashlib
import platform
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize

from .files import atomic_write
from .folders import first_writable, user_caches

PACKAGE = Path(__file__).absolute().parents[1]
_IMPORT = re.compile(rb"^ *from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@functools.cache
def _module(path: Path) -> tuple[bytes, list[Path]]:
    """A source file's digest and its imports from this package, as they were when first asked for."""
    source, imported = path.read_bytes(), []
    for dots, module, names in _IMPORT.findall(source):
        base = path.parents[len(dots) - 1].joinpath(*module.decode().split("."))
        if base.is_dir() and (base / "__init__.py").exists():
            imported += [base / "__init__.py", *(base / f"{name}.py" for name in re.findall(r"\w+", names.decode()))]
        else:
            imported.append(base.with_suffix(".py"))
    return hashlib.sha256(source).digest(), [own for own in imported if own.exists()]


def sources(path: Path) -> list[Path]:
    """The file, and all that it imports from this package."""
    found = [path]
    for own in found:
        found += [other for other in dict.fromkeys(_module(own)[1]) if other not in found]
    return found


@functools.cache
def source_key(file: str) -> str | None:
    """None if the source cannot be read. Ask on import, so that the key is that of the code in memory."""
    versions = repr((numba.__version__, llvmlite.__version__, np.__version__, platform.python_version())).encode()
    try:
        digests = [_module(own)[0] for own in sources(Path(file).absolute())]
    except OSError:
        return None
    return hashlib.sha256(b"".join([versions, *digests])).hexdigest()[:16]


def folders() -> Iterator[Path]:
    """Kernels are read from any of these, and written to the first that allows it."""
    own = f"kernels-{hashlib.sha256(bytes(PACKAGE)).hexdigest()[:12]}"
    if chosen := getattr(numba.config, "CACHE_DIR", ""):
        yield Path(chosen) / f"stanspike-{own}"
    else:
        yield PACKAGE / "__pycache__"
    yield from (folder / own for folder in user_caches())


class KernelCache(caching.NullCache):
    """One file for each signature and processor, so that processes that compile at once cannot mix up their code."""

    def __init__(self, function: Any) -> None:
        self.key = source_key(function.__code__.co_filename)
        self.stem = f"{function.__module__}.{function.__qualname__}.{sys.implementation.cache_tag}"
        self.packer = object.__new__(caching.CompileResultCacheImpl)  # its constructor insists on a writable folder

    def _name(self, signature: Any, codegen: Any) -> str:
        variant = hashlib.sha256(repr((signature, codegen.magic_tuple())).encode()).hexdigest()[:16]
        return f"{self.stem}.{self.key}.{variant}.kernel"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        name = self._name(signature, context.codegen())
        for folder in folders() if self.key else ():
            with suppress(OSError):
                content = (folder / name).read_bytes()
                if hashlib.sha256(content[32:]).digest() == content[:32]:
                    return self.packer.rebuild(context, serialize.loads(content[32:]))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if not self.key or result.library.has_dynamic_globals or (folder := first_writable(folders())) is None:
            return
        content = serialize.dumps(self.packer.reduce(result))
        with suppress(OSError):  # a full disk costs only the next run's time
            with atomic_write(folder / self._name(signature, result.codegen)) as stream:
                stream.write(hashlib.sha256(content).digest() + content)
            for outdated in folder.glob(f"{self.stem}.*.kernel"):
                if self.key not in outdated.name:
                    outdated.unlink()
