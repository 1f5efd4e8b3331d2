import ast
import re
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import stanspike as ss

LAYERS = [
    "runtime",
    "core",
    "frames",
    "likelihoods formulas",
    "specification",
    "dependence checks",
    "mcmc variational reference theory",
    "results",
    "models",
    "estimators tables",
    "genetics",
    "cli",
]


def test_imports_point_one_way():
    root, rank = Path(ss.__file__).parent, {name: k for k, layer in enumerate(LAYERS) for name in layer.split()}
    for path in root.rglob("*.py"):
        parts = path.relative_to(root).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if parts[0] in rank else ():
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                assert rank[node.module.split(".")[0]] < rank[parts[0]], f"{path} imports {node.module}"


def named_in(node, package):
    """The dotted names that a statement imports, made absolute. Those after ``from … import`` may not be modules."""
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        base = resolve_name("." * node.level + (node.module or ""), package)
        return [f"{base}.{alias.name}" for alias in node.names]
    return []


def modules_run(name, importer, modules):
    """The module that holds a name, and the packages that Python opens on the way, but for the importer's own."""
    parts = name.split(".")
    prefixes = [".".join(parts[:length]) for length in range(1, len(parts) + 1)]
    on_the_way = [prefix for prefix in prefixes if prefix in modules]
    opened = [package for package in on_the_way[:-1] if not f"{importer}.".startswith(f"{package}.")]
    return opened + on_the_way[-1:]


def find_circle(root):
    """The modules of one circle of imports, or none. Imports inside functions and under TYPE_CHECKING count."""
    paths = {}
    for path in root.rglob("*.py"):
        parts = path.relative_to(root.parent).with_suffix("").parts
        paths[".".join(parts).removesuffix(".__init__")] = path
    imports = {module: set() for module in paths}
    for module, path in paths.items():
        package = ".".join(path.parent.relative_to(root.parent).parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            for name in named_in(node, package):
                imports[module].update(modules_run(name, module, paths))
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def test_no_modules_import_each_other_in_a_circle():
    assert find_circle(Path(ss.__file__).parent) == []


@pytest.mark.parametrize(
    ("last_link", "closes"),
    [
        ("from ..first import name", True),
        ("from .. import first", True),
        ("import toy.first", True),
        ("def save():\n    from ..first import name", True),
        ("if TYPE_CHECKING:\n    from toy.first import name", True),
        ("from ..other.harmless import name", True),  # through that package's __init__
        ("from . import harmless\nimport first", False),
    ],
)
def test_a_circle_is_found_however_it_is_written(tmp_path, last_link, closes):
    sources = {
        "__init__.py": "",
        "first.py": "from .second import name",
        "second.py": "from .inner.third import name",
        "inner/__init__.py": "",
        "inner/third.py": last_link,
        "inner/harmless.py": "",
        "other/__init__.py": "from ..first import name",
        "other/harmless.py": "",
    }
    for name, source in sources.items():
        path = tmp_path / "toy" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(source)
    circle = find_circle(tmp_path / "toy")
    assert bool(circle) == closes
    assert ("toy.inner.third" in circle) == closes


def test_no_import_is_hidden_from_these_tests():
    """Three modules import by name: the public names, the families, and the optional readers of genotypes."""
    root = Path(ss.__file__).parent
    by_name = set()
    for path in root.rglob("*.py"):
        if re.search(r"\b(import_module|__import__)\b", path.read_text(encoding="utf-8")):
            by_name.add(path.relative_to(root).as_posix())
    assert by_name <= {"__init__.py", "likelihoods/__init__.py", "genetics/source.py"}
