import pickle

import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym import BarrierCone, Problem, solve
from cvxpy_nonsym.cones.exponential import ExponentialBatch
from tests.cones.barriers import (
    INSIDE,
    estimates,
    exponential,
    exponential_gradient,
    exponential_hessian,
    inexact_twin,
    random_data,
)

EXPONENTIAL = nonsym.ExponentialCone()
each_algorithm = pytest.mark.parametrize("algorithm", ["predictor_corrector", "schurr_oleary_tits"])


@each_algorithm
@pytest.mark.parametrize(
    ("cone", "count", "share", "kind", "with_hessian"),
    [
        (EXPONENTIAL, 1, 0.01, "random", True),
        (EXPONENTIAL, 2, 0.01, "scaled", False),
        (EXPONENTIAL, 12, 0.05, "random", True),
        (nonsym.PowerCone(0.3), 2, 0.05, "biased", True),
        (nonsym.SemidefiniteCone(3), 1, 0.02, "random", True),
    ],
)
def test_estimates_give_the_exact_answer(algorithm, cone, count, share, kind, with_hessian):
    twin, data = inexact_twin(cone, share, kind, with_hessian), random_data(cone, count, seed=0)
    found = solve(Problem(*data, [twin] * count), algorithm=algorithm)
    exact, batch = solve(Problem(*data, [cone] * count)), cone._batch([cone] * count)
    assert (found.status, twin.degree) == ("optimal", 3)
    assert found.objective == pytest.approx(exact.objective, rel=1e-7, abs=1e-7)
    assert batch.centrality(found.s, found.z) > 0


@each_algorithm
def test_a_certificate_from_estimates_is_in_the_exact_dual_cone(algorithm):
    problem = Problem([0], [[-1], [0], [0]], [0, 1, -1], [inexact_twin(EXPONENTIAL, 0.03)])
    result = solve(problem, algorithm=algorithm)
    u, v, w = result.z
    assert result.status == "infeasible"
    assert 0 < -u * np.exp(v / u - 1) <= w or (-1e-8 < u < 0 < v < w)


def test_exact_derivatives_may_be_called_inexact_and_the_share_is_pickled():
    cone = BarrierCone(exponential, INSIDE, exponential_gradient, exponential_hessian, inexact=0.01)
    assert pickle.loads(pickle.dumps(cone))._oracle.inexact == 0.01


@pytest.mark.parametrize("kind", ["random", "biased"])
@pytest.mark.parametrize(("stated", "message"), [(0, "is wrong.*inexact="), (0.01, "more than in")])
def test_errors_beyond_the_stated_share_are_refused(kind, stated, message):
    _, gradient, hessian = estimates(ExponentialBatch(np.zeros(1)), 0.1, kind)
    with pytest.raises(ValueError, match=message):
        BarrierCone(exponential, INSIDE, gradient, hessian, inexact=stated)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inexact": 0.06}, "the bound is 0.05,"),
        ({"inexact": np.inf}, "the bound is 0.05,"),
        ({"interior_point": np.ones(100), "inexact": 0.02}, "degree 100 the bound is 0.015,"),
        ({"inexact": -0.01}, "must be a share"),
        ({"inexact": np.nan}, "must be a share"),
        ({"inexact": "1%"}, "must be a share"),
        ({"gradient": None}, "needs a gradient"),
        ({"gradient": lambda v: 1 / v}, "the gradient is wrong"),
        ({"hessian": lambda v: np.diag(1.2 / v**2)}, "or the hessian is wrong"),
    ],
)
def test_a_share_that_cannot_work_is_refused_with_its_cause(options, message):
    usual = {"interior_point": np.ones(2), "gradient": lambda v: -1 / v, "inexact": 0.01}
    with pytest.raises(ValueError, match=message):
        BarrierCone(lambda v: -np.log(v).sum(), **usual | options)
