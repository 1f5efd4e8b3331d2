import ast
from pathlib import Path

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
