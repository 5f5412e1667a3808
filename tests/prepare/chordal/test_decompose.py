import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import cvxpy_nonsym as nonsym
from benchmarks.banded import banded_inequality, error_of, measure
from cvxpy_nonsym.cones.second_order import SecondOrderBatch
from cvxpy_nonsym.cones.semidefinite import SemidefiniteBatch
from cvxpy_nonsym.linalg import memory
from cvxpy_nonsym.prepare.chordal.decompose import decompose
from cvxpy_nonsym.prepare.pipeline import prepare

SIDE = 60


def ring(seed, side=SIDE, *, phases=False):
    """A graph whose pattern is not chordal, with its vertices shuffled."""
    rng, C = np.random.default_rng(seed), np.zeros((side, side), complex if phases else float)
    i, name = np.repeat(np.arange(side), 2), rng.permutation(side)
    weights = rng.normal(size=i.size) * (np.exp(6j * rng.random(i.size)) if phases else 1)
    C[name[i], name[(i + rng.integers(1, 4, i.size)) % side]] = weights
    return C + C.conj().T


def sides(problem, **settings):
    cones = decompose(problem, nonsym.Settings(**settings))[0].cones
    return [c.side for c in cones if isinstance(c, nonsym.SemidefiniteCone) for _ in range(c.count)]


def assert_semidefinite(problem, vector):
    row = 0
    for cone in problem.cones:
        own = vector[row : (row := row + cone.rows)]
        if isinstance(cone, nonsym.SemidefiniteCone):
            spectra = np.linalg.eigvalsh(SemidefiniteBatch(cone.side, cone.count).matrices(own))
            assert spectra.min() >= -1e-13 * spectra.max()


def solved(objective, constraints, status="optimal", **settings):
    """The value, once the model was split and the whole answer proves the status."""
    model = cp.Problem(objective, constraints)
    problem = nonsym.from_cvxpy(model)
    assert max(sides(problem)) < SIDE / 2
    result = nonsym.solve(problem, **settings)
    assert result.status == status
    A, b, x, s, z = problem.A, problem.b, result.x, result.s, result.z
    sign = -1 if problem.maximize else 1
    if status == "infeasible":
        assert b @ z == pytest.approx(-1)
        assert_allclose(A.T @ z, 0, atol=1e-7)
        assert_semidefinite(problem, z)
    elif status == "unbounded":
        assert sign * problem.q @ x == pytest.approx(-1)
        assert_allclose(A @ x + s, 0, atol=1e-7)
        assert_semidefinite(problem, s)
    else:
        gradient = problem.q if problem.P is None else problem.q + problem.P @ x
        assert_allclose(A @ x + s, b, atol=1e-6)
        assert_allclose(A.T @ z + sign * gradient, 0, atol=1e-6)
        assert abs(s @ z) < 1e-6 * (1 + abs(result.objective))
        assert_semidefinite(problem, s)
        assert_semidefinite(problem, z)
    return result.objective


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("hermitian", [False, True])
def test_the_least_eigenvalue_is_found_in_both_directions(seed, hermitian):
    C, t = ring(seed, phases=hermitian), cp.Variable()
    least = pytest.approx(np.linalg.eigvalsh(C)[0], rel=1e-7)
    assert solved(cp.Maximize(t), [C - t * np.eye(SIDE) >> 0]) == least
    X = cp.Variable((SIDE, SIDE), hermitian=hermitian, symmetric=not hermitian)
    cost = cp.real(cp.trace(C @ X)) if hermitian else cp.trace(C @ X)
    assert solved(cp.Minimize(cost), [X >> 0, cp.trace(X) == 1]) == least


