import itertools

import pytest

from cvxpy_nonsym import Settings
from cvxpy_nonsym.algorithms import predictor_corrector
from cvxpy_nonsym.driver.run import first_run
from tests.planted import plant

FAMILIES = ["zero", "nonnegative", "second_order", "exponential", "power"]


def iterates(seed, kind, quadratic, count):
    planted = plant(
        seed, kind=kind, families=FAMILIES, quadratic=quadratic, degenerate=False, scaled=False
    )
    embedding = first_run(planted.problem, Settings(presolve_enable=False))[0].embedding
    path = predictor_corrector.iterate(embedding, embedding.central_point(), Settings())
    return embedding, itertools.islice(path, count)


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("kind", ["solution", "certificate", "ray"])
@pytest.mark.parametrize("seed", range(3))
def test_a_direction_solves_the_linearised_embedding(seed, kind, quadratic):
    embedding, path = iterates(seed, kind, quadratic, 4)
    model = embedding.model
    P, A, q, b = model.P.to_scipy(), model.A.to_scipy(), model.q, model.b
    for current in path:
        p = current.point
        scaling = embedding.cones.scaling(p.s, p.z)
        target = predictor_corrector.central_target(current, scaling, 0.3)
        d, centre = embedding.linearise(current, scaling).solve(target), p.x / p.tau
        dual, primal = P @ p.x + A.T @ p.z + q * p.tau, A @ p.x + p.s - b * p.tau
        gap = p.kappa + q @ p.x + b @ p.z + centre @ P @ p.x
        gap_change = d.kappa + (q + 2 * P @ centre) @ d.x + b @ d.z - centre @ P @ centre * d.tau
        slack = 1e-3 * max(current.mu, abs(dual).max(), abs(primal).max())
        assert P @ d.x + A.T @ d.z + q * d.tau == pytest.approx(-0.7 * dual, abs=slack)
        assert A @ d.x + d.s - b * d.tau == pytest.approx(-0.7 * primal, abs=slack)
        assert gap_change == pytest.approx(-0.7 * gap, abs=slack * embedding.degree)
        assert p.tau * d.kappa + p.kappa * d.tau == pytest.approx(target.kappa)


@pytest.mark.parametrize("seed", range(3))
def test_mu_and_the_residuals_of_a_linear_objective_fall_from_a_central_start(seed):
    embedding, path = iterates(seed, "solution", False, 5)
    path = list(path)
    assert path[0].mu == pytest.approx(1)
    assert embedding.centrality(path[0].point) == pytest.approx(1)
    for before, after in itertools.pairwise(path):
        assert after.mu < before.mu
        assert embedding.centrality(after.point) >= predictor_corrector.NEIGHBOURHOOD
        fall = after.residuals.primal_max / before.residuals.primal_max
        assert after.residuals.dual_max / before.residuals.dual_max == pytest.approx(fall, rel=0.01)
