"""Start-up and compilation"""

import os
import subprocess
import sys
import tempfile

import numpy as np

from .common import markdown, timed

FIRST_CALLS = {
    "Gaussian": "ss.regress(X, y)",
    "other families, `sample`": "ss.regress(X, y > 0, 'binomial')",
    "variational": "ss.regress(X, y, method='coupled')",
    "sparse PCA": "ss.sparse_pca(X)",
}


def _seconds(*command: str, cache: str | None = None) -> float:
    environment = os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    return timed(subprocess.run, [sys.executable, *command], env=environment, check=True, capture_output=True)[1]


def run() -> str:
    calls = []
    for name, call in FIRST_CALLS.items():
        code = f"import numpy as np, stanspike as ss; X, y = np.random.randn(50, 5), np.random.randn(50); {call}"
        with tempfile.TemporaryDirectory() as cache:
            calls.append(
                {"engine": name, **{key: _seconds("-c", code, cache=cache) for key in ("first process, s", "later, s")}}
            )
    demo, loading = (
        np.median([_seconds(*own) for _ in range(5)])
        for own in (("-m", "stanspike", "demo"), ("-c", "import stanspike"))
    )
    return f"""A whole process that makes one tiny fit, with an empty compilation cache and then a full one:

{markdown(calls)}

`import stanspike` takes {loading:.2f} s and `stanspike demo` {demo:.1f} s, the interpreter's start included."""
