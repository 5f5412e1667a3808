"""The picture behind `Result.plot`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cvxpy_nonsym.records import AttemptRecord, Iteration, SearchState

try:
    import matplotlib.pyplot as plt
    from matplotlib.backend_bases import FigureCanvasBase
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError("plotting needs matplotlib: pip install matplotlib") from error

_CURVES = (
    ("primal_residual", "primal residual", "o"),
    ("dual_residual", "dual residual", "s"),
    ("gap", "gap", "^"),
)
MOST_MARKERS = 100  # more would run together


def plot_history(
    history: Sequence[Iteration], attempts: Sequence[AttemptRecord], title: str
) -> Figure:
    """The rows are numbered as they came, so a solve that started again reads left to right."""
    figure, (errors, steps) = plt.subplots(
        2, sharex=True, height_ratios=(3, 1), figsize=(7, 5), layout="constrained"
    )
    for field, label, marker in _CURVES:
        values = np.array([getattr(row, field) for row in history], float)
        errors.plot(
            np.where(values > 0, values, np.nan),
            label=label,
            marker=marker if len(history) <= MOST_MARKERS else "",
            markersize=4,
        )
    starts = np.cumsum([run.iterations + 1 for run in attempts[:-1]])
    for start, run in zip(starts, attempts[1:], strict=True):
        for axes in errors, steps:
            axes.axvline(start - 0.5, color="0.4", linestyle=":")
        errors.annotate(
            run.name, (start - 0.5, 1), (2, -3), xycoords=errors.get_xaxis_transform(),
            textcoords="offset points", rotation=90, va="top", fontsize=8,
        )  # fmt: skip
    errors.set(yscale="log", ylabel="relative error")
    errors.set_title(title)
    errors.grid(alpha=0.3)
    errors.legend()
    lengths = [row.step for row in history[1:]]
    steps.stairs(lengths, np.arange(len(lengths) + 1) + 0.5, fill=True, color="0.6")
    steps.set(xlabel="iteration", ylabel="step length", ylim=(0, None))
    steps.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def plot_search(search: Sequence[SearchState], title: str) -> Figure:
    """The optimum lies between the two curves."""
    figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
    nodes = [state.nodes for state in search]
    for field, label in ("objective", "best point"), ("bound", "bound"):
        values = np.array([getattr(state, field) for state in search])
        axes.step(
            nodes, np.where(np.isinf(values), np.nan, values), ".-", where="post", label=label
        )
    axes.set(xlabel="nodes", ylabel="objective", title=title)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    axes.legend()
    return figure


def picture_formats() -> list[str]:
    """The endings of the file names under which a figure can be saved."""
    return list(FigureCanvasBase.get_supported_filetypes())
