import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from cvxpy_nonsym.linalg import blas
from cvxpy_nonsym.linalg.blas import ONE_BLAS_THREAD


def threads():
    return {own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"}


@pytest.fixture
def usual():
    if max(threads(), default=1) == 1:
        pytest.skip("needs a BLAS with several threads")
    return threads()


@pytest.fixture
def others():
    """Two threads that stay alive. Each calls what it is given, and returns the result."""
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        yield [lambda task, pool=pool: pool.submit(task).result() for pool in (first, second)]


def test_the_blas_gets_its_threads_back_from_the_last_user(usual):
    with ONE_BLAS_THREAD:
        with ONE_BLAS_THREAD:
            assert threads() == {1}
        assert threads() == {1}
    assert threads() == usual


def test_the_last_user_may_be_another_thread_than_the_first(usual, others):
    first, second = others
    first(ONE_BLAS_THREAD.__enter__), second(ONE_BLAS_THREAD.__enter__)
    first(ONE_BLAS_THREAD.__exit__)
    during = second(threads)
    second(ONE_BLAS_THREAD.__exit__)
    assert (during, threads()) == ({1}, usual)
    with threadpool_limits(1):  # the program can still set its own
        assert threads() == {1}


def test_a_limit_that_each_thread_has_of_its_own_is_lifted_by_each(others, monkeypatch):
    class Library(threading.local):
        num_threads = 4

    library = Library()
    monkeypatch.setattr(blas, "_libraries", lambda: SimpleNamespace(lib_controllers=[library]))
    monkeypatch.setattr(blas, "_set_threads", lambda own, n: setattr(own, "num_threads", n))
    for step, expected in (ONE_BLAS_THREAD.__enter__, 1), (ONE_BLAS_THREAD.__exit__, 4):
        for other in others:
            other(step)
            assert other(lambda: library.num_threads) == expected


def threads_within_and_after():
    with ONE_BLAS_THREAD:
        within = threads()
    return within, threads()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_is_free_of_another_threads_limit(usual, others):
    others[0](ONE_BLAS_THREAD.__enter__)
    try:
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert pool.apply_async(threads_within_and_after).get(60) == ({1}, usual)
    finally:
        others[0](ONE_BLAS_THREAD.__exit__)


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
def test_too_little_memory_for_the_buffers_is_an_error_and_not_the_end():
    script = """
import numpy as np, psutil, resource, cvxpy_nonsym as nonsym
cone = nonsym.SemidefiniteCone(20)
trace = np.eye(20)[np.tril_indices(20)]
problem = nonsym.Problem([1.0], -trace[:, None], np.cos(np.arange(cone.rows)), [cone])
size, (_, most) = psutil.Process().memory_info().vms, resource.getrlimit(resource.RLIMIT_AS)
for mebibytes in 15, 50, 400:
    resource.setrlimit(resource.RLIMIT_AS, (size + (mebibytes << 20), most))
    try:
        print(nonsym.solve(problem).status)
    except MemoryError as error:
        print(error)
"""
    lines = subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()
    assert lines[0].startswith("the BLAS needs a buffer") and lines[2] == "optimal"
