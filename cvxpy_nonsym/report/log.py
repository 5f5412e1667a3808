"""The log that `verbose=True` prints."""

from __future__ import annotations

import re
import textwrap
from collections import Counter
from collections.abc import Sequence

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.cone import Cone
from cvxpy_nonsym.cones.second_order import SecondOrderCone
from cvxpy_nonsym.cones.semidefinite import SemidefiniteCone
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import Iteration, SystemRecord
from cvxpy_nonsym.result import Result

WIDTH = 96
# Beside numbers this many times larger, a number is smaller than the default tolerances.
WIDE_RANGE = 1e9
_COLUMNS = (  # the field of an Iteration, its heading, its width and its format
    ("iteration", "iter", 4, "d"),
    ("primal_objective", "primal obj", 15, ".7e"),
    ("dual_objective", "dual obj", 15, ".7e"),
    ("primal_residual", "primal res", 10, ".1e"),
    ("dual_residual", "dual res", 8, ".1e"),
    ("gap", "gap", 8, ".1e"),
    ("mu", "mu", 8, ".1e"),
    ("step", "step", 6, ".3f"),
    ("seconds", "seconds", 8, ".3f"),
)
Columns = Sequence[tuple[str, str, int, str]]


def headings(columns: Columns) -> str:
    return " ".join(f"{heading:>{width}}" for _, heading, width, _ in columns)


def cells(columns: Columns, row: object) -> str:
    return " ".join(f"{getattr(row, field):{width}{form}}" for field, _, width, form in columns)


_HEADING = headings(_COLUMNS)
RULE = "-" * len(_HEADING)


def print_header(problem: Problem) -> None:
    sense = "maximise" if problem.maximize else "minimise"
    objective = "linear" if problem.P is None else "quadratic"
    ranges = _ranges(problem)
    print_fact("NONSYM", f"{sense} a {objective} objective")
    print_fact(
        "size",
        f"variables {problem.q.size:,}, rows {problem.b.size:,}, nonzeros {problem.A.nnz:,} in A"
        + ("" if problem.P is None else f" and {problem.P.nnz:,} in P"),
    )
    print_fact("cones", described_cones(problem.cones))
    print_fact(
        "magnitudes",
        ", ".join(f"{name} {low:.0e} to {high:.0e}" for name, (low, high) in ranges.items()),
    )
    if warning := _scaling_warning(ranges):
        print_fact("warning", warning)


def print_system(system: SystemRecord) -> None:
    print_fact("system", str(system))


def print_heading() -> None:
    print(f"\n{_HEADING}\n{RULE}", flush=True)


def print_iteration(row: Iteration) -> None:
    print(cells(_COLUMNS, row), *["Newton"] * ("newton" in row.details), flush=True)


def print_restart(name: str, reason: str) -> None:
    """Between two runs of iterations within one solve."""
    print_fact("restart", f"{name}, because {reason}")


def print_wait(seconds: float) -> None:
    print_fact("...", f"still working after {seconds:.0f} s")


def print_footer(result: Result) -> None:
    print(RULE)
    for name, text in result._summary():
        print_fact(name, text)


def print_fact(name: str, text: str) -> None:
    label = f"{name:<10} "
    lines = textwrap.wrap(
        text or "none", WIDTH, initial_indent=label, subsequent_indent=" " * len(label)
    )
    print("\n".join(lines), flush=True)


def described_cones(cones: tuple[Cone, ...]) -> str:
    counts, largest = Counter[str](), Counter[str]()
    for cone in cones:
        words = re.sub("(?<=.)(?=[A-Z])", " ", type(cone).__name__.removesuffix("Cone"))
        name = words.lower().replace("second order", "second-order") or "other"
        counts[name] += cone._count
        match cone:
            case SecondOrderCone(dim=size) | SemidefiniteCone(side=size):
                largest[name] = max(largest[name], size)
    return ", ".join(
        f"{name} {count:,}" + (f" (largest {largest[name]:,})" if name in largest else "")
        for name, count in counts.items()
        if count
    )


def _ranges(problem: Problem) -> dict[str, tuple[float, float]]:
    """The least and the greatest magnitude in each piece of data, apart from 0 and infinity."""
    data: dict[str, Vector] = {"A": problem.A.data, "b": problem.b, "q": problem.q}
    if problem.P is not None:
        data["P"] = problem.P.data
    sizes = {name: np.abs(v[(v != 0) & np.isfinite(v)]) for name, v in data.items()}
    return {name: (float(v.min()), float(v.max())) for name, v in sizes.items() if v.size}


def _scaling_warning(ranges: dict[str, tuple[float, float]]) -> str | None:
    # The range includes 1, as the absolute part of the tolerances is measured against it.
    wide = [name for name, (low, high) in ranges.items() if max(high, 1) > WIDE_RANGE * min(low, 1)]
    if not wide:
        return None
    return (
        f"badly scaled data in {' and '.join(wide)}. If the solve is slow or inaccurate, choose "
        "units that bring the numbers nearer to 1, and leave out bounds that stand for infinity."
    )
