import os

import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "agg"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public():
    """The module that reads the public data sets, which a bare clone lacks."""
    from validation import datasets

    if not datasets.DATA.is_dir():
        pytest.skip("the public data sets are not here; set STANSPIKE_DATA to their folder")
    return datasets
