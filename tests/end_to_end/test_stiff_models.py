"""Feasible, bounded models with condition numbers up to 1e12, each against a closed form."""

import contextlib

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy import linalg, special

import cvxpy_nonsym  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def solved(problem):
    problem.solve(solver="NONSYM")
    return problem.solver_stats.extra_stats


def assert_right_or_undecided(problem, value):
    """A plain status promises six digits, and an inaccurate optimum four."""
    with contextlib.suppress(cp.SolverError):
        status = solved(problem).status
        assert status not in ("infeasible", "unbounded")
        if status.startswith("optimal"):
            assert problem.value == pytest.approx(value, rel=1e-6 if status == "optimal" else 1e-4)


@pytest.mark.parametrize("stiffness", [1e6, 1e8, 1e10, 1e11])
@pytest.mark.parametrize("count", [2, 7])
def test_a_chain_with_a_stiff_spring_is_not_unbounded(count, stiffness):
    k, x = np.r_[np.ones(count - 1), stiffness], cp.Variable(count)
    D = np.eye(count) - np.eye(count, k=-1)
    energy = cp.quad_form(x, cp.psd_wrap(D.T * k @ D)) / 2 - x[-1]
    problem = cp.Problem(cp.Minimize(energy), [x >= 0])
    if stiffness * count**2 > 1e12:  # the terms of the energy then round away five digits
        with pytest.raises(cp.SolverError, match="lost in the rounding"):
            solved(problem)
    else:
        assert solved(problem).status.startswith("optimal")
        assert problem.value == pytest.approx(-(1 / k).sum() / 2, rel=1e-4)


@pytest.mark.parametrize("points", [100, 300, 600])
def test_a_finely_divided_beam_is_not_infeasible(points):
    D = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(points, points)).tocsc()
    D *= (points + 1) ** 2
    sag, load = cp.Variable(points), cp.Variable(points)
    problem = cp.Problem(cp.Minimize(cp.mean(sag)), [D @ D @ sag == load, load >= 1, load <= 3])
    assert solved(problem).status.startswith("optimal")
    least = sp.linalg.spsolve(D, sp.linalg.spsolve(D, np.ones(points)))
    assert problem.value == pytest.approx(least.mean(), rel=1e-5)


