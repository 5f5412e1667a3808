"""The log that `verbose=True` prints for an integer problem."""

from __future__ import annotations

from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import SearchState
from cvxpy_nonsym.report.log import RULE, cells, described_cones, headings, print_fact

_COLUMNS = (  # the field of a SearchState, its heading, its width and its format
    ("nodes", "nodes", 10, ",d"),
    ("open_nodes", "open", 10, ",d"),
    ("objective", "best point", 19, ".7e"),
    ("bound", "bound", 19, ".7e"),
    ("gap", "gap", 14, ".2%"),
    ("seconds", "seconds", 11, ".3f"),
)


def print_header(problem: Problem) -> None:
    sense = "maximise" if problem.maximize else "minimise"
    print_fact("NONSYM", f"{sense} by branch and bound; * marks a better point")
    print_fact(
        "size",
        f"variables {problem.q.size:,}, integers {problem.integer.size:,}, "
        f"rows {problem.b.size:,}, nonzeros {problem.A.nnz:,} in A",
    )
    print_fact("cones", described_cones(problem.cones))
    print(f"\n  {headings(_COLUMNS)}\n{RULE}", flush=True)


def print_state(state: SearchState, *, is_better: bool) -> None:
    print("*" if is_better else " ", cells(_COLUMNS, state), flush=True)


def print_master(number: int, rows: int, columns: int) -> None:
    print(f"  HiGHS takes linear master {number}: rows {rows:,}, variables {columns:,}", flush=True)
