"""Outputs that are open files or pipes are written to, never replaced."""

import gzip
import shutil
import subprocess
import sys

import pytest
from helpers import frame

import stanspike as ss

pytestmark = pytest.mark.skipif(sys.platform == "win32" or not shutil.which("bash"), reason="needs a POSIX shell")


def shell(folder, ending):
    X, y = frame(p=3)
    X.assign(y=y).to_csv(folder / "data.csv", index=False)
    command = f"set -eo pipefail; '{sys.executable}' -m stanspike regress data.csv --response y --seed 1 {ending}"
    return subprocess.run(["bash", "-c", command], cwd=folder, capture_output=True, text=True)


def test_a_log_keeps_what_it_held(tmp_path):
    for name in ("log.txt", "other"):
        (tmp_path / name).write_text("precious\n")
    assert shell(tmp_path, "--output /dev/stdout --save /dev/fd/3 >> log.txt 3>> other").returncode == 0
    assert (tmp_path / "log.txt").read_text().startswith("precious\nvariable,pip")
    assert (tmp_path / "other").read_bytes().startswith(b"precious\n")
    assert len(ss.load(tmp_path / "other").pip) == 3


def test_pipes(tmp_path):
    done = shell(tmp_path, "--output /dev/stdout --report >(gzip > r.gz) | cat")
    assert (done.returncode, done.stdout[:12]) == (0, "variable,pip")
    assert gzip.decompress((tmp_path / "r.gz").read_bytes()).strip().endswith(b"</html>")


def test_a_closed_descriptor_is_refused(tmp_path):
    done = shell(tmp_path, "--output /dev/fd/47")
    assert (done.returncode, "Cannot write /dev/fd/47" in done.stderr) == (2, True)
