import hashlib
import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).parents[1]

# numba notices a change to a kernel's own file, but not to the files that it calls. Key the cache by all of them.
sources = (path.read_bytes() for path in sorted((ROOT / "stanspike").rglob("*.py")))
key = hashlib.sha256(b"".join(text for text in sources if b"compiled import" in text or b"numba" in text)).hexdigest()
os.environ.setdefault("NUMBA_CACHE_DIR", str(Path(tempfile.gettempdir()) / f"stanspike-kernels-{key[:16]}"))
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
