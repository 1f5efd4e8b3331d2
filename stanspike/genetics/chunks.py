"""Cut a text file of summary statistics into chunks of rows."""

import csv
import io
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from typing import Any

import pandas as pd

from ..runtime.errors import InputError
from ..tables import formats, text
from .headers import FREQUENCY_OF, Header
from .rows import MISSING

_CHUNK = 2**23  # characters
_START = 2**14  # bytes that show the encoding
_MOST_TITLES = 500  # lines of comments and titles above the header
_LIKELY_TITLES = 20  # lines among which the header is looked for, to say what it lacks
_BLANK = " \t\n,;|\x1a"  # a line of only these is empty; the last ends a file in DOS
_THOUSANDS = r"\d{1,3}\.\d{3} *"
_TEXT_ROLES = ("variant", "chromosome", "effect_allele", "other_allele", "test")


def _split(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line.rstrip("\n")
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


class TextFile:
    """It stays open until ``stack`` closes."""

    def __init__(self, path: str, given: Mapping[str, str], stack: ExitStack) -> None:
        self.path = path
        stream = stack.enter_context(formats.open_unpacked(path))
        encoding = text.marked_encoding(stream.peek(_START)[:_START]) or "utf-8"
        self.lines = io.TextIOWrapper(stream, encoding, "replace")
        stack.callback(self.lines.detach)
        names, self.delimiter = self._find_header(given)
        self.first = next((line for line in self.lines if line.strip(_BLANK)), "")
        cells = _split(self.first, self.delimiter)
        if len(cells) == len(names) + 1:  # a delimiter ends each row, or R has put row names first
            names = [*names, ""] if cells[-1] == "" else ["", *names]
        self.header = Header([name or f"unnamed {k}" for k, name in enumerate(names)], given)

    def _find_header(self, given: Mapping[str, str]) -> tuple[list[str], str]:
        """The names and the delimiter of the first line that has effects; or else of the likeliest header."""
        seen: list[tuple[list[str], str]] = []
        while len(seen) < _MOST_TITLES and (line := self.lines.readline()):
            delimiter = next((own for own in "\t;|," if own in line), " ")
            names = _split(line.lstrip("\ufeff"), delimiter)
            if Header(names, given).has_effects():
                return names, delimiter
            seen.append((names, delimiter))
        if not seen:
            raise InputError(f"{self.path} is empty.")
        return max(seen[:_LIKELY_TITLES], key=lambda own: len(own[0]))

    def chunks(self) -> Iterator[pd.DataFrame]:
        """Their index counts the rows of data from 0."""
        done = 0
        lines = [self.first, *self.lines.readlines(_CHUNK)]
        while lines:
            filled = [line for line in lines if line.strip(_BLANK)]
            if filled:
                yield self._chunk(filled, done)
            done += len(filled)
            lines = self.lines.readlines(_CHUNK)

    def _chunk(self, lines: list[str], done: int) -> pd.DataFrame:
        names = self.header.names
        content = "".join(lines)
        as_text = [self.header.roles.get(role) for role in _TEXT_ROLES]
        as_text += [self.header.find(alleles) for alleles in FREQUENCY_OF.values()]
        chunk = self._parse(content, dtype={k: object for k, name in enumerate(names) if name in as_text})
        if self._is_ragged(chunk, content, len(lines)):
            row = next((k for k, line in enumerate(lines) if len(_split(line, self.delimiter)) != len(names)), 0)
            raise InputError(
                f"Row {done + row + 1} of the data of {self.path} does not have the header's {len(names)} fields."
            )
        for role, name in self.header.roles.items():
            k = names.index(name)
            if role in ("position", "n") and chunk[k].dtype.kind == "f":
                self._refuse_thousands(self._as_written(content, k), name)
            if role == "p" and chunk[k].dtype.kind in "iuf" and (chunk[k] < sys.float_info.min).any():
                chunk[k] = self._as_written(content, k)  # a float cannot hold 2.6e-459
        return chunk.set_axis(names, axis=1).set_axis(pd.RangeIndex(done, done + len(chunk)))

    def _parse(self, content: str, **options: Any) -> pd.DataFrame:
        spaced = self.delimiter == " "
        return pd.read_csv(
            io.StringIO(content),
            sep=r"\s+" if spaced else self.delimiter,
            header=None,
            keep_default_na=False,
            # Between spaces, an empty cell is a row that ends early.
            na_values=[own for own in MISSING if own or not spaced],
            skipinitialspace=True,
            low_memory=False,
            **options,
        )

    def _as_written(self, content: str, column: int) -> pd.Series:
        return self._parse(content, dtype=object, usecols=[column])[column]

    def _is_ragged(self, chunk: pd.DataFrame, content: str, rows: int) -> bool:
        width = len(self.header.names)
        if chunk.shape[1] != width:
            return True
        if self.delimiter == " ":
            return bool(chunk.iloc[:, -1].eq("").any())
        return '"' not in content and content.count(self.delimiter) != rows * (width - 1)

    def _refuse_thousands(self, cells: pd.Series, name: str) -> None:
        dotted = cells[cells.str.contains(".", regex=False, na=False)]
        if len(dotted) and dotted.str.fullmatch(_THOUSANDS).all():
            raise InputError(f"Column {name!r} of {self.path} has {dotted.iloc[0]!r}. Remove the marks of thousands.")
