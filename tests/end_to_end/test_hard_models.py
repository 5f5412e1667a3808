import pytest

import cvxpy_nonsym  # noqa: F401
from tests.end_to_end.hard_models import MODELS


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("variant", range(3))
@pytest.mark.parametrize("model", MODELS)
def test_a_hard_model_gets_its_known_answer(model, variant):
    problem, statuses, value, tolerance, mode = model(variant)
    problem.solve(solver="NONSYM", gp=mode == "gp", qcp=mode == "qcp")
    assert problem.status in statuses
    if value is not None:
        assert problem.value == pytest.approx(value, rel=tolerance, abs=tolerance)
