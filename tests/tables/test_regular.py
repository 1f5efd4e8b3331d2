"""The quick reader of regular files against the general one."""

import warnings
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stanspike import tables
from stanspike.tables import regular

ODD_CELLS = ["", "NA", "nan", "inf", "1.234", "1.000", "1,5", '"1,234"', "1.234.567", "1_0", " 7 ", '"8"', ' "9"', "a"]
ODD_CELLS += [
    '"x,y"',
    '"two\nlines"',
    "---",
    "#",
    "total",
    "é",
    "1e3",
    "0x1",
    "5%",
    "true",
    "1 2",
    "\r",
    "\n",
    '"',
    "b",
]
ODD_CELLS += ["1e", "1D3", "True", "+.5", "1e999", "-0", "1-2", "\t"]


def outcome(content, hints):
    with (
        mock.patch.object(tables.formats, "read_bytes", return_value=content),
        warnings.catch_warnings(record=True) as said,
    ):
        warnings.simplefilter("always")
        try:
            result = tables.read_table("file", hints)
        except ValueError as error:
            result = str(error)
    return result, [str(own.message) for own in said]


def assert_same(content, hints):
    quick, said = outcome(content, hints)
    with mock.patch.object(regular, "recognize", return_value=None):
        general, expected = outcome(content, hints)
    assert (said, type(quick)) == (expected, type(general))
    if isinstance(general, str):
        assert quick == general
    else:
        pd.testing.assert_frame_equal(quick, general, check_exact=True)


@settings(max_examples=300)
@given(
    st.integers(0, 99),
    st.sampled_from(",\t|;"),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["{!r}", "{:.3f}", "{:.0f}"]),
    st.sampled_from([None, "", "id"]),
    st.lists(st.tuples(st.sampled_from([0, 1, 2, 24, 25]), st.integers(0, 3), st.sampled_from(ODD_CELLS)), max_size=2),
    st.sampled_from([{}, {"categorical": ["B"]}, {"unused": ["c"]}, {"decimal": "."}]),
)
def test_both_readers_give_the_same_table_warnings_and_errors(seed, delimiter, newline, form, labels, faults, hints):
    numbers = np.random.default_rng(seed).uniform(1, 99, (25, 4)).tolist()
    rows = [list("abcd"), *([form.format(cell) for cell in row] for row in numbers)]
    for k, row in enumerate(rows if labels is not None else ()):
        row[0] = f'"r{k}"' if k else labels
    for i, j, cell in faults:
        rows[i][j] = cell
    assert_same((newline.join(map(delimiter.join, rows)) + newline * (seed % 3)).encode(), tables.Hints(**hints))


@pytest.mark.parametrize("index", [False, True])
def test_what_pandas_writes_is_read_quickly_and_to_the_last_bit(index, monkeypatch):
    frame = pd.DataFrame(np.random.default_rng(0).standard_normal((60, 3)), columns=["größe", "b", "c"])
    frame.insert(1, "site", np.resize(["north", "south"], 60))
    monkeypatch.delattr(tables.layout, "find_table")
    table, said = outcome(frame.to_csv(index=index).encode("utf-8-sig"), tables.Hints())
    assert (table.to_numpy() == frame.to_numpy()).all()
    assert (list(table), len(said)) == (list(frame), index)


def test_a_large_file_is_read_in_place(tmp_path):
    frame = pd.DataFrame(np.random.default_rng(0).standard_normal((5000, 50))).add_prefix("x")
    frame.to_csv(path := tmp_path / "not really.gz", index=False, compression=None)
    assert path.stat().st_size > 2**22
    assert (tables.read_table(str(path), tables.Hints()).to_numpy() == frame.to_numpy()).all()
