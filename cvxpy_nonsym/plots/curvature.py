"""The pictures behind `Curvature.plot` and `ProblemCurvature.plot`."""

from __future__ import annotations

from cvxpy_nonsym.arrays import Vector

try:
    import matplotlib.pyplot as plt
    from matplotlib.figure import Figure
except ImportError as error:
    raise ImportError("plotting needs matplotlib: pip install matplotlib") from error


def plot_curvature(mu: Vector, per_decade: Vector, so_far: Vector) -> Figure:
    """Both curves are in predicted iterations. mu falls from left to right, as in a solve."""
    figure, (bends, total) = plt.subplots(
        2, sharex=True, height_ratios=(2, 1), figsize=(7, 5), layout="constrained"
    )
    bends.plot(mu, per_decade)
    bends.fill_between(mu, per_decade, alpha=0.2)
    bends.set(title="Where the central path bends", ylabel="iterations per decade of μ")
    total.plot(mu, so_far)
    total.set(xscale="log", xlabel="μ", ylabel="iterations so far")
    total.invert_xaxis()
    for axes in bends, total:
        axes.set_ylim(bottom=0)
        axes.grid(alpha=0.3)
    return figure


def plot_own_curvatures(t: Vector, scaled: dict[str, Vector]) -> Figure:
    figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
    for (name, curve), style in zip(scaled.items(), ("-", "--", ":"), strict=False):
        axes.plot(t, curve, style, label=name)
    axes.set(title="Where the central path bends", xscale="log", xlabel="t", ylabel="t² curvature")
    axes.set_ylim(bottom=0)
    axes.grid(alpha=0.3)
    axes.legend()
    return figure
