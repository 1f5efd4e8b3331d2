"""Containers: compression, workbooks and Parquet, known by their first bytes. All are bounded before they are
unpacked.
"""

import bz2
import gzip
import io
import lzma
import re
import sys
import unicodedata
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import pandas as pd

from ..runtime.errors import InputError, listing, suggestion, warn
from .extent import Extent, extents

MOST_BYTES = 2**30
MOST_CELLS = 50_000_000
_LARGER = "For more, pass a memory-mapped or sparse matrix to the Python functions."
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ": lzma.open}
_UNPACKERS |= {b"BZh%d1AY" % level: bz2.open for level in range(1, 9)}
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

Rows = list[tuple[int, list[str]]]  # each with its number in the file


def check_cells(count: int) -> None:
    if count > MOST_CELLS:
        raise InputError(f"The table has about {count:,} cells, and the limit is {MOST_CELLS:,}. {_LARGER}")


def _check_bytes(count: int) -> None:
    if count > MOST_BYTES:
        raise InputError(f"The file holds more than the limit of {MOST_BYTES:,} bytes. {_LARGER}")


def _bounded(stream: IO[bytes]) -> bytes:
    content = io.BytesIO()
    while part := stream.read(2**20):
        _check_bytes(content.tell() + len(part))
        content.write(part)
    return content.getvalue()


def _members(content: bytes) -> list[zipfile.ZipInfo]:
    return [
        member
        for member in zipfile.ZipFile(io.BytesIO(content)).infolist()
        if not member.is_dir() and not member.filename.startswith("__MACOSX/")
    ]


def is_workbook(content: bytes) -> bool:
    return content.startswith(_OLD_EXCEL) or (
        content.startswith(_ZIP)
        and any(own.filename in ("[Content_Types].xml", "mimetype") for own in _members(content))
    )


@contextmanager
def reporting_damage(path: str, *also: type[Exception]) -> Iterator[None]:
    faults: Any = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, *also)
    try:
        yield
    except faults as error:
        raise InputError(f"{path} is truncated or damaged: {str(error).strip()}") from None


@contextmanager
def open_unpacked(path: str) -> Iterator[Any]:
    """The file as a stream that can ``peek``, decompressed as it is read, and so of any size."""
    with ExitStack() as stack:
        try:
            stream: Any = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        start = stream.peek(16)
        if start.startswith((_ZIP, _OLD_EXCEL, b"\x28\xb5\x2f\xfd")):
            stream = io.BytesIO(content := read_bytes(path))
            if is_workbook(content):
                raise InputError(f"{path} is a spreadsheet. Save it as text.")
        unpack = next((own for magic, own in _UNPACKERS.items() if start.startswith(magic)), None)
        yield (
            io.BufferedReader(unpack(stream) if unpack else stream, 2**16)
            if unpack or not hasattr(stream, "peek")
            else stream
        )


def read_bytes(path: str) -> bytes:
    """The file's contents, decompressed."""
    if path == "-":
        content = _bounded(sys.stdin.buffer)
    else:
        try:
            _check_bytes(size := Path(path).stat().st_size)
            with open(path, "rb") as stream:
                content = stream.read(size)
                content += _bounded(stream)  # a pipe has no size
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    with reporting_damage(path):
        for magic, unpack in _UNPACKERS.items():
            if content.startswith(magic):
                content = _bounded(unpack(io.BytesIO(content)))
        if content.startswith(_ZIP):
            _check_bytes(sum(member.file_size for member in _members(content)))
            if not is_workbook(content):
                if len(members := _members(content)) != 1:
                    raise InputError(f"{path} holds {len(members)} files; unpack it and name one.")
                content = zipfile.ZipFile(io.BytesIO(content)).read(members[0])
    if content.startswith(b"\x28\xb5\x2f\xfd"):
        raise InputError(f"{path} is compressed with zstd. Pipe it in: zstdcat {path} | stanspike ... -")
    return content


def is_parquet(content: bytes) -> bool:
    """A text file may begin with the same four letters, but no control character follows them."""
    return content.startswith(b"PAR1") and re.search(rb"[\x00-\x08\x0e-\x19]", content[4:64]) is not None


def parquet(content: bytes) -> pd.DataFrame:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError("Reading Parquet needs pyarrow: install stanspike with its extra [files].") from None
    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
        check_cells(file.metadata.num_rows * file.metadata.num_columns)
        frame = file.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"The Parquet file is truncated or damaged: {error}") from None
    if named := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        warn(f"The file's index is read as columns: {listing(named)}. Use --exclude for one that only labels the rows.")
        frame = frame.reset_index(named)
    elif frame.index.names == [None] and not isinstance(frame.index, pd.RangeIndex):
        warn("The file's index has no name, and is taken for row names.")
    return frame.rename(columns=str).set_axis(pd.RangeIndex(1, len(frame) + 1, name="row"))


def _cell_text(value: Any) -> str:
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value)
    return str(int(value)) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else str(value)


def _oversized(content: bytes) -> list[Extent]:
    try:
        return [own for own in extents(content) if own.cells > MOST_CELLS] if content.startswith(_ZIP) else []
    except (SyntaxError, ValueError, LookupError, RuntimeError, EOFError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"The spreadsheet cannot be read: {error}") from None


def _refuse(oversized: list[Extent], sheets: Collection[str | None]) -> None:
    for sheet, cells, last in oversized:
        if sheet in sheets:
            raise InputError(
                f"{'A sheet' if sheet is None else f'The sheet {sheet!r}'} reaches to {last}, which makes {cells:,} "
                f"cells, and the limit is {MOST_CELLS:,}. Delete any stray cell outside the table."
            )


def sheet_rows(content: bytes, wanted: str | None) -> Rows:
    """The named sheet, or else the largest that is not hidden, as text."""
    try:
        from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum
    except ImportError:
        raise InputError(
            "Reading a spreadsheet needs python-calamine: install stanspike with its extra [files]."
        ) from None
    try:
        oversized = _oversized(content)
        _refuse(oversized, [None])  # these are read on opening
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if wanted is not None and wanted not in book.sheet_names:
            raise InputError(
                f"There is no sheet {wanted!r} among {listing(book.sheet_names)}.{suggestion(wanted, book.sheet_names)}"
            )
        visible = [own.name for own in book.sheets_metadata if own.visible == SheetVisibleEnum.Visible]
        names = [wanted] if wanted is not None else visible or book.sheet_names
        _refuse(oversized, names)
        sheets = [book.get_sheet_by_name(name) for name in names]
        sheet = max(sheets, key=lambda own: own.height * own.width)
        if sum(own.height > 0 for own in sheets) > 1:
            warn(f"Reading the largest of {len(sheets)} sheets, {sheet.name!r}. Use --sheet for another.")
        check_cells(sheet.height * sheet.width)
        first = 1 + (sheet.start[0] if sheet.start else 0)
        return [(number, list(map(_cell_text, row))) for number, row in enumerate(sheet.to_python(), first)]
    except CalamineError as error:
        raise InputError(f"The spreadsheet cannot be read: {error}") from None
