import gzip

import numpy as np
import pytest
import scipy.sparse as sp

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.cones.cone import Cone
from cvxpy_nonsym.formats.cbf import read_cbf, write_cbf


def random_problem(cones, seed=0):
    rng, rows = np.random.default_rng(seed), sum(cone.rows for cone in cones)
    A = rng.normal(size=(rows, 5)) * 10.0 ** rng.integers(-200, 200, (rows, 5))
    A *= rng.random(A.shape) < 0.5
    q, b = rng.normal(size=5), rng.normal(size=rows)
    return nonsym.Problem(q, A, b, cones, constant=rng.normal(), maximize=seed % 2)


def round_trip(problem, path):
    write_cbf(problem, path)
    return read_cbf(path)


@pytest.mark.parametrize("seed", range(4))
def test_a_write_and_a_read_keep_every_bit(tmp_path, seed):
    rng = np.random.default_rng(seed)
    cones = [
        nonsym.ZeroCone(2),
        nonsym.NonnegativeCone(3),
        nonsym.SecondOrderCone(4, 2),
        nonsym.SecondOrderCone(1),
        nonsym.ExponentialCone(2),
        nonsym.PowerCone([*rng.random(20), 0.3, 0.3, 1e-20]),
        nonsym.GeneralizedPowerCone(rng.dirichlet(np.ones(7)), 2),
    ]
    problem = random_problem([cones[k] for k in rng.permutation(len(cones))], seed)
    again = round_trip(problem, tmp_path / "p.cbf")
    assert again.cones == problem.cones
    assert np.array_equal(again.A.toarray(), problem.A.toarray())
    assert np.array_equal(again.b, problem.b) and np.array_equal(again.q, problem.q)
    assert (again.constant, again.maximize) == (problem.constant, problem.maximize)


def test_semidefinite_rows_come_back_last_and_equal_to_rounding(tmp_path):
    matrices = nonsym.SemidefiniteCone(3, 2), nonsym.SemidefiniteCone(1)
    problem = random_problem([*matrices, nonsym.ExponentialCone()])
    again, order = round_trip(problem, tmp_path / "p.cbf"), np.r_[13:16, :13]
    assert again.cones == (nonsym.ExponentialCone(), *matrices)
    np.testing.assert_allclose(again.A.toarray(), problem.A.toarray()[order], rtol=3e-16)
    np.testing.assert_allclose(again.b, problem.b[order], rtol=3e-16)


def test_a_name_in_gz_is_gzipped(tmp_path):
    problem = random_problem([nonsym.NonnegativeCone(3)])
    write_cbf(problem, tmp_path / "p.cbf")
    write_cbf(problem, str(tmp_path / "p.cbf.gz"))
    packed = (tmp_path / "p.cbf.gz").read_bytes()
    assert gzip.decompress(packed) == (tmp_path / "p.cbf").read_bytes()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_quadratic_objective_keeps_its_optimum(tmp_path, sign):
    """With no constraints, x'Px/2 - (Pc)'x is least at c."""
    rng = np.random.default_rng(0)
    F, c = rng.normal(size=(3, 5)), rng.normal(size=5)
    P = F.T @ F
    problem = nonsym.Problem(
        -sign * P @ c, np.zeros((0, 5)), [], [], sign * P, constant=2, maximize=sign < 0
    )
    result = nonsym.solve(round_trip(problem, tmp_path / "p.cbf"))
    assert result.objective == pytest.approx(2 - sign * c @ P @ c / 2, rel=1e-6)


def test_an_infinite_bound_keeps_its_meaning(tmp_path):
    for bound, status in ((np.inf, "optimal"), (-np.inf, "infeasible")):
        problem = nonsym.Problem([-1], [[1], [1]], [bound, 5], [nonsym.NonnegativeCone(2)])
        result = nonsym.solve(round_trip(problem, tmp_path / "p.cbf"))
        assert result.status == status
        assert result.objective == pytest.approx(-5 if bound > 0 else np.inf)


def test_what_cbf_cannot_express_is_refused_before_the_file_is_touched(tmp_path):
    class OddCone(Cone):
        rows = 2

    with pytest.raises(ValueError, match=r"CBF cannot express cones\[0\], of class OddCone"):
        write_cbf(random_problem([OddCone()]), tmp_path / "p.cbf")
    saddle = nonsym.Problem([0, 0], np.zeros((0, 2)), [], [], sp.csc_array([[1, 2], [2, 1]]))
    with pytest.raises(ValueError, match="not convex"):
        write_cbf(saddle, tmp_path / "p.cbf")
    assert not list(tmp_path.iterdir())