@pytest.mark.parametrize("attributes", [{"PSD": True}, {}])
def test_cvxpy_gets_the_whole_symmetric_matrix(attributes):
    """Ones along a path leave only the matrix of ones."""
    X, k = cp.Variable((SIDE, SIDE), **attributes), np.arange(SIDE - 1)
    constraints = [cp.diag(X) == 1] + ([] if attributes else [X >> 0])
    cost = cp.sum(X[k, k + 1] + X[k + 1, k])
    solved(cp.Maximize(cost), constraints)
    cp.Problem(cp.Maximize(cost), constraints).solve(solver="NONSYM")
    assert_allclose(
        np.triu(X.value, 2) + np.tril(X.value, -2),
        abs(np.subtract.outer(*2 * [np.arange(SIDE)])) > 1,
        atol=1e-4,
    )


def test_the_lovasz_number_of_an_odd_cycle():
    n = SIDE + 1
    X, k = cp.Variable((n + 1, n + 1), PSD=True), np.arange(n)
    rows = [X[n, n] == 1, cp.diag(X)[:n] == X[n, :n], X[k, (k + 1) % n] == 0]
    theta = n * np.cos(np.pi / n) / (1 + np.cos(np.pi / n))
    assert solved(cp.Maximize(cp.sum(X[n, :n])), rows) == pytest.approx(theta, rel=1e-7)


def test_an_arrow_has_its_closed_form():
    """The least sum(v^2 / d) with sum(d) = 1."""
    v, d, t = np.linspace(0.01, 0.05, SIDE)[:, None], cp.Variable(SIDE), cp.Variable((1, 1))
    rows = [cp.bmat([[cp.diag(d), v], [v.T, t]]) >> 0, cp.sum(d) == 1]
    assert solved(cp.Minimize(t), rows) == pytest.approx(v.sum() ** 2, rel=1e-7)


@pytest.mark.parametrize("presolve", [True, False])
def test_blocks_of_every_kind_share_a_problem_with_other_cones(presolve):
    C, y, small = ring(0), cp.Variable(SIDE), cp.Variable((3, 3), PSD=True)
    X, Y = cp.Variable((SIDE, SIDE), PSD=True), cp.Variable((SIDE, SIDE), symmetric=True)
    cost = cp.trace(C @ X) + cp.trace(ring(1) @ Y) + cp.sum_squares(y) + cp.exp(X[0, 9])
    rows = [
        cp.diag(y) + ring(2) >> 0, Y + y[0] * np.ones((SIDE, SIDE)) / 9 >> 0, cp.diag(X) == 1,
        cp.diag(Y) <= 1, cp.norm(X[1, :4]) <= 1.2, small[0, 1] == y[1], cp.trace(small) <= 9,
    ]  # fmt: skip
    solved(cp.Minimize(cost + cp.square(Y[3, 30])), rows, presolve_enable=presolve)


def test_a_variable_in_two_entries_frees_them_only_if_the_matrix_is_hermitian():
    """Of [R -I; I R], one entry has a constant that its mirror image lacks."""
    half = SIDE // 2
    R, shift = cp.Variable((half, half), symmetric=True), np.zeros((half, half))
    shift[0, 9] = shift[9, 0] = 1.5
    block = cp.bmat([[R, 0 * shift], [0 * shift, R + shift]])
    problem = cp.Problem(cp.Minimize(cp.trace(R)), [block >> 0])
    assert problem.solve(solver="NONSYM") == pytest.approx(1.5, rel=1e-7)


def test_certificates_are_whole_in_both_directions():
    C, y, X = ring(3), cp.Variable(SIDE), cp.Variable((SIDE, SIDE), PSD=True)
    spectrum, t = np.linalg.eigvalsh(C), cp.Variable()
    rows = [cp.diag(y) + C >> 0, y <= -0.9 * spectrum[0]]
    solved(cp.Minimize(cp.sum(y)), rows, "infeasible")
    rows = [cp.trace(X) == 1, cp.trace(C @ X) <= 1.1 * spectrum[0]]
    solved(cp.Minimize(X[0, 0]), rows, "infeasible")
    rows = [cp.diag(y + 1) + t * C >> 0, y <= -1.1 * spectrum[0] * t]
    solved(cp.Maximize(t), rows, "unbounded")
    solved(cp.Minimize(cp.trace(C @ X) + cp.trace(X)), [X[0, 0] == X[1, 1] + 1], "unbounded")


