"""Compiled code is reused exactly when it is still right."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import stanspike as ss

# The binomial ℓ of one failure at η = 0, which is −log 2, and whether it came from the cache.
PROBE = """
import ctypes
from stanspike.likelihoods.binomial import _rows
eta, y, weights, score = ((ctypes.c_double * 1)(value) for value in (0, 0, 1, 0))
_rows = _rows.compiled
print(round(_rows.ctypes(1, eta, y, weights, eta, 0, score), 3), _rows.cache_hits)
"""


@pytest.fixture
def site(tmp_path):
    shutil.copytree(Path(ss.__file__).parent, tmp_path / "stanspike", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "temporary").mkdir()
    return tmp_path


def run(site, code=PROBE):
    (site / "home").touch()  # nothing can be made under a file, even by root
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("NUMBA_CACHE", "XDG"))}
    environment |= {"HOME": str(site / "home"), "TMPDIR": str(site / "temporary"), "PYTHONPATH": str(site)}
    done = subprocess.run([sys.executable, "-c", code], cwd=site, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_a_changed_helper_is_compiled_again(site):
    assert [run(site), run(site)] == ["-0.693 0", "-0.693 1"]
    helper = site / "stanspike" / "core" / "vector_math.py"
    helper.write_text(helper.read_text("utf-8").replace("return series * z", "return 2 * series * z"), "utf-8")
    assert run(site) == "-1.386 0"
    [kept] = site.rglob("*binomial._rows*")
    kept.write_bytes(kept.read_bytes()[:-100])
    assert run(site) == "-1.386 0"


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
def test_without_a_writable_package_or_home(site):
    for folder in [path.parent for path in site.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    assert [run(site), run(site)] == ["-0.693 0", "-0.693 1"]
    [private] = (site / "temporary").iterdir()
    private.chmod(0o777)  # others could now plant code in it
    assert run(site) == "-0.693 0"


def test_a_cache_that_cannot_be_written_is_still_read(site):
    run(site)
    frozen = "import stanspike.runtime.kernel_cache as cache; cache.first_writable = lambda folders: None"
    assert run(site, frozen + PROBE) == "-0.693 1"


def test_the_key_covers_every_compiled_function_that_a_module_can_call():
    from stanspike.mcmc.general import loops
    from stanspike.mcmc.linear import moves
    from stanspike.runtime.kernel_cache import sources

    for start in (loops, moves):
        modules = [start]
        for module in modules:
            names = {getattr(value, "__module__", getattr(value, "__name__", "")) for value in vars(module).values()}
            modules += {sys.modules[name] for name in names if name.startswith("stanspike.")} - set(modules)
        assert len(modules) > 8
        assert {Path(module.__file__) for module in modules} <= set(sources(Path(start.__file__)))


@pytest.mark.compiles_everything
def test_nothing_is_compiled_after_the_compile_command(tmp_path):
    subprocess.run([sys.executable, "-m", "stanspike", "compile"], check=True, capture_output=True)
    code = """import numpy as np, stanspike as ss
X = np.random.default_rng(0).poisson(2, (40, 3000)).astype(np.int16)
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    ss.regress(X, X[:, 0] + X[:, 1] ** 2, draws=8), ss.regress(X[:, 1:5], X[:, 0], "poisson", draws=8)
    ss.regress(X[:, 1:5], X[:, 0], method="coupled"), ss.graph(X[:, :4]), ss.sparse_pca(X[:, :9], draws=8)
print({own.data["dispatcher"].py_func.__name__ for _, own in recorder.buffer})"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "set()"
