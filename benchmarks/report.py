"""Tables, ratios and the performance profile of a set of runs."""

from __future__ import annotations

import json
import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path

from benchmarks.runner import CLAIMS, Run

Runs = dict[str, dict[str, Run]]  # by problem, then by solver; the first solver is the subject

# Added to both sides of a ratio, so that the smallest problems do not decide it: about what CVXPY
# itself needs for them.
SHIFTS = {"seconds": 0.01, "iterations": 0, "megabytes": 20}
FLOOR = 1e-3  # a solve can take no iterations at all


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Markdown that also lines up in a terminal: the first column to the left, the rest right."""
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    first, *others = (max(3, *map(len, column)) for column in zip(*cells, strict=True))
    cells.insert(1, ["-" * first, *("-" * (width - 1) + ":" for width in others)])
    lines = ([name.ljust(first), *map(str.rjust, rest, others)] for name, *rest in cells)
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def describe(run: Run) -> str:
    if run.right:
        return f"{run.seconds:.3g} s, {run.iterations} it, {run.megabytes:.0f} MB"
    if run.status not in CLAIMS:
        return run.status
    return f"error {run.error:.0e}" if math.isfinite(run.error) else f"{run.status}, unproven"


def ratios(runs: Runs, solver: str, peers: Sequence[str], figure: str) -> list[float]:
    """The solver's figure over the best right peer's, wherever both exist."""

    def shifted(run: Run) -> float:
        return max(getattr(run, figure) + SHIFTS[figure], FLOOR)

    return [
        shifted(row[solver]) / min(shifted(row[peer]) for peer in peers if row[peer].right)
        for row in runs.values()
        if row[solver].right and any(row[peer].right for peer in peers)
    ]


def summary(runs: Runs) -> str:
    solvers = list(next(iter(runs.values())))
    rows = [[name, *map(describe, row.values())] for name, row in runs.items()]
    right = [f"{sum(row[s].right for row in runs.values())} of {len(runs)}" for s in solvers]
    parts = [table(["problem", *solvers], [*rows, ["right", *right]])]
    if len(solvers) > 1:
        parts.append(_ratio_table(runs, solvers[0], solvers[1:]))
    timed = {name: run for name, row in runs.items() for run in row.values() if run.phases}
    if timed:
        parts.append(_phase_table(timed))
    return "\n\n".join(parts)


def _ratio_table(runs: Runs, solver: str, peers: list[str]) -> str:
    rivals = {peer: [peer] for peer in peers} | ({"best peer": peers} if len(peers) > 1 else {})
    rows = []
    for name, group in rivals.items():
        if times := ratios(runs, solver, group, "seconds"):
            means = [statistics.geometric_mean(ratios(runs, solver, group, f)) for f in SHIFTS]
            rows.append([name, len(times), *(f"{ratio:.3f}" for ratio in [*means, max(times)])])
    return table([f"{solver} over", "problems", "time", "iterations", "memory", "worst time"], rows)


def _phase_table(runs: dict[str, Run]) -> str:
    phases = list(dict.fromkeys(phase for run in runs.values() for phase in run.phases))
    shares = {
        name: [run.phases.get(phase, 0) / sum(run.phases.values()) for phase in phases]
        for name, run in runs.items()
    }
    shares["mean"] = [statistics.mean(column) for column in zip(*shares.values(), strict=True)]
    rows = [[name, *(f"{share:.0%}" for share in row)] for name, row in shares.items()]
    over = [run.seconds / run.compilation for run in runs.values()]
    for row, ratio in zip(rows, [*over, statistics.geometric_mean(over)], strict=True):
        row.append(f"{ratio:.2f}")
    return table(["NONSYM's time by phase", *phases, "all / CVXPY's compilation"], rows)


def slowdowns(rows: Sequence[dict[str, Run]], solver: str) -> list[float]:
    """In ascending order, the solver's time over the fastest right one's, where it is right."""
    return sorted(
        row[solver].seconds / min(run.seconds for run in row.values() if run.right)
        for row in rows
        if row[solver].right
    )


def draw_profile(sets: dict[str, Runs], path: Path) -> None:
    """Dolan and Moré's performance profile, of the solvers that ran on every set."""
    from matplotlib.figure import Figure

    rows = [row for runs in sets.values() for row in runs.values()]
    solvers = [solver for solver in rows[0] if all(solver in row for row in rows)]
    rows = [{solver: row[solver] for solver in solvers} for row in rows]
    curves = {solver: slowdowns(rows, solver) for solver in solvers}
    edge = 2 * max((factor for curve in curves.values() for factor in curve), default=1)
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for solver, curve in curves.items():
        solved = [100 * count / len(rows) for count in range(len(curve) + 1)]
        axes.step([1, *curve, edge], [*solved, solved[-1]], where="post", label=solver, linewidth=2)
    axes.set(xscale="log", xlim=(0.95, edge), ylim=(0, 102))
    axes.set(title=f"{len(rows)} problems: {', '.join(sets)}")
    axes.set(xlabel="time allowed, as a multiple of the fastest solver's", ylabel="solved (%)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=130)


def save(sets: dict[str, Runs], path: Path) -> None:
    path.write_text(json.dumps(sets, default=asdict, indent=1))


def load(path: Path) -> dict[str, Runs]:
    return json.loads(path.read_text(), object_hook=lambda d: Run(**d) if "status" in d else d)
