"""Limits, callbacks, Ctrl-C and the caller's own HiGHS, while the master is at work."""

import _thread
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import highspy
import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.integers.outer.highs import OPTIONS
from tests.integers.plans import lot_sizing, market_split, roster


@pytest.fixture(scope="module")
def endless():
    return nonsym.from_cvxpy(market_split(6))


def assert_highs_stops():
    for thread in threading.enumerate():
        if thread.name.startswith("NONSYM"):
            thread.join(20)
            assert not thread.is_alive()


@pytest.mark.usefixtures("master_first")
@pytest.mark.parametrize(
    ("limit", "reason"),
    [
        ({"mip_max_nodes": 300}, "mip_max_nodes=300"),
        ({"time_limit": 0.5}, "time_limit=0.5"),
        ({"callback": lambda state: state.nodes > 200}, "callback"),
    ],
)
def test_a_limit_stops_the_master_with_our_own_point(endless, limit, reason):
    result = nonsym.solve(endless, **limit)
    assert result.status == "user_limit" and reason in result.message and result.linear_masters
    assert endless.A @ result.x + result.s == pytest.approx(endless.b, abs=1e-9)
    assert result.bound <= result.objective and result.nodes <= limit.get("mip_max_nodes", 1e9)
    assert_highs_stops()


@pytest.mark.usefixtures("master_first")
def test_ctrl_c_stops_the_master(endless):
    def press_later(state):
        if state.nodes > 100 and not timer.ident:
            timer.start()

    timer = threading.Timer(0.02, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt):
        nonsym.solve(endless, callback=press_later, time_limit=60)
    assert_highs_stops()


def test_the_callback_runs_in_the_callers_thread_and_the_log_names_highs(capfd):
    threads, problem = set(), nonsym.from_cvxpy(lot_sizing(seed=1)[0])
    result = nonsym.solve(
        problem, verbose=True, callback=lambda _: threads.add(threading.get_ident())
    )
    log = capfd.readouterr().out
    assert threads == {threading.get_ident()}
    assert log.count("HiGHS takes") == result.linear_masters > 0 and "Running HiGHS" not in log
    assert sum(result.timings.values()) == pytest.approx(result.solve_time)


@pytest.mark.parametrize("plan", [lot_sizing, roster])
def test_the_same_input_gives_the_same_search_for_any_threads(plan):
    def summary(threads):
        result = nonsym.solve(problem, max_threads=threads)
        return result.linear_masters, result.nodes, result.bound, result.x.tolist()

    problem = nonsym.from_cvxpy(plan(seed=1)[0])
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(summary, [1, 2, 4])) == 3 * [summary(0)]


def test_highs_knows_each_option():
    highs = highspy.Highs()
    assert {highs.setOptionValue(*pair) for pair in OPTIONS.items()} == {highspy.HighsStatus.kOk}


def test_highs_is_imported_only_when_it_is_needed():
    script = """
import sys
sys.modules["highspy"] = None  # which makes its import fail
import cvxpy_nonsym
from tests.integers.plans import lot_sizing
lot_sizing(0, periods=2)[0].solve(solver="NONSYM")
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_callers_own_highs_keeps_its_threads():
    """HiGHS refuses to run with another number of threads than its pool was started with."""
    script = """
import cvxpy_nonsym
from tests.integers.plans import lot_sizing
for _ in range(2):
    problem, optimum = lot_sizing(1)
    problem.solve(solver="NONSYM")
    assert problem.solver_stats.extra_stats.linear_masters
    assert abs(problem.solve(solver="HIGHS", threads=3) - optimum) < 1
"""
    subprocess.run([sys.executable, "-c", script], check=True)
