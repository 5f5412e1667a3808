import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.special import logsumexp

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.kkt import sparse_system

N = 30
REWARD = np.random.default_rng(0).normal(size=N)


def softmax_problem(reward, total=1.0):
    """max entropy + reward'x over sum(x) = total, with the variables [x | t]."""
    n = reward.size
    A, b = np.zeros((1 + 3 * n, 2 * n)), np.zeros(1 + 3 * n)
    A[0, :n], b[0], b[3::3] = 1, total, 1
    A[1::3, n:] = A[2::3, :n] = -np.eye(n)
    cones = [nonsym.ZeroCone(1), nonsym.ExponentialCone(n)]
    return nonsym.Problem(np.r_[reward, np.ones(n)], A, b, cones, maximize=True)


def optimum(reward, total=1.0):
    return total * (logsumexp(reward) - np.log(total))


def test_a_sweep_of_small_changes_takes_at_most_seven_tenths_of_the_iterations():
    memory, warm, cold = nonsym.WarmStart(), 0, 0
    for step in range(20):
        reward = REWARD * 1.01**step
        result = nonsym.solve(softmax_problem(reward), warm_start=memory)
        assert result.objective == pytest.approx(optimum(reward), rel=1e-7)
        warm += result.iterations
        cold += nonsym.solve(softmax_problem(reward)).iterations
    assert warm <= 0.7 * cold


def test_the_pattern_is_analysed_once_and_again_when_it_changes(monkeypatch):
    orderings, lay_out = [], sparse_system.lay_out
    monkeypatch.setattr(sparse_system, "lay_out", lambda o: orderings.append(o) or lay_out(o))
    memory = nonsym.WarmStart()
    for reward in REWARD, 2 * REWARD, -REWARD, REWARD[1:]:
        result = nonsym.solve(softmax_problem(reward), warm_start=memory)
        assert result.objective == pytest.approx(optimum(reward), rel=1e-7)
    assert len(orderings) == 2


@pytest.mark.parametrize("total", [1e-6, 1e-3, 0.5, 1e3, 1e6])
def test_the_answer_does_not_depend_on_a_distant_last_solution(total):
    memory = nonsym.WarmStart()
    nonsym.solve(softmax_problem(REWARD), warm_start=memory)
    result = nonsym.solve(softmax_problem(-REWARD, total), warm_start=memory)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum(-REWARD, total), rel=1e-6)


def test_a_sweep_may_pass_through_an_infeasible_problem():
    memory = nonsym.WarmStart()
    statuses = [
        nonsym.solve(softmax_problem(REWARD, total), warm_start=memory).status
        for total in (0.1, -0.01, 0.1)
    ]
    assert statuses == ["optimal", "infeasible", "optimal"]


def test_repeating_a_warm_solve_gives_the_same_bits():
    memory = nonsym.WarmStart()
    nonsym.solve(softmax_problem(REWARD), warm_start=memory)
    first, second = (nonsym.solve(softmax_problem(1.01 * REWARD), warm_start=memory) for _ in "12")
    assert first.history[0].mu < 1
    assert np.array_equal(first.x, second.x) and np.array_equal(first.z, second.z)


def test_threads_may_share_one():
    memory, rewards = nonsym.WarmStart(), [REWARD * 1.01**step for step in range(24)]
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(lambda r: nonsym.solve(softmax_problem(r), warm_start=memory), rewards)
    assert [r.objective for r in results] == pytest.approx(list(map(optimum, rewards)), rel=1e-7)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_starts_cold(duplicate):
    memory = nonsym.WarmStart()
    nonsym.solve(softmax_problem(REWARD), warm_start=memory)
    result = nonsym.solve(softmax_problem(1.01 * REWARD), warm_start=duplicate(memory))
    assert result.history[0].mu == pytest.approx(1)


def test_a_flag_in_place_of_the_object_is_refused():
    with pytest.raises(TypeError, match=r"WarmStart\(\)"):
        nonsym.solve(softmax_problem(REWARD), warm_start=True)
