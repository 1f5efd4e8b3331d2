"""From bytes to rows of text: the encoding and the delimiter."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from ..runtime.errors import InputError, warn
from .formats import Rows, check_cells

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = [
    "cp1252",
    "mac_roman",
    "cp850",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp932",
    "gb18030",
    "cp949",
    "big5",
]
SAMPLE = 2**21  # characters that decide the dialect
_DELIMITERS = "\t;|, "  # among equally regular ones the earlier wins, as commas and spaces also occur inside numbers


def _reads_as_western(words: bytes) -> bool:
    """Whether cp1252 gives ordinary words. The detector counts many accents in a short text against it."""
    text = words.decode("cp1252", "replace")
    if re.search(r"[^\0-\x7fÀ-ÏÑ-ÖØ-Üß-ïñ-öø-üÿœ€£°µ²³ºª§±×«»¿¡’“”–\xa0]|[^\W\d][“”«»¿¡£±×§–][^\W\d]", text):
        return False
    accented = [word for word in re.findall(r"[^\W\d_]{2,}", text) if not word.isascii()]
    return all(re.search("[A-Za-z]", word) and not re.search("[a-zß-ÿ][À-Ü]|[À-ÿ]{4}", word) for word in accented)


def _code_page(content: bytes) -> str:
    """Of the pages that read the non-ASCII words about as sensibly as the best does, the commonest."""
    from charset_normalizer import from_bytes

    words = b" ".join(
        dict.fromkeys(
            match[0]
            for match in islice(re.finditer(rb'(?<![^\n\r\t,;"])[^\n\r\t,;"]*[\x80-\xff][^\n\r\t,;"]*', content), 2000)
        )
    )
    chaos = {
        page: found.chaos
        for page in _CODE_PAGES
        if (found := from_bytes(words, cp_isolation=[page], threshold=10).best()) is not None
    }
    page = next((page for page in chaos if chaos[page] <= min(chaos.values()) + 0.25), "latin-1")
    page = "cp1252" if _reads_as_western(words) else page
    warn(
        f"The file is not UTF-8; reading it as {page} (as in {words.decode(page, 'replace')[:40]!r}). "
        "If that looks wrong, give --encoding."
    )
    return page


def marked_encoding(content: bytes) -> str | None:
    """What a byte-order mark shows, or the zero bytes of UTF-16."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and 4 * content[:2000].count(0) > len(content[:2000]):
        return "utf-16-le" if content[1:2000:2].count(0) > content[:2000:2].count(0) else "utf-16-be"
    return encoding


def decode(content: bytes, encoding: str | None) -> str:
    encoding = encoding or marked_encoding(content)
    if encoding is None and b"\0" in content[:2000].rstrip(b"\0"):
        line = content.count(b"\n", 0, content.index(b"\0")) + 1
        raise InputError(f"The file is not text, a spreadsheet or Parquet: line {line} has a NUL byte.")
    try:
        try:
            text = content.decode(encoding or "utf-8")
        except UnicodeDecodeError as error:
            mended = content.decode("utf-8", "replace")
            if encoding:
                raise
            if len(mended) - len(mended.encode("ascii", "ignore")) > 3 * mended.count("\ufffd"):
                line = content.count(b"\n", 0, error.start) + 1
                raise InputError(f"The file is UTF-8, but line {line} has a byte that is not. Correct it.") from None
            text = content.decode(_code_page(content))
    except (UnicodeDecodeError, LookupError) as error:
        raise InputError(f"The file cannot be decoded: {error}. Give its --encoding.") from None
    text = unicodedata.normalize("NFC", text)
    return re.sub("\r\r?\n?", "\n", text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a\0"))


def rows(text: str, delimiter: str, quote: str) -> Iterator[tuple[int, list[str]]]:
    lines = map(str.strip, io.StringIO(text.replace("\t", " "))) if delimiter == " " else io.StringIO(text)
    reader, number = csv.reader(lines, delimiter=delimiter, quotechar=quote, skipinitialspace=True), 1
    try:
        for row in reader:
            yield number, row
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Line {number} cannot be read ({error}); is a quotation mark left open?") from None


def _regularity(sample: str, delimiter: str, quote: str) -> float:
    """The share of the first lines that have the commonest number of fields, if that is more than one."""
    try:
        widths = [len(row) for _, row in islice(rows(sample, delimiter, quote), 200) if any(row)]
    except InputError:
        return 0
    width, count = max(Counter(widths).items(), key=lambda item: item[::-1], default=(0, 0))
    rows_named = width > 2 and width - 1 in widths[:1]
    return (count + rows_named / 2) / len(widths) * (0.5 if delimiter == " " else 1) if width > 1 else 0


def dialect(text: str, delimiter: str | None) -> tuple[str, str]:
    """The delimiter and the quotation mark.

    csv.Sniffer is misled by titles and decimal commas, so each delimiter is tried with the csv reader itself.
    """
    sample = text[:SAMPLE]
    quote = "'" if '"' not in sample and re.search(r"^'[^'\n]*'[,;\t|] ?'", sample, re.MULTILINE) else '"'
    delimiter = {"tab": "\t", r"\t": "\t", "space": " "}.get(delimiter or "", delimiter)
    if delimiter is None:
        scores = {candidate: candidate in sample and _regularity(sample, candidate, quote) for candidate in _DELIMITERS}
        delimiter = max(scores, key=scores.__getitem__) if any(scores.values()) else ","
    if len(delimiter) != 1 or delimiter in '"\n':
        raise InputError(f"--delimiter must be one character, 'tab' or 'space', not {delimiter!r}.")
    return delimiter, quote


def split(text: str, delimiter: str | None) -> tuple[Rows, str]:
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*\n', text):
        text, delimiter = text[declared.end() - 1 :], delimiter or declared[1]
    delimiter, quote = dialect(text, delimiter)
    check_cells(
        text.count("\n") + (sum(1 for _ in re.finditer(" +", text)) if delimiter == " " else text.count(delimiter))
    )
    return list(rows(text, delimiter, quote)), delimiter
