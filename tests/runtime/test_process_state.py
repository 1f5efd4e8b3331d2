"""A fit leaves the process, and the user's workers, as they were."""

import gc
import logging
import multiprocessing
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor

import pytest
from helpers import small
from threadpoolctl import threadpool_info, threadpool_limits

import stanspike as ss

pytestmark = pytest.mark.filterwarnings("ignore::stanspike.StanspikeWarning")
Z = small(p=5)[0]


@pytest.mark.parametrize("options", [{"method": "stan", "draws": 20}, {"method": "midsize"}])
def test_threads_leave_the_warning_filters_alone(options, request):
    ss.graph(Z[:, :2], n_jobs=1, **options)  # libraries add filters of their own when they are imported
    interval = sys.getswitchinterval()
    request.addfinalizer(lambda: sys.setswitchinterval(interval))
    sys.setswitchinterval(1e-5)
    before = list(warnings.filters)
    for seed in range(3):
        ss.graph(Z, n_jobs=5, seed=seed, **options)
        assert warnings.filters == before


def test_silence_reaches_no_other_thread():
    from stanspike.runtime.quiet import ignoring

    with warnings.catch_warnings(record=True, action="always") as seen, ignoring():
        warnings.warn("here", stacklevel=1)
        other = threading.Thread(target=warnings.warn, args=["elsewhere"])
        other.start()
        other.join()
    assert [str(own.message) for own in seen] == ["elsewhere"]


def test_overlapping_silences_leave_a_logger_as_it_was(caplog):
    from stanspike.runtime.quiet import muted

    first, second = muted("cmdstanpy"), muted("cmdstanpy")
    first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
    logging.getLogger("cmdstanpy").warning("during")
    second.__exit__(None, None, None)
    logging.getLogger("cmdstanpy").warning("after")
    assert caplog.messages == ["after"]


def blas_threads():
    return {own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"}


def workshops():
    gc.collect()
    return sum(type(own).__name__ == "Workshop" for own in gc.get_objects())


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("probe", [blas_threads, workshops])
def test_a_forked_pool_is_left_as_it_would_have_been(probe):
    ss.graph(Z, n_jobs=1)
    with threadpool_limits(2), ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        before = probe()
        ss.graph(Z, executor=pool)
        assert pool.submit(probe).result() == before


def test_negative_n_jobs_count_back_from_every_core():
    X, y = small()
    assert ss.regress(X, y, seed=0, n_jobs=-2).pip.equals(ss.regress(X, y, seed=0, n_jobs=-99).pip)
    with pytest.raises(ValueError, match="n_jobs"):
        ss.regress(X, y, n_jobs=0)
