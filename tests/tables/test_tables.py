"""Files as people and spreadsheets write them."""

import bz2
import datetime
import gzip
import io
import lzma
import sys
import unicodedata
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stanspike.cli import main
from stanspike.tables import Hints, formats, read_table

pytestmark = pytest.mark.filterwarnings("ignore::stanspike.StanspikeWarning")

CLEAN = """y,größe,price,region
1.5,-0.25,1200.5,north
2.25,0.5,980,south
-3,1.125,15000,north
4.5,2,1234,süd
0.75,-1.5,2500.25,south
6,0.1,310,süd
"""
EXPECTED = pd.read_csv(io.StringIO(CLEAN))
HEAD, *LINES = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("data.csv", content)
    return buffer.getvalue()


def workbook(cover=False):
    book = openpyxl.Workbook()
    if cover:
        book.active.append(["Read me"])
    sheet = book.create_sheet("data") if cover else book.active
    for row in [[], [None, "A title"], [], [None, *EXPECTED.columns], *([None, *row] for row in EXPECTED.to_numpy())]:
        sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


SPELLINGS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    **{module.__name__: module.compress(CLEAN.encode()) for module in (gzip, bz2, lzma)},
    "zip": zipped(CLEAN),
    "xlsx": workbook(),
    "xlsx with a cover": workbook(cover=True),
    "parquet": EXPECTED.to_parquet(),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "aligned": EXPECTED.to_string(index=False),
    "spaces": CLEAN.replace(",", " ,\u00a0"),
    "semicolons": EUROPEAN,
    "thousands": EUROPEAN.replace("15000", "15.000").replace("1234", "1.234").replace("1200,", "1 200,"),
    "declared": "sep=;\n" + EUROPEAN,
    "quoted": EXPECTED.to_csv(index=False, quoting=1),
    "quoted commas": EXPECTED.to_csv(index=False, decimal=","),
    "money": CLEAN.replace("1200.5", '"$1,200.50"').replace("1234", '"$1,234"').replace("-3", "(3.00)"),
    "percent and minus": CLEAN.replace("-0.25", "−25%").replace("0.1,", "1E-01,"),
    "title": "Sales, by region\n\nExported 2024-01-02\n" + CLEAN,
    "padded title": "Sales,,,\n,,,\n" + CLEAN,
    "title of three fields": "Sales, by region, 2024\n" + CLEAN,
    "comments": "# made by a program\n" + CLEAN + "Source: our survey\n",
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "trailing on data only": "\n".join([HEAD, *(line + "," for line in LINES)]),
    "write.csv": EXPECTED.to_csv(),
    "write.table": "\n".join([HEAD, *(f'"r{k}",{line}' for k, line in enumerate(LINES))]).replace(",", " "),
    "repeated header": "\n".join([HEAD, *LINES[:3], HEAD, *LINES[3:]]),
    "totals": CLEAN + "12,1.975,21224.75,\n",
    "labelled means": CLEAN + "2,0.33,3537,Average\n",
}


@pytest.fixture
def write(tmp_path):
    def write(content):
        (tmp_path / "table").write_bytes(content if isinstance(content, bytes) else content.encode())
        return str(tmp_path / "table")

    return write


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_reads_as_the_clean_table(write, name):
    assert read_table(write(SPELLINGS[name]), Hints()).to_dict("list") == EXPECTED.to_dict("list")


@given(st.lists(st.floats(-1e12, 1e12), min_size=3, max_size=3), st.sampled_from([",.", ";,", "\t.", "\t,"]))
def test_numbers_come_back_exactly(tmp_path_factory, values, dialect):
    frame, path = pd.DataFrame({"a": values, "b": [0.5, 1, 2]}), tmp_path_factory.mktemp("table") / "data"
    frame.to_csv(path, sep=dialect[0], decimal=dialect[1], index=False)
    assert read_table(str(path), Hints()).to_dict("list") == frame.to_dict("list")


