import gc
import os

import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "agg"
# pytest's workers already fill the cores, and BLAS's idle threads spin. Workers and subprocesses inherit these.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")
# Compiling makes millions of small objects, and by default the collector walks them all again and again.
gc.set_threshold(100_000)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    items.sort(key=_turn)


def _turn(item):
    """One worker starts on tests that need no sampler, so that the two do not both compile the first one.

    A test that needs every kernel runs last, when the others have compiled them.
    """
    if item.get_closest_marker("compiles_everything"):
        return 2
    return 0 if item.path.name == "test_kernel_cache.py" else 1


@pytest.fixture(scope="session")
def public():
    """The module that reads the public data sets, which a bare clone lacks."""
    from validation import datasets

    if not datasets.DATA.is_dir():
        pytest.skip("the public data sets are not here; set STANSPIKE_DATA to their folder")
    return datasets
