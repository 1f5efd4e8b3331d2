import os

import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "agg"
# pytest's workers already fill the cores, and BLAS's idle threads spin. Workers and subprocesses inherit these.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Run a test that needs every kernel last, when the others have compiled them."""
    items.sort(key=lambda item: item.get_closest_marker("compiles_everything") is not None)


@pytest.fixture(scope="session")
def public():
    """The module that reads the public data sets, which a bare clone lacks."""
    from validation import datasets

    if not datasets.DATA.is_dir():
        pytest.skip("the public data sets are not here; set STANSPIKE_DATA to their folder")
    return datasets
