import itertools
import multiprocessing
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp

import cvxpy_nonsym as nonsym
from benchmarks.families import generate
from cvxpy_nonsym.cones.semidefinite import SemidefiniteBatch
from cvxpy_nonsym.kkt.schur._schur import Squares, apply_congruence
from cvxpy_nonsym.linalg import threads
from cvxpy_nonsym.linalg.ldl.analysis import analyse
from cvxpy_nonsym.linalg.threads import Limits, OutOfTime


def answer(problem, count):
    result = nonsym.solve(problem, max_threads=count)
    assert result.status == "optimal"
    return result.x.tobytes() + result.z.tobytes()


@pytest.mark.parametrize("family", ["logistic_sparse", "network_utility", "max_entropy"])
def test_any_number_of_threads_gives_the_same_bits(family):
    problem = generate(family, scale=0.3)
    assert len({answer(problem, count) for count in (1, 2, 3, 0, 2**31)}) == 1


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


def test_a_deadline_is_seen_inside_each_operation_on_a_large_block():
    batch = SemidefiniteBatch(400, 1)
    s, z = batch.central_point()
    scaling, out = batch.scaling(s, z), np.empty(s.size)
    operations = [
        lambda: batch.scaling(s, z),
        lambda: batch.centrality(s, z),
        lambda: batch.max_step(s, z, s, z, 1.0),
        lambda: scaling.correction(s, z, out),
        lambda: scaling.revise(s, z, 0.5, 0.1, 10, out),
        lambda: apply_congruence(scaling.weight.factors, s[None].copy(), False),
        lambda: Squares(scaling.weight.factors, scaling.weight.inverses),
    ]
    for operation in operations:
        with Limits(1, 0.0), pytest.raises(OutOfTime):
            operation()


def test_a_solver_that_was_stopped_within_a_dense_operation_can_solve_again(monkeypatch):
    side, count, rng = 70, 200, np.random.default_rng(0)
    trace = np.eye(side)[np.tril_indices(side)]
    A = sp.random_array((trace.size, count), density=0.3, rng=rng, data_sampler=rng.standard_normal)
    problem = nonsym.Problem(-A.T @ trace, A, trace, [nonsym.SemidefiniteCone(side)])
    solver, readings = nonsym.Solver(problem, time_limit=1e6), itertools.count()
    expected = solver.solve().objective
    with monkeypatch.context() as patch:
        patch.setattr(threads, "perf_counter", lambda: 1e300 * (next(readings) >= 3))
        assert solver.solve().status == "user_limit"
    assert solver.solve().objective == pytest.approx(expected, rel=1e-6)
