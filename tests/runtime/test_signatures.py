"""Each signature of a kernel runs its own code, and a user's kind of number makes no new signature."""

import os
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import stanspike as ss
from stanspike.mcmc.linear import loop
from stanspike.runtime import kernel_cache

KERNELS = """
from typing import NamedTuple
import numpy as np
from stanspike.runtime.compiled import inner, kernel
from stanspike.runtime.references import by_reference

@by_reference
class Referred(NamedTuple):
    top: np.ndarray
    bottom: float

@inner
def divide(fraction):
    return fraction.top[0] / fraction.bottom

@kernel
def value(fraction):
    return divide(fraction)
"""


def test_signatures_compiled_in_separate_processes_keep_their_own_code(tmp_path):
    first = "Referred(np.full(2, 3.0), 4.0)"
    second = "Referred(np.ones(2, np.float32), 4.0)"
    (tmp_path / "kernels.py").write_text(KERNELS)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(Path(ss.__file__).parents[1])}
    environment["PYTHONHASHSEED"] = "0"  # a symbol spells out a set of options, whose order could tell them apart

    def run(*fractions):
        calls = ", ".join(f"value({fraction})" for fraction in fractions)
        code = f"from kernels import *; print({calls}, len(value.stats.cache_hits))"
        done = subprocess.run(
            [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.split()

    assert run(first) == ["0.75", "0"]
    assert run(second) == ["0.25", "0"]
    assert run(first, second) == ["0.75", "0.25", "2"]


def test_a_change_in_the_naming_of_symbols_outdates_every_cached_function():
    linking = kernel_cache.PACKAGE / "runtime" / "linking.py"
    marks = ("\n@kernel\n", "\n@log_likelihood\n")
    modules = [
        path for path in kernel_cache.PACKAGE.rglob("*.py") if any(mark in path.read_text("utf-8") for mark in marks)
    ]
    assert len(modules) > 15
    for path in modules:
        assert linking in kernel_cache.sources(path), path


@pytest.mark.parametrize("kind", [np.float16, np.float32, np.longdouble, np.int8, int, Fraction])
def test_a_prior_keeps_plain_numbers(kind):
    prior = ss.Prior(
        np.float32(0.5), slab_variance=kind(2), noise_variance=kind(2), max_size=np.uint8(2), spike_precision=kind(2)
    )
    for name in ("inclusion", "slab_variance", "noise_variance", "spike_precision"):
        assert type(getattr(prior, name)) is float
    assert type(prior.max_size) is int


def test_single_precision_arguments_give_the_same_fit_from_the_same_code():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 4))
    y = X[:, 0] + rng.normal(size=60)

    def fit(kind):
        prior = ss.Prior(kind(0.25), slab_variance=kind(2), noise_variance=kind(1), spike_precision=kind(100))
        return ss.regress(X, y, prior=prior, temperature=kind(2), seed=0, checks=False)

    plain = fit(float)
    signatures = list(loop.advance.signatures)
    single = fit(np.float32)
    assert loop.advance.signatures == signatures
    assert single.pip.equals(plain.pip)
