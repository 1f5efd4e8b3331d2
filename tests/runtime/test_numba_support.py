"""A numba that cannot be used is refused by name, before it can fail obscurely."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import numba
import pytest
from numba.core import bytecode, codegen

from stanspike.runtime import compiled


def python(*arguments, **variables):
    return subprocess.run([sys.executable, *arguments], env=os.environ | variables, capture_output=True, text=True)


@pytest.fixture
def support():
    from stanspike.runtime import numba_support

    return numba_support


def test_a_disabled_compiler_is_explained():
    done = python("-c", "import stanspike; stanspike.regress", NUMBA_DISABLE_JIT="1")
    assert "NUMBA_DISABLE_JIT=0" in done.stderr.splitlines()[-1]


def test_the_command_explains_a_disabled_compiler_in_one_line():
    done = python("-m", "stanspike", "demo", NUMBA_DISABLE_JIT="1")
    [line] = done.stderr.splitlines()
    assert line.startswith("error: ")
    assert "NUMBA_DISABLE_JIT=0" in line
    assert done.returncode == 2


def test_a_compiler_disabled_after_the_first_import_is_explained(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    for decorator in (compiled.kernel, compiled.inner):
        with pytest.raises(ImportError, match="NUMBA_DISABLE_JIT"):
            decorator(lambda: 0)


@pytest.mark.parametrize("module", ["compiled", "lanes", "references"])
def test_names_are_checked_before_they_are_imported(module):
    damage = "from numba.core.typing import templates; del templates.AbstractTemplate, templates.AttributeTemplate"
    done = python("-c", f"{damage}; import stanspike.runtime.{module}")
    message = done.stderr.splitlines()[-1]
    assert f"numba {numba.__version__}, which lacks typing.templates.AbstractTemplate" in message
    assert 'pip install "numba>=' in message


def test_an_override_that_numba_would_ignore_is_noticed(monkeypatch, support):
    monkeypatch.delattr(codegen.CPUCodeLibrary, "_optimize_functions")
    with pytest.raises(ImportError, match=r"lacks codegen\.JITCodeLibrary\._optimize_functions\. Install"):
        support.check_names()


def test_a_missing_module_or_attribute_of_an_instance_is_noticed(monkeypatch, support):
    monkeypatch.setitem(support.PRIVATE_NAMES, "moved_away", "name")
    monkeypatch.setattr(bytecode.FunctionIdentity, "from_function", lambda function: object())
    with pytest.raises(ImportError, match=r"lacks moved_away, FunctionIdentity\.unique_id\. Install"):
        support.check_names()


def test_the_advised_versions_are_those_required(support):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))["project"]
    assert support.REQUIREMENT in project["dependencies"]
    assert "<" in support.REQUIREMENT
