import numpy as np

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.report import log


def header(capsys, b, cones=None):
    cones = cones or [nonsym.NonnegativeCone(len(b))]
    log.print_header(nonsym.Problem([1], np.ones((len(b), 1)), b, cones))
    return " ".join(capsys.readouterr().out.split())


def test_the_header_counts_the_cones(capsys):
    cones = [nonsym.ZeroCone(0), nonsym.SecondOrderCone(3, 2), nonsym.PowerCone([0.1, 0.2])]
    printed = header(capsys, np.ones(20), [*cones, nonsym.SecondOrderCone(8)])
    assert "variables 1, rows 20, nonzeros 20" in printed
    assert "cones second-order 3 (largest 8), power 2 " in printed


def test_only_badly_scaled_data_draw_a_warning(capsys):
    assert "badly scaled" not in header(capsys, [0, 1e-3, 1e4, np.inf])
    for b in ([1e-6, 1e6], [1e12], [1e-12]):
        assert "badly scaled data in b." in header(capsys, b)


def test_the_columns_stay_aligned_whatever_the_numbers(capsys):
    for value in (0.0, 1.0, 1e-300, 1e300, np.nan, np.inf):
        log.print_iteration(nonsym.Iteration(9999, -value, -value, *[value] * 6, 1.0, 9999.0, {}))
    widths = {len(line) for line in capsys.readouterr().out.splitlines()}
    assert len(widths) == 1 and widths.pop() < 100


def test_a_log_has_every_iteration_and_ends_with_the_time_by_phase(capsys):
    problem = nonsym.Problem([-1], [[-1], [0], [0]], [0, 1, 2], [nonsym.ExponentialCone()])
    result = nonsym.solve(problem, verbose=True)
    _, table, footer = capsys.readouterr().out.split(log.RULE + "\n")
    assert [int(line.split()[0]) for line in table.splitlines()] == [
        row.iteration for row in result.history
    ]
    assert all(phase in footer.partition("by phase")[2] for phase in result.timings)
