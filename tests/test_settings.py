"""Libraries pass Clarabel's settings to whichever solver they are given."""

import warnings

import cvxpy as cp
import pytest

from cvxpy_nonsym import settings


@pytest.fixture
def prob():
    x = cp.Variable(4)
    return cp.Problem(cp.Maximize(cp.sum(cp.log(x))), [cp.sum(x) <= 4])


def test_every_setting_of_clarabel_is_accepted_at_its_default(prob):
    own = pytest.importorskip("clarabel").DefaultSettings()
    names = [name for name in dir(own) if name[0] != "_" and not callable(getattr(own, name))]
    options = {name: getattr(own, name) for name in names if name != "verbose"}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "these settings have no effect")
        assert prob.solve(solver="NONSYM", **options) == pytest.approx(0, abs=1e-7)


def test_a_setting_without_effect_is_named_once(prob, monkeypatch):
    monkeypatch.setattr(settings, "_already_warned", set())
    with pytest.warns(UserWarning, match="no effect on NONSYM: tol_ktratio") as caught:
        for _ in range(2):
            prob.solve(solver="NONSYM", tol_ktratio=1e-6)
    assert len(caught) == 1


def test_no_step_goes_beyond_max_step_fraction(prob):
    counts = []
    for fraction in 0.999, 0.5:
        prob.solve(solver="NONSYM", max_step_fraction=fraction, warm_start=False)
        counts.append(prob.solver_stats.num_iters)
    assert (
        max(
            row.step for row in prob.solver_stats.extra_stats.history if "newton" not in row.details
        )
        <= 0.501
    )
    assert counts[0] < counts[1]


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_reduced_tolerances_decide_between_inaccurate_and_failed(prob):
    names = "tol_feas", "tol_gap_abs", "tol_gap_rel"
    hopeless = dict.fromkeys(names, 1e-30)
    prob.solve(solver="NONSYM", **hopeless)
    assert prob.status == "optimal_inaccurate"
    hopeless |= {"reduced_" + name: 1e-30 for name in names}
    with pytest.raises(cp.SolverError):
        prob.solve(solver="NONSYM", **hopeless)
    assert prob.solve(solver="NONSYM", accept_unknown=True, **hopeless) == pytest.approx(
        0, abs=1e-6
    )
    assert prob.status == "optimal_inaccurate"
