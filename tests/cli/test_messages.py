"""A terminal shows each warning once, and a redirected result keeps its reasons."""

import sys

import numpy as np
import pandas as pd
import pytest

from stanspike.cli import main


@pytest.fixture
def command(tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 4)), columns=list("abcy")).assign(same=1.5)
    table.loc[5, "y"] = 500
    table.to_csv(tmp_path / "t.csv", index=False)
    return ["regress", str(tmp_path / "t.csv"), "--response", "y", "--seed", "0"]


def test_a_terminal_shows_each_once(command, capsys, monkeypatch):
    for stream in (sys.stdout, sys.stderr):
        monkeypatch.setattr(stream, "isatty", lambda: True)
    main(command)
    screen = "".join(capsys.readouterr())
    assert "NOT TRUSTED" in screen
    assert screen.count("Outliers make") == 1
    assert screen.count("These columns are constant") == 1


def test_a_redirected_result_keeps_its_reasons_in_flags(command, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    main(command)
    for text in capsys.readouterr():
        assert "Outliers make" in text
        assert "--family student" in " ".join(text.split())
