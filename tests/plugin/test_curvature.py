import pickle
import sys

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import orth

import cvxpy_nonsym as nonsym


def entropy(total=1):
    x = cp.Variable(4)
    return cp.Problem(cp.Maximize(cp.sum(cp.entr(x))), [cp.sum(x) == total, np.arange(4) @ x <= 1])


@pytest.fixture(scope="module")
def measured():
    return nonsym.curvature(entropy())


def test_the_prediction_is_within_a_factor_two_of_the_count_of_a_solve(measured):
    problem = entropy()
    problem.solve(solver="NONSYM", algorithm="ohara_tsuchiya")
    counted = sum(row.mu > 1e-8 for row in problem.solver_stats.extra_stats.history)
    assert counted / 2 <= measured.iterations() <= counted
    assert measured.iterations(beta=1 / 100) == pytest.approx(10 * measured.integral)
    assert measured.t[[0, -1]] == pytest.approx([1, 1e8], rel=1e-3)
    assert (measured.curvature <= 2 * measured.degree / measured.t**2).all()


def test_an_infeasible_problem_has_a_path_too_in_either_form():
    native = nonsym.curvature(nonsym.from_cvxpy(entropy(-1)), final_mu=1e-3)
    assert native.integral == nonsym.curvature(entropy(-1), final_mu=1e-3).integral > 0


def test_the_plot_adds_up_to_the_prediction(measured):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("Agg")
    figure = measured.plot()
    (mu, per_decade), (_, so_far) = (axes.lines[0].get_data() for axes in figure.axes)
    pyplot.close(figure)
    assert so_far[-1] == pytest.approx(measured.iterations())
    assert np.trapezoid(per_decade, -np.log10(mu)) == pytest.approx(so_far[-1])


def test_errors_name_their_cause(measured, monkeypatch):
    with pytest.raises(TypeError, match="not str"):
        nonsym.curvature("problem")
    with pytest.raises(ValueError, match="final_mu must be above 0"):
        nonsym.curvature(entropy(), final_mu=0)
    with pytest.raises(ValueError, match="beta must be above 0"):
        measured.iterations(beta=2)
    with pytest.raises(TypeError, match="embedded must be True or False"):
        nonsym.curvature(entropy(), embedded="no")
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    monkeypatch.delitem(sys.modules, "cvxpy_nonsym.plots.curvature", raising=False)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        measured.plot()


def linear_program(scale=1.0):
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(9, 4)), rng.random(9)
    return nonsym.Problem(-scale * A.T @ rng.random(9), A, b, [nonsym.NonnegativeCone(9)])


def central_slacks(problem, ts):
    """By damped Newton steps on t q'x - sum(log(b - Ax))."""
    A, x = problem.A.toarray(), np.zeros(problem.q.size)
    for t in ts:
        for _ in range(200):
            scaled = A / (problem.b - A @ x)[:, None]
            step = -np.linalg.solve(scaled.T @ scaled, t * problem.q + scaled.sum(axis=0))
            x += step / (1 + (decrement := np.linalg.norm(scaled @ step)))
            if decrement < 1e-9:
                break
        yield problem.b - A @ x


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_a_linear_programs_own_curvatures_are_eq_54_and_obey_theorem_6_4(scale):
    problem = linear_program(scale)
    own = nonsym.curvature(problem, embedded=False, final_mu=1e-5 * scale)
    assert own.t[0] <= 1 and own.t[-1] == pytest.approx(1e5 / scale) and own.degree == 9
    whole = nonsym.curvature(problem, embedded=False)
    np.testing.assert_allclose(np.hypot(whole.primal, whole.dual) / 2, whole.primal_dual, rtol=1e-5)
    expected = []
    for s in central_slacks(problem, own.t):
        basis = orth(problem.A.toarray() / s[:, None])
        Q = np.eye(9) - basis @ basis.T  # their x is our s, whose directions are A's columns
        along, across = Q.sum(axis=1), 1 - Q.sum(axis=1)
        terms = 2 * Q @ across**2, 2 * (along**2 - Q @ along**2), along * across
        expected.append(np.linalg.norm(terms, axis=1))
    found = own.t**2 * np.array([own.primal, own.dual, own.primal_dual])
    np.testing.assert_allclose(found.T, expected, rtol=1e-4, atol=1e-8)


