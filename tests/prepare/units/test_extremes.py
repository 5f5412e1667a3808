import itertools

import pytest

import cvxpy_nonsym as nonsym

SIZES = 1e308, 1.0, 5e-324


@pytest.mark.parametrize(("cost", "bound"), list(itertools.product(SIZES, SIZES)))
@pytest.mark.parametrize("entry", [1e-8, 1.0])
def test_data_at_the_ends_of_the_range_give_the_answer_or_no_claim(cost, bound, entry):
    problem = nonsym.Problem([cost], [[-entry]], [-bound], [nonsym.NonnegativeCone(1)])
    result = nonsym.solve(problem)
    if result.status != "solver_error":
        assert result.status == "optimal"
        assert result.objective == pytest.approx(cost * bound / entry, rel=1e-6, abs=1e-6)


def test_the_history_of_a_maximisation_has_its_objective():
    problem = nonsym.Problem([1e3], [[1]], [2], [nonsym.NonnegativeCone(1)], maximize=True)
    result = nonsym.solve(problem, presolve_enable=False)
    assert result.history[-1].primal_objective == pytest.approx(2e3)
