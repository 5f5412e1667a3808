"""Limits, interrupts, threads, processes, repeatability and memory."""

import gc
import itertools
import multiprocessing
import signal
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.driver import progress
from tests.planted import plant
from tests.planted_cones import FAMILIES


def problem(seed=0):
    return plant(seed, kind="solution", families=list(FAMILIES), degenerate=bool(seed % 2)).problem


def bits(problem, **settings):
    result = nonsym.solve(problem, **settings)
    return result.status, result.iterations, np.r_[result.x, result.s, result.z].tobytes()


@pytest.mark.parametrize("limit", [0, 3])
def test_max_iter_is_exact(limit):
    result = nonsym.solve(problem(), max_iter=limit)
    assert (result.status, result.iterations) == ("user_limit", limit)
    assert "max_iter" in result.message and np.isfinite(result.x).all()


def test_a_time_limit_of_zero_allows_no_step():
    result = nonsym.solve(problem(), time_limit=0)
    assert (result.status, result.iterations) == ("user_limit", 0)
    assert "time_limit" in result.message


def test_the_first_iterate_past_the_time_limit_is_the_last(monkeypatch):
    """Each iteration takes 100 s, by a clock that the callback moves."""
    now = [0.0]
    monkeypatch.setattr(progress, "perf_counter", lambda: now[0])

    def advance(row):
        now[0] += 100

    result = nonsym.solve(problem(), time_limit=250, callback=advance)
    assert (result.status, result.iterations) == ("user_limit", 3)


def test_a_callback_can_stop_the_solve():
    result = nonsym.solve(problem(), callback=lambda row: row.iteration == 2)
    assert (result.status, result.iterations) == ("user_limit", 2)


def test_an_interrupt_ends_the_solve_at_once_and_spoils_nothing():
    memory, seen = nonsym.WarmStart(), []

    def interrupt(row):
        seen.append(row.iteration)
        if row.iteration == 2:
            signal.raise_signal(signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            nonsym.solve(problem(), warm_start=memory, callback=interrupt)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert seen == [0, 1, 2]
    assert bits(problem(), warm_start=memory) == bits(problem())


@pytest.mark.parametrize("seed", range(4))
def test_a_repeated_solve_gives_the_same_bits(seed):
    first, memory = bits(problem(seed)), nonsym.WarmStart()
    bits(problem(seed + 1))
    assert bits(problem(seed)) == first
    assert [bits(problem(seed), warm_start=memory) for _ in range(2)] == [first, first]


def test_threads_do_not_disturb_each_other():
    problems = 2 * [problem(seed) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(bits, problems))
    assert together == list(map(bits, problems))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="cannot fork")
def test_forked_processes_give_the_parents_bits():
    problems = [problem(seed) for seed in range(4)]
    expected = list(map(bits, problems))
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert [pool.apply_async(nonsym.solve, (p,)).get(60).x.tobytes() for p in problems] == [
            data[: 8 * p.q.size] for p, (_, _, data) in zip(problems, expected, strict=True)
        ]


@pytest.mark.parametrize("warm", [False, True])
def test_solves_leave_no_garbage_and_memory_does_not_grow(warm):
    problems = itertools.cycle([problem(0), problem(1)])
    memory = nonsym.WarmStart() if warm else None

    def garbage_and_memory_after(solves):
        for _ in range(solves):
            nonsym.solve(next(problems), warm_start=memory, max_iter=1)
        return gc.collect(), tracemalloc.get_traced_memory()[0]

    gc.disable()
    tracemalloc.start()
    try:
        _, before = garbage_and_memory_after(6)
        garbage, after = garbage_and_memory_after(10)
    finally:
        tracemalloc.stop()
        gc.enable()
    assert garbage == 0
    assert after - before < 20_000  # NumPy's caches of small blocks; one solve uses two megabytes