def test_the_curvatures_of_a_disc_are_second_derivatives_of_its_known_path():
    """Minimise x[0] with |x| <= 1: s = (1, -r, 0), where 2r / (1 - r^2) = t."""
    A, cones = -np.eye(3)[:, 1:], [nonsym.SecondOrderCone(3)]
    own = nonsym.curvature(nonsym.Problem([1, 0], A, [1, 0, 0], cones), embedded=False)
    t, root = own.t, np.sqrt(1 + own.t**2)
    # t s = (t, 1 - root, 0) and t z = (1 + root, t, 0); each bends along one axis, by root^-3.
    for found, (first, second) in (own.dual, (t, root - 1)), (own.primal, (1 + root, t)):
        determinant = 2 * (root - 1) if found is own.dual else 2 * (root + 1)
        norm = np.sqrt(2 * (first**2 + second**2)) / determinant
        np.testing.assert_allclose(t**2 * found, t**2 * norm / root**3, rtol=1e-4, atol=1e-6)
    assert own.primal_dual is None and t[-1] == pytest.approx(1e8)


def test_the_own_path_has_no_presolve_and_obeys_proposition_5_5():
    problem = entropy()
    repeated = cp.Problem(problem.objective, [*problem.constraints, *problem.constraints[1:] * 3])
    once, often = (nonsym.curvature(p, embedded=False) for p in (problem, repeated))
    assert (once.degree, often.degree) == (13, 16)
    for own in once, often:
        assert (np.maximum(own.primal, own.dual) <= 2 * own.degree / own.t**2).all()
    assert (once.t**2 * once.dual).max() != pytest.approx((often.t**2 * often.dual).max(), rel=0.01)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(once)).dual, once.dual)


X = cp.Variable(2)
WITHOUT_A_PATH = {
    "pinched": (X[0], [X >= 0, cp.sum(X) <= 0], {"primal"}),
    "touching discs": (
        X[1],
        [cp.norm(X - [1, 0]) <= 1, cp.norm(X + np.array([1, 0])) <= 1],
        {"primal"},
    ),
    "infeasible": (X[0], [X >= 1, cp.sum(X) <= 1], {"primal"}),
    "inconsistent": (cp.sum(X), [X >= 0, X[0] == 1, X[0] == 2], {"primal"}),
    "endless optimal face": (X[0], [X >= 0], {"dual"}),
    "unbounded": (-cp.sum(X), [X >= 0], {"dual"}),
    "free descent": (cp.sum(X), [X[0] >= 0], {"dual"}),
    "not attained": (cp.exp(X[0]), [], {"dual"}),
    "neither": (X[0], [X >= 0, X[0] <= 0], {"primal", "dual"}),
}


@pytest.mark.parametrize("name", WITHOUT_A_PATH)
def test_a_problem_with_no_path_is_told_which_side_has_no_interior(name):
    cost, constraints, sides = WITHOUT_A_PATH[name]
    with pytest.raises(ValueError, match="no central path") as error:
        nonsym.curvature(cp.Problem(cp.Minimize(cost), constraints), embedded=False)
    assert {side for side in ("primal", "dual") if side in str(error.value)} == sides


def test_a_thin_interior_is_one_and_equalities_alone_are_none():
    thin = cp.Problem(cp.Minimize(X[0]), [X >= 1, cp.sum(X) <= 2 + 1e-6])
    assert nonsym.curvature(thin, embedded=False).t[-1] == pytest.approx(1e8)
    with pytest.raises(ValueError, match="no inequality or cone"):
        nonsym.curvature(cp.Problem(cp.Minimize(X[0]), [X == 1]), embedded=False)


def test_the_plot_of_a_linear_program_shows_all_three_curvatures():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("Agg")
    own = nonsym.curvature(linear_program(), embedded=False, final_mu=1e-2)
    figure = own.plot()
    lines = {line.get_label(): line.get_ydata() / own.t**2 for line in figure.axes[0].lines}
    pyplot.close(figure)
    assert list(lines) == ["primal", "dual", "primal-dual"]
    np.testing.assert_allclose(list(lines.values()), [own.primal, own.dual, own.primal_dual])
