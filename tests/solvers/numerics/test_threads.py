import os
import subprocess
import sys

from threadpoolctl import threadpool_info, threadpool_limits

from smod.solvers.numerics.threads import one_thread


def counts():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_the_last_caller_to_leave_restores_the_count():
    with one_thread():
        pass  # loads every BLAS
    with threadpool_limits(2, "blas"):
        before, first, second = counts(), one_thread(), one_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)  # as two threads may, out of order
        assert counts() <= {1}
        second.__exit__(None, None, None)
        assert counts() == before


def test_a_library_that_is_imported_later_is_limited_too():
    script = """
from smod.solvers.numerics.threads import one_thread
with one_thread():
    import scipy.linalg, threadpoolctl
    print(max((library["num_threads"] for library in threadpoolctl.threadpool_info()), default=1))
"""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment, text=True) == "1\n"
