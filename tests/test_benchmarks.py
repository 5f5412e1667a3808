import dataclasses
import os
import sys
import time

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

if sys.platform != "linux":
    pytest.skip("the benchmarks run on Linux", allow_module_level=True)

import cvxpy_nonsym as nonsym
from benchmarks import (
    batches,
    builds,
    check,
    exactness,
    factorisation,
    growth,
    integers,
    large,
    overhead,
    readers,
    report,
    runner,
    sweeps,
)
from benchmarks.__main__ import main
from benchmarks.families import FAMILIES, generate
from benchmarks.runner import Run
from cvxpy_nonsym.plugin.interface import Nonsym

CONES = [
    nonsym.ExponentialCone(2),
    nonsym.ZeroCone(2),
    nonsym.SecondOrderCone(4, 2),
    nonsym.PowerCone([0.2, 0.7]),
    nonsym.SemidefiniteCone(3, 2),
    nonsym.NonnegativeCone(3),
    nonsym.SecondOrderCone(2),
    nonsym.PowerCone(0.4),
]


def projection(cones, maximize=False):
    identity, sign = np.eye(sum(cone.rows for cone in cones)), -1 if maximize else 1
    q = np.random.default_rng(0).normal(size=len(identity))
    return nonsym.Problem(q, -identity, 0 * q, cones, sign * identity, maximize=maximize)


@pytest.mark.parametrize("solver", ["NONSYM", "CLARABEL"])
@pytest.mark.parametrize("maximize", [False, True])
def test_a_right_answer_passes_the_check_on_every_cone(solver, maximize):
    run = runner.run(projection(CONES, maximize), solver, limit=60)
    assert run.right, run
    assert run.iterations > 0 and run.seconds > 0 and run.megabytes >= 0


def test_an_answer_with_any_one_entry_wrong_fails_the_check():
    problem = projection(CONES)
    result = nonsym.solve(problem)
    for wrong in [*1e-3 * np.eye(result.x.size), np.nan]:
        assert not check.optimality_error(problem, result.x + wrong, result.z) <= check.TOLERANCE
        assert not check.optimality_error(problem, result.x, result.z + wrong) <= check.TOLERANCE


@pytest.mark.parametrize(
    ("cone", "dual", "boundary", "outward"),
    [
        (nonsym.ZeroCone(1), False, [0], [1]),
        (nonsym.NonnegativeCone(2), True, [3, 0], [0, -1]),
        (nonsym.SecondOrderCone(3), False, [5, 3, 4], [-1, 0, 0]),
        (nonsym.SemidefiniteCone(2), False, [1, 2 * 2**0.5, 4], [0, 1, 0]),
        (nonsym.ExponentialCone(), False, [2, 2, 2 * np.e], [1, 0, 0]),
        (nonsym.ExponentialCone(), True, [-1, -2, np.e], [0, 0, -1]),
        (nonsym.PowerCone(0.25), False, [16, 1, -2], [0, 0, -1]),
        (nonsym.PowerCone(0.25), True, [4, 0.75, 2], [0, 0, 1]),
    ],
)
def test_the_distance_to_a_cone_grows_from_its_boundary(cone, dual, boundary, outward):
    problem, boundary = projection([cone]), np.array(boundary, float)
    assert check.distance(problem, boundary, dual) < 1e-12
    assert 1e-4 < check.distance(problem, boundary + 1e-3 * np.array(outward), dual) < 2e-3


def test_infeasibility_is_right_only_with_a_certificate():
    problem = nonsym.Problem([1], [[1], [-1]], [0, -1], [nonsym.NonnegativeCone(2)])
    assert runner.run(problem, "NONSYM", limit=60).right
    for wrong in ([1, 1.01], [-1, -1], [0, 0], [np.nan, np.nan]):
        assert check.infeasibility_error(problem, np.array(wrong)) > check.TOLERANCE


