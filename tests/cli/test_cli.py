import io
import json

import pandas as pd
import pytest
from helpers import frame

import stanspike as ss
from stanspike.cli import main

X, y = frame()


@pytest.fixture
def path(tmp_path):
    X.assign(y=y).to_csv(tmp_path / "data.csv", index=False)
    return str(tmp_path / "data.csv")


def test_csv_is_the_librarys_summary(path, capsys):
    flags = "--response y --seed 1 --format csv --inclusion 1,3 --slab-variance 2 --always b --exclude g"
    assert main(["regress", path, *flags.split()]) == 0
    expected = ss.regress(X.drop(columns="g"), y, prior=ss.Prior(ss.Beta(1, 3), slab_variance=2), always="b", seed=1)
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(capsys.readouterr().out)), expected.summary().reset_index())


def test_warnings_stay_off_standard_output(path, capsys):
    assert main(["regress", path, "--response", "y", "--draws", "5", "--format", "json"]) == 0
    out, err = capsys.readouterr()
    assert [row["variable"] for row in json.loads(out)] == list(X.columns)
    assert "warning: The result has not converged" in err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--response yy", "Did you mean 'y'"),
        ("--response y --inclusion 2", "inclusion"),
        ("--response y --fdr 7", "fdr"),
    ],
)
def test_bad_input_exits_2(path, capsys, flags, message):
    assert main(["regress", path, *flags.split()]) == 2
    assert message in capsys.readouterr().err


def test_a_missing_file_exits_2(capsys):
    assert main(["regress", "nowhere.csv", "--response", "y"]) == 2
    assert "nowhere.csv" in capsys.readouterr().err


def test_demo(capsys):
    assert main(["demo"]) == 0
    out = capsys.readouterr().out
    assert ": trusted (converged" in out
    assert "{bmi}" in out