@pytest.mark.parametrize(
    "algorithm", ["badenbroek_dahl", "myklebust_tuncel", "ohara_tsuchiya", "schurr_oleary_tits"]
)
def test_the_papers_algorithms_solve_a_split_problem(algorithm):
    """Disjoint edges and one path of two: the largest eigenvalue is sqrt(2)."""
    C, t = np.zeros((SIDE, SIDE)), cp.Variable()
    C[[0, 1, 4], [1, 2, 5]] = 1
    rows = [t * np.diag(np.arange(SIDE) < 6) + np.diag(np.arange(SIDE) >= 6) - C - C.T >> 0]
    assert solved(cp.Minimize(t), rows, algorithm=algorithm) == pytest.approx(2**0.5, rel=1e-6)


def test_a_warm_start_saves_iterations_and_survives_a_change_of_pattern():
    bands, warm = np.random.default_rng(0).normal(size=(3, SIDE)), nonsym.WarmStart()
    iterations = []
    for changed in bands, bands * [[1.01], [1], [1]], bands * [[1], [1], [0]]:
        result = nonsym.solve(banded_inequality(changed), warm_start=warm)
        assert error_of(result, changed) < 1e-7
        iterations.append(result.iterations)
    assert iterations[1] < iterations[0]


def test_explain_names_the_constraints_that_conflict_in_a_split_block():
    X = cp.Variable((SIDE, SIDE), symmetric=True)
    conflict, harmless = [X >> 0, cp.diag(X) == 1, X[0, 40] == 2], X[5, 6] >= 0.1
    problem = cp.Problem(cp.Minimize(X[1, 2]), [harmless, *conflict])
    assert max(sides(nonsym.from_cvxpy(problem))) == 2
    assert {c.id for c in nonsym.explain(problem).constraints} == {c.id for c in conflict}


def test_a_block_stays_whole_if_it_is_dense_or_small_or_fills_in_or_on_request():
    rng = np.random.default_rng(0)
    assert sides(banded_inequality(rng.normal(size=(SIDE - 1, SIDE)))) == [SIDE]
    assert sides(banded_inequality(rng.normal(size=(1, 15)))) == [15]
    scattered = rng.normal(size=(SIDE - 1, SIDE)) * (rng.random((SIDE - 1, SIDE)) < 0.2)
    assert sides(banded_inequality(scattered)) == [SIDE]
    tridiagonal = banded_inequality(rng.normal(size=(1, SIDE)))
    assert sides(tridiagonal) == [2] * (SIDE - 1)
    assert sides(tridiagonal, chordal_decomposition_enable=False) == [SIDE]


def test_the_attempt_without_presolve_splits_only_what_is_slow_whole():
    def batch(side):
        problem = banded_inequality(np.ones((1, side)))
        return prepare(problem, nonsym.Settings(), presolved=False).model.cones.parts[0][0]

    assert batch(SIDE).count == 1
    assert isinstance(batch(800), SecondOrderBatch)


def test_a_long_band_takes_a_few_vectors_of_memory():
    bands = np.random.default_rng(1).normal(size=(3, 801))
    problem = banded_inequality(bands)
    tracemalloc.start()
    try:
        result, (_, peak) = nonsym.solve(problem), tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert error_of(result, bands) < 1e-7
    assert peak < 10 * problem.b.nbytes


def test_a_block_whose_completion_cannot_fit_is_refused_with_both_figures(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 0.1 * 2**30)
    cone = nonsym.SemidefiniteCone(2501)
    problem = nonsym.Problem([1], sp.csc_array((cone.rows, 1)), np.zeros(cone.rows), [cone])
    with pytest.raises(MemoryError, match=r"side 2501 needs 215 MiB, and 102 MiB are available"):
        nonsym.solve(problem)


def test_the_benchmark_reports_a_checked_answer():
    _, status, error, *_ = measure(side=50, width=2)
    assert status == "optimal"
    assert float(error) < 1e-7