@pytest.mark.parametrize(
    ("fault", "status"),
    [
        (lambda: time.sleep(60), "timeout"),
        (lambda: os._exit(1), "crash"),
        (lambda: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_solver_that_hangs_or_dies_costs_one_result(fault, status, monkeypatch):
    monkeypatch.setattr(Nonsym, "solve_via_data", lambda *_, **__: fault())
    run = runner.run(projection(CONES[:1]), "NONSYM", limit=0.1 if status == "timeout" else 60)
    assert (run.status, run.right) == (status, False)


def test_ratios_are_shifted_and_count_only_right_answers():
    def right(seconds):
        return Run("optimal", 0, seconds, 10, 0)

    wrong = dataclasses.replace(right(0.001), error=1e-3)
    runs = {
        "both": {"ours": right(0.01), "a": right(0.07), "b": right(0.03)},
        "one": {"ours": right(0.09), "a": right(0.79), "b": wrong},
        "not ours": {"ours": wrong, "a": right(1), "b": right(2)},
    }
    assert report.ratios(runs, "ours", ["a", "b"], "seconds") == pytest.approx([1 / 2, 1 / 8])
    assert "|bestpeer|2|0.250|1.000|1.000|0.500|" in report.summary(runs).replace(" ", "")
    assert report.slowdowns(list(runs.values()), "b") == pytest.approx([2, 3])


def test_every_family_is_solved_and_saved_results_report_the_same(tmp_path, capsys):
    saved, picture = str(tmp_path / "results.json"), tmp_path / "profile.png"
    main(["--scale", "0.02", "--solvers", "nonsym", "--save", saved])
    printed = capsys.readouterr().out
    assert f"{len(FAMILIES)} of {len(FAMILIES)}" in printed
    main(["--load", saved, "--plot", str(picture)])
    assert capsys.readouterr().out == printed
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_the_public_formats_are_read_with_their_known_optima(tmp_path):
    # The least t with [[t, 2], [2, t]] semidefinite and t >= 1.
    (tmp_path / "a.dat-s").write_text(
        '"a comment\n1\n2\n{2, -1}\n1.0\n0 1 1 2 -2\n0 2 1 1 1\n1 1 1 1 1\n1 1 2 2 1\n1 2 1 1 1\n'
    )
    A = sp.csc_array([[1.0, 1]])
    linear = {"A": A, "b": [3], "c": [1, 2], "lo": [0, -np.inf], "hi": [2, 1e20]}
    scipy.io.savemat(tmp_path / "b.mat", {"Problem": linear})
    quadratic = {"A": A, "P": sp.csc_array(np.eye(2)), "q": [0, 0], "l": [2], "u": [1e20]}
    scipy.io.savemat(tmp_path / "c.mat", quadratic)
    nonsym.write_cbf(readers.read(tmp_path / "b.mat"), tmp_path / "d.cbf.gz")
    (tmp_path / "notes.txt").touch()
    optima = [nonsym.solve(readers.read(file)).objective for file in readers.files_in(tmp_path)]
    assert optima == pytest.approx([2, 4, 1, 4], abs=1e-6)


def rows_printed(capsys):
    lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith("|")]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines[2:]]


def test_a_warm_sweep_reaches_the_cold_objectives_in_fewer_iterations(capsys):
    sweeps.main(["--steps", "3"])
    path, portfolio = rows_printed(capsys)
    for _, cold, warm, *_, apart in (path, portfolio):
        assert int(warm) < int(cold) and float(apart) < 1e-6


def test_a_build_is_timed_against_the_saved_times_of_another(tmp_path, capsys):
    saved, quick = str(tmp_path / "times.json"), ["--scale", "0.01", "--repeats", "1"]
    builds.main([*quick, "--save", saved, "--against", saved])
    assert capsys.readouterr().out.split()[1::2] == (len(FAMILIES) + 1) * ["1.0000"]


def test_an_integer_model_is_proved_and_agrees_with_any_peer(capsys):
    integers.main(["facilities"])
    ((name, ours, _, _, apart),) = rows_printed(capsys)
    assert name == "facilities" and ours.endswith("nodes") and float(apart or 0) < 1e-3


def test_a_batch_is_timed_beside_loops_and_is_exact(capsys):
    batches.main(["--members", "8", "--samples", "4"])
    name, _, soft_error, _, sparse_error = rows_printed(capsys)[0]
    assert name == "`solve_batch`" and max(float(soft_error), float(sparse_error)) < 1e-12


def test_the_real_sized_models_are_reported_as_exact_only_with_the_finish(capsys):
    for solver, expected in ("NONSYM", "yes"), ("NONSYM_UNPOLISHED", "no"):
        exactness.main(["--scale", "0.04", "--solvers", solver])
        assert [(row[2], row[3][-2:]) for row in rows_printed(capsys)] == 5 * [(expected, "MB")]


def test_the_other_benchmarks_measure_what_they_list(capsys):
    overhead.main(["--solves", "2", "--repeats", "1", "--scale", "0.01"])
    assert [float(row[1]) > 0 for row in rows_printed(capsys)] == 4 * [True]
    assert float(growth.growth("max_entropy", [0.02, 0.04])[3]) > 0
    large.main(["--sizes", "40", "--solvers", "NONSYM_DIRECT"])
    assert [row[2].endswith("MB") for row in rows_printed(capsys)] == 5 * [True]


@pytest.mark.parametrize("name", ["NONSYM", "qdldl", "SuperLU"])
def test_the_compared_factorisations_solve_the_newton_matrix(name):
    K = factorisation.newton_matrix(generate("logistic_dense", scale=0.01))
    K.setdiag(K.diagonal() + np.sign(K.diagonal()))  # as it stands, qdldl may meet a zero pivot
    b, factored = K @ np.ones(K.shape[0]), factorisation.LIBRARIES[name](K)
    factored.factor()
    x = factored.solve(b)
    assert factorisation.backward_error(K, x + factored.solve(b - K @ x), b) < 1e-8
    assert factored.entries() >= sp.tril(K).nnz
