import time

import numpy as np

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.driver.progress import Progress
from cvxpy_nonsym.kkt.newton import NewtonSystem
from cvxpy_nonsym.kkt.weights import Blocks
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.report import live_log
from cvxpy_nonsym.settings import Settings


def verbose_progress():
    problem = nonsym.Problem([1], [[-1]], [0], [nonsym.NonnegativeCone(1)])
    return Progress(problem, Settings(verbose=True))


def test_the_system_is_named_once_and_before_the_table(capsys):
    progress = verbose_progress()
    progress.follow(system := NewtonSystem(Matrix.zeros(1, 1), Matrix.from_scipy([[-1]]), 0))
    for iteration in range(2):
        progress.record(nonsym.Iteration(iteration, *[1.0] * 10, {}))
        system.factor([Blocks(np.ones((1, 1, 1)))])
    firsts = [line.split()[0] for line in capsys.readouterr().out.splitlines() if " " in line]
    assert firsts[-5:] == ["magnitudes", "system", "iter", "0", "1"]


def test_a_silence_is_broken_only_while_the_solve_lasts(capsys, monkeypatch):
    monkeypatch.setattr(live_log, "LONGEST_SILENCE", 0.01)
    with verbose_progress().never_silent():
        deadline = time.monotonic() + 10
        while "still working" not in capsys.readouterr().out:
            assert time.monotonic() < deadline
            time.sleep(0.01)
    capsys.readouterr()
    time.sleep(0.05)
    assert not capsys.readouterr().out
