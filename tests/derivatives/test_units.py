"""A derivative does not depend on the model's units, nor on the run that found the solution."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import softmax

from tests.derivatives.checks import delta_of
from tests.parametric_models import given

pytestmark = pytest.mark.parametrize("polished", [True, False], ids=["projected", "central"])
NO_DOUBT = pytest.mark.filterwarnings("error:The solution may have no derivative")


@pytest.mark.parametrize(
    "level", [-40, *(pytest.param(k, marks=NO_DOUBT) for k in (20, 35, 50, 70))]
)
def test_an_exponential_at_an_extreme_has_its_slope(level, polished):
    """At -40 every point nearby is optimal to the tolerances, which a warning may say."""
    x, mean = cp.Variable(3), given(float(level))
    mean.delta = 1.0
    prob = cp.Problem(cp.Minimize(cp.sum(cp.exp(x))), [cp.sum(x) >= 3 * mean])
    assert delta_of(prob, x, polish_enable=polished) == pytest.approx(1, rel=1e-5)
    assert len(prob.solver_stats.extra_stats.attempts) > 1 or level < 35


@NO_DOUBT
@pytest.mark.parametrize("seed", range(12))
def test_a_softmax_in_wild_units_has_its_jacobian(seed, polished):
    rng, y = np.random.default_rng(seed), cp.Variable(6)
    units, scores = 10 ** rng.uniform(-8, 8, 6), given(rng.normal(size=6))
    x, scores.delta = cp.multiply(units, y), rng.normal(size=6)
    budget = 10 ** rng.uniform(-8, 8) * (cp.sum(x) - 1) == 0
    prob = cp.Problem(cp.Maximize(scores @ x + cp.sum(cp.entr(x))), [budget])
    found, best = units * delta_of(prob, y, polish_enable=polished), softmax(scores.value)
    assert found == pytest.approx(best * (scores.delta - best @ scores.delta), abs=1e-6)


@NO_DOUBT
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("tiny", [1e-9, 1e-14, 1e-30])
def test_entries_that_are_only_negligible_are_not_taken_for_units(tiny, seed, polished):
    """The projection on a box, with a few entries of noise in its rows."""
    rng, x = np.random.default_rng(seed), cp.Variable(6)
    point = given(np.array([0.5, -0.3, 2, 0.1, 3, 0.9]))
    noise = tiny * rng.normal(size=(6, 6)) * (rng.random((6, 6)) < 0.15)
    prob = cp.Problem(cp.Minimize(cp.sum_squares(x - point)), [x + noise @ x <= 1])
    point.delta, is_inside = np.ones(6), point.value < 1
    assert delta_of(prob, x, polish_enable=polished) == pytest.approx(1.0 * is_inside, abs=1e-6)
