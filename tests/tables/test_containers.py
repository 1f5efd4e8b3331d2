"""Workbooks, Parquet and code pages that could be misread."""

import io
import struct
import subprocess
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest
from helpers import frame

import stanspike as ss
from stanspike.cli import main
from stanspike.tables import Hints, read_table

X, y = frame(p=3)


def book():
    workbook = openpyxl.Workbook()
    for row in [["y", "a"], *zip(y, X["a"], strict=True)]:
        workbook.active.append(row)
    return workbook


def command(path, *flags):
    """In a process of its own, which the reader could abort."""
    arguments = [sys.executable, "-m", "stanspike", "regress", path, "--response", "y", *flags]
    return subprocess.run(arguments, capture_output=True, text=True)


def test_a_stray_cell_is_named(tmp_path):
    workbook = book()
    workbook.active["XFD1048576"].number_format = "0.0"  # formatting alone costs nothing
    notes = workbook.create_sheet("notes")
    notes["A1"], notes["XFD1048576"] = "note", "stray"
    workbook.save(tmp_path / "data.xlsx")
    done = command(tmp_path / "data.xlsx")
    assert (done.returncode, "'notes' reaches to XFD1048576" in done.stderr) == (2, True)
    assert command(tmp_path / "data.xlsx", "--sheet", "Sheet").returncode == 0


def binary_cell(row, column):
    return b"\0\4" + struct.pack("<I", row) + b"\5\x10" + struct.pack("<IId", column, 0, 1.0)


VALUE = '<t:table-cell o:value-type="float" o:value="1"/>'
OPEN_DOCUMENT = f"""<o:body xmlns:o="o" xmlns:t="t"><t:table><t:table-row>{VALUE}</t:table-row>
<t:table-row t:number-rows-repeated="1048574"><t:table-cell/></t:table-row>
<t:table-row><t:table-cell t:number-columns-repeated="16383"/>{VALUE}</t:table-row></t:table></o:body>"""


@pytest.mark.parametrize(
    ("member", "content"),
    [("content.xml", OPEN_DOCUMENT), ("xl/worksheets/sheet1.bin", binary_cell(0, 0) + binary_cell(1048575, 16383))],
    ids=["ods", "xlsb"],
)
def test_other_kinds_of_workbook_are_measured(tmp_path, member, content):
    with zipfile.ZipFile(tmp_path / "book", "w") as archive:
        archive.writestr("mimetype", "")
        archive.writestr(member, content)
    with pytest.raises(ValueError, match="reaches to XFD1048576"):
        read_table(str(tmp_path / "book"), Hints())


def test_a_hidden_sheet_is_read_only_by_name(tmp_path):
    workbook = book()
    hidden = workbook.create_sheet("lookup")
    hidden.sheet_state = "hidden"
    for row in [["u", "v", "w"], *([k, 2.5, -k] for k in range(100))]:
        hidden.append(row)
    workbook.save(path := str(tmp_path / "data.xlsx"))
    assert [list(read_table(path, Hints(sheet=name))) for name in (None, "lookup")] == [["y", "a"], ["u", "v", "w"]]


def test_a_named_index_in_parquet_is_kept(tmp_path):
    X.set_index("a").to_parquet(tmp_path / "data")
    with pytest.warns(ss.StanspikeWarning, match="index is read as columns: 'a'"):
        assert (read_table(str(tmp_path / "data"), Hints()).to_numpy() == X.to_numpy()).all()


def test_a_header_that_spells_parquets_mark(tmp_path):
    X.rename(columns={"a": "PAR1"}).to_csv(tmp_path / "data.csv", index=False)
    assert list(read_table(str(tmp_path / "data.csv"), Hints())) == ["PAR1", "b", "c"]


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1252", ["été", "à côté", "déjà"]),
        ("cp1252", ["é", "è", "ü"]),
        ("cp1252", ["Évêché", "maïs", "São João"]),
        ("cp1251", ["возраст", "доход", "регион"]),
        ("cp932", ["年齢です", "しょとく", "ちいき"]),
    ],
)
def test_short_text_in_a_code_page(tmp_path, page, names):
    (tmp_path / "data.csv").write_bytes(X.set_axis(names, axis=1).to_csv(index=False).encode(page))
    with pytest.warns(ss.StanspikeWarning, match="not UTF-8"):
        assert list(read_table(str(tmp_path / "data.csv"), Hints())) == names


def test_a_flag_finds_the_only_column_that_differs_in_case(tmp_path, capsys):
    X.assign(BWT=y, Ward=[1, 2, 3] * 20, B=X["a"] ** 2).to_csv(tmp_path / "data.csv", index=False)
    flags = "--response bwt --categorical ward --always A --exclude B,C --format csv --seed 0"
    assert main(["regress", str(tmp_path / "data.csv"), *flags.split()]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert list(table["variable"]) == ["a", "b", "Ward[1]", "Ward[2]", "Ward[3]"]
