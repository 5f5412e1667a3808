"""Wrong input gets an error that names the cause, and merely unusual input works."""

import numpy as np
import pytest
import scipy.sparse as sp

import cvxpy_nonsym as nonsym

# The nearest point to (3, 3) under three inequalities is (1, 2).
DATA = {
    "q": np.array([-3.0, -3]),
    "A": np.array([[1.0, 1], [1, 0], [0, -1]]),
    "b": np.array([3.0, 1, 0]),
    "cones": [nonsym.NonnegativeCone(3)],
    "P": np.eye(2),
}


def solve(**changes):
    return nonsym.solve(nonsym.Problem(**DATA | changes))


def assert_solved(result):
    np.testing.assert_allclose(result.x, [1, 2], atol=1e-6)


def spoilt(name, value):
    array = DATA[name].copy()
    array.flat[-1] = value
    return {name: array}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (spoilt("q", np.nan), r"q\[1\] is NaN"),
        (spoilt("b", np.nan), r"b\[2\] is NaN"),
        (spoilt("A", np.nan), r"A\[2, 1\] is NaN"),
        (spoilt("P", np.nan), r"P\[1, 1\] is NaN"),
        (spoilt("q", np.inf), r"q\[1\] is infinite"),
        (spoilt("A", -np.inf), r"A\[2, 1\] is infinite"),
        (spoilt("P", np.inf), r"P\[1, 1\] is infinite"),
        (spoilt("P", -1), "not positive semidefinite"),
        ({"P": [[1, 2], [2, 1]]}, "not positive semidefinite"),
        ({"P": [[1, 0.5], [0, 1]]}, "not symmetric"),
        ({"P": np.eye(3)}, r"P has shape \(3, 3\)"),
        ({"A": DATA["A"].T}, r"A has shape \(2, 3\)"),
        ({"b": np.ones((2, 2))}, "b must be a vector"),
        ({"cones": [nonsym.NonnegativeCone(2)]}, "take 2 rows, but A and b have 3"),
        ({"cones": [nonsym.SemidefiniteCone(3)]}, "take 6 rows"),
        ({"constant": np.nan}, "constant"),
    ],
)
def test_wrong_values_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        solve(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"q": [1j, 0]}, "q must hold real numbers"),
        ({"A": sp.csr_array(1j * DATA["A"])}, "A must hold real numbers"),
        ({"b": ["a", "b", "c"]}, "b must hold real numbers"),
        ({"A": [[1, 1], [1], [0, 1]]}, "A must be an array"),
        ({"cones": {"l": 3}}, r"cones\[0\]"),
    ],
)
def test_wrong_types_are_named(changes, message):
    with pytest.raises(TypeError, match=message):
        solve(**changes)


@pytest.mark.parametrize(
    ("cone", "argument"),
    [
        (nonsym.NonnegativeCone, -1),
        (nonsym.ZeroCone, 1.5),
        (nonsym.SecondOrderCone, 0),
        (nonsym.SemidefiniteCone, 0),
        (nonsym.ExponentialCone, -1),
        (nonsym.PowerCone, 1.0),
        (nonsym.PowerCone, np.nan),
        (nonsym.GeneralizedPowerCone, [0.5, 0.6]),
    ],
)
def test_a_wrong_cone_is_named(cone, argument):
    with pytest.raises(ValueError, match=cone.__name__):
        cone(argument)


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"time_limt": 1}, TypeError, "did you mean 'time_limit'"),
        ({"eps_abs": 1e-3}, TypeError, "did you mean 'tol_gap_abs'"),
        ({"algorithm": "predictor"}, ValueError, "did you mean 'predictor_corrector'"),
        ({"max_iter": -1}, ValueError, "max_iter"),
        ({"max_iter": 2.5}, TypeError, "max_iter"),
        ({"tol_feas": 0}, ValueError, "tol_feas"),
        ({"time_limit": np.nan}, ValueError, "time_limit"),
    ],
)
def test_a_wrong_setting_is_named(settings, error, message):
    with pytest.raises(error, match=message):
        nonsym.solve(nonsym.Problem(**DATA), **settings)


def test_an_index_outside_a_sparse_matrix_is_refused():
    A = sp.csc_array(DATA["A"])
    A.indices[0] = 3
    with pytest.raises(ValueError, match="malformed"):
        solve(A=A)


@pytest.mark.parametrize("container", ["array", "matrix"])
@pytest.mark.parametrize("layout", ["csc", "csr", "coo", "lil", "dok", "dia", "bsr"])
def test_every_sparse_format_works(layout, container):
    convert = getattr(sp, f"{layout}_{container}")
    assert_solved(solve(A=convert(DATA["A"]), P=convert(DATA["P"])))


def read_only(array):
    array = array.copy()
    array.setflags(write=False)
    return array


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        read_only,
        lambda array: array.astype(np.int8),
        lambda array: array.astype(np.float32),
        lambda array: array.astype(">f8"),
        lambda array: np.repeat(array, 2, axis=0)[::2],
    ],
)
def test_every_kind_of_dense_array_works(convert):
    assert_solved(solve(**{name: convert(DATA[name]) for name in "qAbP"}))


@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_unsorted_repeated_and_zero_entries_work_and_are_left_as_they_were(index):
    data = np.array([1, 0.25, 0, 0.75, -1, 1, 2, -2])
    indices, starts = np.array([1, 0, 2, 0, 2, 0, 1, 1], index), np.array([0, 4, 8], index)
    A = sp.csc_array((read_only(data), read_only(indices), read_only(starts)), (3, 2))
    assert_solved(solve(A=A))
    assert np.array_equal(A.data, data) and np.array_equal(A.indices, indices)


@pytest.mark.parametrize(
    ("q", "b", "status"),
    [
        ([], [], "optimal"),
        ([0], [], "optimal"),
        ([1], [], "unbounded"),
        ([], [1], "optimal"),
        ([], [-1], "infeasible"),
        ([1], [-1], "infeasible"),
    ],
)
@pytest.mark.parametrize("presolve", [True, False])
def test_a_problem_may_lack_rows_or_variables(q, b, status, presolve):
    problem = nonsym.Problem(q, np.zeros((len(b), len(q))), b, [nonsym.NonnegativeCone(len(b))])
    assert nonsym.solve(problem, presolve_enable=presolve).status == status


@pytest.mark.parametrize("size", [1e-150, 1e150])
def test_data_near_the_ends_of_the_range_are_solved(size):
    assert_solved(solve(A=size * DATA["A"], b=size * DATA["b"]))
