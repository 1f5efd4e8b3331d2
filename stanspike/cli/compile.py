"""Compile every engine now, so that no later run waits for it: for building a container's image, say."""

from argparse import ArgumentParser, Namespace

import stanspike as ss

from ..runtime.errors import InputError


def configure(parser: ArgumentParser) -> None:
    """It takes no flags."""


def _run_every_engine() -> None:
    import numpy as np

    from ..core.design import FULL_GRAM
    from ..likelihoods import family_names
    from ..specification.compatibility import METHODS

    rng = np.random.default_rng(0)
    wide = rng.poisson(2.0, (30, FULL_GRAM + 1)).astype(float)
    X, y = wide[:, :3], (wide[:, 0] + rng.standard_normal(30) > 2).astype(float)
    for method in sorted(METHODS.keys() - {"stan"}):
        ss.regress(X, y, method=method, draws=8)
    for family in family_names():
        ss.regress(X, y if family == "binomial" else wide[:, 3], family, draws=8, event=y if family == "cox" else None)
    for family in ("gaussian", "poisson"):
        ss.regress(X, y, family, groups={"pair": [0, 1]}, draws=8)
    for code in "bBhHiIlLqQfd":
        ss.regress(X.astype(code), y, draws=8)
    for family in ("gaussian", "poisson"):
        ss.regress(X, y, family, clusters=np.arange(30) % 5, time=np.arange(30), draws=8)
    ss.regress(wide, y, draws=8)
    ss.sparse_pca(X, draws=8)
    ss.graph(X, draws=8)


def run(arguments: Namespace) -> int:
    from ..runtime import folders, kernel_cache, quiet

    if (folder := folders.first_writable(kernel_cache.folders())) is None:
        raise InputError("No folder for the compiled code can be written. Set NUMBA_CACHE_DIR to one that can.")
    with quiet.ignoring(ss.StanspikeWarning):
        _run_every_engine()
    print(f"Every engine is compiled. New code went to {folder}.")
    return 0
