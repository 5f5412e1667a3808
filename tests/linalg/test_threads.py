import multiprocessing
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import cvxpy_nonsym as nonsym
from benchmarks.families import generate
from cvxpy_nonsym.linalg.blas import ONE_BLAS_THREAD
from cvxpy_nonsym.linalg.ldl.analysis import analyse
from cvxpy_nonsym.linalg.threads import Limits, OutOfTime


def answer(problem, threads):
    result = nonsym.solve(problem, max_threads=threads)
    assert result.status == "optimal"
    return result.x.tobytes() + result.z.tobytes()


@pytest.mark.parametrize("family", ["logistic_sparse", "network_utility", "max_entropy"])
def test_any_number_of_threads_gives_the_same_bits(family):
    problem = generate(family, scale=0.3)
    assert len({answer(problem, threads) for threads in (1, 2, 3, 0)}) == 1


def test_solves_in_several_threads_share_the_pool():
    problem = generate("network_utility", scale=0.2)
    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(answer, 3 * [problem], 3 * [2])) == {answer(problem, 1)}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_still_solves():
    problem = generate("network_utility", scale=0.2)
    expected = answer(problem, 2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(answer, (problem, 2)).get(120) == expected


def test_a_deadline_is_seen_inside_an_ordering():
    size, rng = 60_000, np.random.default_rng(0)
    rows, columns = rng.integers(size, size=(2, 6 * size), dtype=np.intc)
    with Limits(1, 0.0), pytest.raises(OutOfTime):
        analyse(size, rows, columns, np.zeros(size, bool))


def test_the_blas_gets_its_threads_back_from_the_last_user():
    def threads():
        return {own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before = threads()
        with ONE_BLAS_THREAD:
            with ONE_BLAS_THREAD:
                assert threads() <= {1}
            assert threads() <= {1}
        assert threads() == before
