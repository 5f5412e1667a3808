import cvxpy as cp
import numpy as np
import pytest

import cvxpy_nonsym as nonsym

pytestmark = pytest.mark.filterwarnings("error::cvxpy_nonsym.DataWarning")
ELECTRON_VOLT = 1.602e-19


def test_a_warning_names_the_constraint_and_its_entries():
    x = cp.Variable((2, 2), nonneg=True)
    units = np.array([[1, 1], [ELECTRON_VOLT, 1]])
    budget = (cp.multiply(units, x) <= 3 * units).set_label("energy")
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [cp.norm(x, "fro") <= 50, budget])
    with pytest.warns(
        nonsym.DataWarning, match=r"In constraints\[1\] \(energy\) at \[1, 0\], "
    ) as heard:
        assert problem.solve(solver="NONSYM") == pytest.approx(12)
    assert len(heard) == 1 and heard[0].filename == __file__


def test_a_row_in_tiny_units_that_does_not_bind_gives_no_warning():
    x = cp.Variable(nonneg=True)
    problem = cp.Problem(cp.Maximize(x), [ELECTRON_VOLT * x <= 7 * ELECTRON_VOLT, x <= 2])
    assert problem.solve(solver="NONSYM") == 2


def test_the_noise_in_cvxpys_own_rows_gives_no_warning():
    rng, d = np.random.default_rng(0), cp.Variable(4)
    frame = np.linalg.qr(rng.normal(size=(4, 4)))[0]
    matrix = frame @ cp.diag(d / 3) @ frame.T
    problem = cp.Problem(cp.Minimize(cp.lambda_max(matrix)), [cp.sum(d) == 12])
    assert problem.solve(solver="NONSYM") == pytest.approx(1)
    assert problem.solver_stats.extra_stats.warnings


def test_a_batch_warns_once_and_names_its_members():
    x, row = cp.Variable(3), cp.Parameter(3)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - [1, 2, 3])), [x <= 5, row @ x == 0])
    rows = np.tile([1.1, -0.7, 0.9], (8, 1))
    rows[[2, 5]] *= 1e-13
    with pytest.warns(nonsym.DataWarning, match=r"constraints\[1\], for members 2 and 5") as heard:
        batch = nonsym.solve_batch(problem, {row: rows})
    assert len(heard) == 1
    assert batch.value == pytest.approx(np.where(rows[:, 0] < 1, 0, 2.4**2 / 2.51))


def test_a_batch_reads_a_rounded_table_as_a_solve_does():
    rng, x, table = np.random.default_rng(0), cp.Variable(6), cp.Parameter((4, 7))
    parts = np.concatenate([np.ones((8, 1, 6)), rng.dirichlet(np.ones(3), (8, 6)).mT], axis=1)
    tables = np.concatenate([parts, parts.mean(axis=2, keepdims=True)], axis=2)
    rows = [table[:, :-1] @ x == table[:, -1]]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - np.arange(6))), rows)
    with pytest.warns(nonsym.DataWarning, match="taken to agree"):
        rounded = nonsym.solve_batch(problem, {table: tables.astype(np.float32)})
    assert rounded.value == pytest.approx(
        nonsym.solve_batch(problem, {table: tables}).value, rel=1e-5
    )