@pytest.mark.parametrize("size", [30, 250])
def test_a_square_system_takes_one_run_and_no_iteration(size):
    rng, x = np.random.default_rng(size), cp.Variable(size)
    M, y = rng.normal(size=(size, size)), rng.normal(size=size)
    result = solved(cp.Problem(cp.Minimize(0), [M @ x == y]))
    assert [attempt[1:3] for attempt in result.attempts] == [("optimal", 0)]
    assert x.value == pytest.approx(np.linalg.solve(M, y), rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("taps", [16, 48, 200, 1000])
def test_the_sine_of_the_highest_frequency_is_no_constraint(taps):
    (wanted, guess), x = np.random.default_rng(taps).normal(size=(2, taps)), cp.Variable(taps)
    given, spectrum = [1, 2, taps // 2], np.fft.rfft(guess)
    spectrum[given] = np.fft.rfft(wanted)[given]
    transform = np.exp(-2j * np.pi * np.outer(given, range(taps)) / taps)
    problem = cp.Problem(cp.Minimize(cp.norm(x - guess)), [transform @ x == spectrum[given]])
    assert solved(problem).status == "optimal"
    assert x.value == pytest.approx(np.fft.irfft(spectrum), abs=1e-4)


@pytest.mark.parametrize("periods", [60, 100, 130, 170, 220])
def test_long_growth_is_right_or_undecided(periods):
    rates = np.random.default_rng(periods).uniform(1.1, 1.25, (periods, 3))
    held = cp.Variable((periods, 3), nonneg=True)
    worth = cp.sum(cp.multiply(rates, held), axis=1)
    rows = [cp.sum(held[0]) <= 1, cp.sum(held[1:], axis=1) <= worth[:-1]]
    assert_right_or_undecided(cp.Problem(cp.Maximize(worth[-1]), rows), rates.max(axis=1).prod())


@pytest.mark.parametrize("root", [3, 30, 300, 3000])
def test_a_minimum_that_its_terms_may_drown_is_right_or_undecided(root):
    square, moments = np.poly([root, root + 1]), cp.Variable(5)
    cost = np.convolve(square, square)[::-1] @ moments + 2
    hankel = cp.bmat([[moments[i + j] for j in range(3)] for i in range(3)])
    assert_right_or_undecided(cp.Problem(cp.Minimize(cost), [moments[0] == 1, hankel >> 0]), 2)


@pytest.mark.parametrize("side", [4, 12, 20])
def test_matrix_frac_has_its_value_at_a_singular_optimum(side):
    shift, S = np.random.default_rng(side).normal(size=side), cp.Variable((side, side), PSD=True)
    problem = cp.Problem(cp.Minimize(cp.matrix_frac(shift, S)), [cp.trace(S) <= 2])
    assert solved(problem).status == "optimal"
    assert problem.value == pytest.approx(shift @ shift / 2, rel=1e-6)


@pytest.mark.parametrize("coldness", [10, 20, 28])
@pytest.mark.parametrize("hermitian", [False, True])
def test_a_nearly_singular_parameter_may_be_the_reference_state(hermitian, coldness):
    real, imaginary = np.random.default_rng(coldness).normal(size=(2, 2, 4, 4))
    M, K = real + 1j * imaginary if hermitian else real
    basis, logs = np.linalg.qr(M)[0], special.log_softmax(np.linspace(0, -coldness, 4))
    kind, K = {"hermitian" if hermitian else "symmetric": True}, K + K.conj().T
    cold, state = basis * np.exp(logs) @ basis.conj().T, cp.Variable((4, 4), **kind)
    reference = cp.Parameter((4, 4), **kind, value=(cold + cold.conj().T) / 2)
    energy = cp.real(cp.trace(K @ state)) if hermitian else cp.trace(K @ state)
    problem = cp.Problem(
        cp.Minimize(cp.quantum_rel_entr(state, reference) + energy), [cp.trace(state) == 1]
    )
    result = solved(problem)
    assert result.status == "optimal" and result.iterations < 30
    free_energy = -special.logsumexp(np.linalg.eigvalsh(basis * logs @ basis.conj().T - K))
    assert problem.value == pytest.approx(free_energy, abs=1e-5)


@pytest.mark.parametrize(("side", "nulls"), [(3, 1), (8, 5), (25, 4)])
@pytest.mark.parametrize("hermitian", [False, True])
def test_exact_nulls_confine_a_matrix_to_a_face(hermitian, side, nulls):
    real, imaginary = np.random.default_rng(side).normal(size=(2, nulls + 1, side))
    wanted, *others = real + 1j * imaginary if hermitian else real
    X = cp.Variable((side, side), **{"hermitian" if hermitian else "symmetric": True})
    gain = cp.real if hermitian else lambda power: power
    rows = [gain(g.conj() @ X @ g) <= 0 for g in others]
    objective = cp.Maximize(gain(wanted.conj() @ X @ wanted))
    problem = cp.Problem(objective, [X >> 0, gain(cp.trace(X)) <= 1, *rows])
    assert solved(problem).status == "optimal"
    best = np.linalg.norm(wanted.conj() @ linalg.null_space(np.conj(others))) ** 2
    assert problem.value == pytest.approx(best, rel=1e-7)


def test_a_chain_of_zeros_on_a_diagonal_is_followed_to_its_conflict():
    X = cp.Variable((4, 4), PSD=True)
    rows = [X[0, 0] == 0, X[1, 1] + 2 * X[0, 2] == 0, X[2, 2] + X[1, 3] == 0, X[2, 3] == 1]
    assert solved(cp.Problem(cp.Minimize(0), rows)).status == "infeasible"


def test_an_empty_diagonal_entry_of_a_matrix_inequality_empties_its_row():
    x, y = cp.Variable(), cp.Variable()
    problem = cp.Problem(cp.Maximize(x - y), [cp.bmat([[0, x, 0], [x, y, 1], [0, 1, 2]]) >> 0])
    assert solved(problem).status == "optimal"
    assert problem.value == pytest.approx(-0.5, abs=1e-7)


def test_growth_like_a_logarithm_is_named_without_a_long_search():
    level, supply, seen = cp.Variable(), cp.Variable(2), []
    problem = cp.Problem(cp.Maximize(level), [cp.exp(level + np.array([0, 1.5])) <= supply])
    with pytest.raises(cp.SolverError, match="without limit"):
        problem.solve(solver="NONSYM", callback=seen.append)
    assert seen[-1].iteration < 100