@pytest.mark.parametrize("command", [["regress", "--response", "y"], ["graph"], ["pca", "--scale"]])
def test_every_command_uses_the_one_reader(write, capsys, monkeypatch, command):
    flags = [*command[1:], "--seed", "1", "--format", "csv", "--tolerance", "0.1"]
    assert main([command[0], write(CLEAN), *flags]) == 0
    expected = capsys.readouterr().out
    monkeypatch.setattr(
        sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(("A title\n" + EUROPEAN).encode("utf-16"))))
    )
    assert main([command[0], "-", *flags]) == 0
    assert capsys.readouterr().out == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("980", "ask Jo"), "Column 'price' has 'ask Jo' in line 3"),
        (CLEAN.replace("980", "#DIV/0!"), "'#DIV/0!' in line 3"),
        (CLEAN.replace("980", "9_80"), "'9_80' in line 3"),
        ("Title\n\n" + CLEAN.replace("980", "NA"), "'price' has a missing value (NaN) in line 5"),
        (CLEAN.replace("980", '"9,8"'), "'price' mixes decimal marks"),
        ("y;a\n1;1,234\n2;2,500\n3;1,100\n", "could be 1.234 or 1234. Give --decimal"),
        ("y;a\n1;1.234\n2;2.500\n3;1.100\n", "could be 1.234 or 1234. Give --decimal"),
        (CLEAN.replace("980", "1,980"), "Line 3 has 5 fields"),
        (CLEAN[:-12], "Line 7 has 2 fields"),
        (CLEAN.replace("2.25", '"2.25'), "ine 3"),
        (CLEAN.replace("price", "y"), "duplicate column names: 'y'"),
        (CLEAN.replace("price", ""), "Column 3 has values but no name"),
        (CLEAN.replace("y,", "yy,"), "Did you mean 'yy'"),
        ("\n".join(LINES), "no header"),
        (HEAD, "no rows of data"),
        ("", "empty"),
        (bytes(range(256)), "not text"),
        (CLEAN.encode().replace(b"980", b"98\xff"), "line 3 has a byte that is not"),
        (CLEAN.replace("980", ""), "Use --missing drop"),
        (gzip.compress(CLEAN.encode())[:-9], "truncated"),
        (workbook()[:900], "truncated"),
        (EXPECTED.to_parquet()[:-20], "truncated"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "binary",
)
def test_faults_are_named(write, capsys, content, message):
    assert main(["regress", write(content), "--response", "y"]) == 2
    assert message in capsys.readouterr().err


def test_a_flag_settles_an_ambiguous_number(write):
    path = write("y;a\n1;1,234\n2;2,500\n")
    assert [read_table(path, Hints(decimal=mark))["a"].iloc[0] for mark in ".,"] == [1234, 1.234]


def test_labels_of_rows_are_left_out_with_a_notice(write, capsys):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "n": range(1, 31),
            "y": rng.normal(size=30),
            "a": rng.normal(size=30),
            "code": [1, 2, 3] * 10,
            "patient_id": rng.permutation(30) + 500,
            "name": [f"s{k}" for k in range(30)],
            "day": [datetime.date(2024, 1, 1 + k % 3) for k in range(30)],
        }
    )
    flags = ["--response", "y", "--format", "csv", "--categorical", "code"]
    assert main(["regress", write(frame.to_csv(index=False)), *flags]) == 0
    out, err = capsys.readouterr()
    assert list(pd.read_csv(io.StringIO(out))["variable"]) == ["a", "code[1]", "code[2]", "code[3]"]
    assert all(repr(name) in err for name in ("n", "patient_id", "name", "day"))


@pytest.mark.parametrize("limit", ["MOST_BYTES", "MOST_CELLS"])
@pytest.mark.parametrize(
    "content", [gzip.compress(CLEAN.encode() * 99), workbook(), EXPECTED.to_parquet()], ids=["gz", "xlsx", "parquet"]
)
def test_size_is_refused_past_the_limit(write, monkeypatch, limit, content):
    monkeypatch.setattr(formats, limit, 1000 if limit == "MOST_BYTES" else 20)
    with pytest.raises(ValueError, match="limit"):
        read_table(write(content), Hints())
