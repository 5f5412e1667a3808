import sys
from dataclasses import replace

import pytest

import cvxpy_nonsym as nonsym


@pytest.fixture
def result():
    problem = nonsym.Problem([-1], [[-1], [0], [0]], [0, 1, 2], [nonsym.ExponentialCone()])
    return nonsym.solve(problem)


@pytest.fixture
def pyplot():
    pytest.importorskip("matplotlib").use("agg")
    import matplotlib.pyplot as plt

    yield plt
    plt.close("all")


def test_the_plot_shows_the_history(result, pyplot):
    errors, steps = result.plot().axes
    curves = {line.get_label(): line.get_ydata().tolist() for line in errors.lines}
    assert list(curves) == ["primal residual", "dual residual", "gap"]
    assert curves["gap"] == [row.gap for row in result.history]
    assert steps.patches[0].get_data().values.tolist() == [row.step for row in result.history[1:]]


def test_the_plot_marks_each_restart_with_its_name(pyplot):
    result = nonsym.solve(nonsym.Problem([-1], [[-1]], [1], [nonsym.NonnegativeCone(1)]))
    (label,) = result.plot().axes[0].texts
    assert label.get_text() == result.attempts[1].name
    assert label.xy[0] == result.attempts[0].iterations + 0.5


@pytest.mark.parametrize("rows", [0, 1])
def test_a_solve_without_steps_can_be_drawn(result, pyplot, rows):
    figure = replace(result, history=result.history[:rows]).plot()
    figure.canvas.draw()
    assert len(figure.axes[0].lines[0].get_ydata()) == rows


def test_without_matplotlib_the_error_says_what_to_install(result, monkeypatch):
    monkeypatch.delitem(sys.modules, "cvxpy_nonsym.plots.history", raising=False)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        result.plot()
