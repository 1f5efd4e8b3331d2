"""How far each sheet of a workbook reaches, found without reading it.

The reader allocates the whole rectangle, so one stray cell far away would abort the process. A sheet's own statement
of its size is not used: it may be absent or wrong, and counts cells that are only formatted. The old .xls format needs
no check, as it ends at 65,536 × 256.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import IO, NamedTuple
from xml.etree import ElementTree


class Extent(NamedTuple):
    sheet: str | None  # None if the sheet cannot be read apart from the others
    cells: int  # in the rectangle around those that hold a value
    last: str  # its last corner, such as C12


Cells = Iterator[tuple[int, int]]  # rows and columns, from 1


def _extent(sheet: str | None, cells: Cells) -> Extent:
    top = left = bottom = right = 0
    for row, column in cells:
        top, left, bottom, right = (
            min(top or row, row),
            min(left or column, column),
            max(bottom, row),
            max(right, column),
        )
    letters, rest = "", right
    while rest:
        rest, letter = divmod(rest - 1, 26)
        letters = chr(65 + letter) + letters
    return Extent(sheet, (bottom - top + 1) * (right - left + 1), f"{letters}{bottom}")


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.attrib.items()}


def _rows(stream: IO[bytes], tag: str) -> Iterator[ElementTree.Element]:
    for _, element in ElementTree.iterparse(stream):
        if _local(element.tag) in (tag, "table"):
            yield element
            element.clear()


def _xlsx_cells(stream: IO[bytes]) -> Cells:
    row = 0
    for element in _rows(stream, "row"):
        row, column = int(element.get("r", row + 1)), 0
        for cell in element:
            own, column = row, column + 1
            if place := re.fullmatch(r"([A-Z]+)(\d+)", cell.get("r", "").upper()):
                own, column = int(place[2]), sum((ord(c) - 64) * 26**k for k, c in enumerate(place[1][::-1]))
            if len(cell):
                yield own, column


def _xlsb_cells(content: bytes) -> Cells:
    """A record is its type and its length, seven bits to a byte, and then its data. Type 0 starts a row."""
    at, row = 0, 0
    while at < len(content):
        header = [0, 0]
        for k in range(2):
            for shift in range(0, 28, 7):
                header[k] |= (content[at] & 127) << shift
                at += 1
                if content[at - 1] < 128:
                    break
        number, at = int.from_bytes(content[at : at + 4], "little") + 1, at + header[1]
        if header[0] == 0:
            row = number
        elif 2 <= header[0] <= 11:
            yield row, number


def _ods_cells(stream: IO[bytes]) -> Cells:
    """Of all the sheets, laid over each other."""
    row = 0
    for element in _rows(stream, "table-row"):
        if _local(element.tag) == "table":
            row = 0
            continue
        height, column = int(_attributes(element).get("number-rows-repeated", 1)), 0
        for cell in map(_attributes, element):
            width = int(cell.get("number-columns-repeated", 1))
            if "value-type" in cell:
                yield from ((row + 1, column + 1), (row + height, column + width))
            column += width
        row += height


def _sheet_names(archive: zipfile.ZipFile) -> dict[str, str]:
    """By the name of the sheet's file."""
    parts = ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    if not set(parts) <= set(archive.namelist()):
        return {}
    book, links = ([_attributes(own) for own in ElementTree.fromstring(archive.read(part)).iter()] for part in parts)
    files = {link["Id"]: PurePosixPath(link["Target"]).name for link in links if "Target" in link}
    return {files[own["id"]]: own["name"] for own in book if "name" in own and own.get("id") in files}


def extents(content: bytes) -> Iterator[Extent]:
    archive = zipfile.ZipFile(io.BytesIO(content))
    names = _sheet_names(archive)
    for member in archive.namelist():
        path = PurePosixPath(member)
        if member == "content.xml":
            yield _extent(None, _ods_cells(archive.open(member)))
        elif path.suffix == ".xml" and (path.name in names or path.parent.name == "worksheets"):
            yield _extent(names.get(path.name), _xlsx_cells(archive.open(member)))
        elif path.suffix == ".bin" and path.parent.name == "worksheets":
            yield _extent(None, _xlsb_cells(archive.read(member)))
