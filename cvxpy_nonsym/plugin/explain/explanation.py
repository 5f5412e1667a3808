"""What `explain` returns, and its wording."""

from __future__ import annotations

import re
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

from cvxpy_nonsym.plugin.expressions import dense
from cvxpy_nonsym.records import Status

# A printed report stays short; `full` and the attributes hold everything.
MOST_ITEMS, MOST_ENTRIES, LONGEST_FORMULA = 20, 8, 70
_HOW_TO_SEE_ALL = "Shortened: print(report.full()) shows the rest."
_CLUTTER = re.compile(r", None, False(?=\))| \+ Promote\(-?0\.0, \([\d, ]+\)\)|(?<=\w)Approx(?=\()")


@dataclass(frozen=True, eq=False)
class Conflict:
    """One member of a set that cannot hold.

    `constraint` is the user's own, or the one that an attribute or an atom's domain implies;
    `source` says which. `entries` are the indices at fault, and [()] for a scalar or one cone.
    Easing each of those by `shortfall`, if it is known, lets the set hold. In a geometric program
    that is a factor, and `by_factor` is true.
    """

    source: str
    constraint: cp.Constraint
    entries: list[tuple[int, ...]]
    shortfall: float | None = None
    by_factor: bool = False

    def __str__(self) -> str:
        return self._text(full=False)

    def _text(self, *, full: bool) -> str:
        statement = formula(self.constraint, full=full)
        lines = [f"{self.source}: {statement}"]
        entries = self.entries if full else self.entries[: MOST_ENTRIES + 1]
        if entries != [()]:
            noun = "entry" if len(entries) == 1 else f"{len(self.entries):,} entries:"
            lines.append(f"at {noun} {_listed([*map(_index, entries)], full)}")
            if "..." in statement:
                values = _constant_side(self.constraint, entries)
                lines += [f"where the constant is {_listed(texts, full)}" for texts in values]
        if self.shortfall is not None:
            amount = _rounded(self.shortfall)
            if self.by_factor:
                amount = f"{_rounded(100 * (self.shortfall - 1))}%"
            lines.append(f"{'each ' * (len(entries) > 1)}short by {amount}")
        return "\n    ".join(lines)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Explanation:
    """Why a model is infeasible or unbounded. Print it; docs/explain.md describes the fields."""

    status: Status
    summary: str
    solves: int
    constraints: list[cp.Constraint] = field(default_factory=list)
    conflicts: list[Conflict] = field(default_factory=list)
    irreducible: bool = False
    direction: dict[cp.Variable, Any] = field(default_factory=dict)

    @property
    def variables(self) -> list[cp.Variable]:
        """Those that run away."""
        return list(self.direction)

    def full(self) -> str:
        """The report with every member, entry and constant."""
        items = [conflict._text(full=True) for conflict in self.conflicts]
        items += [_motion(v, change, full=True) for v, change in self.direction.items()]
        return "\n  ".join([self.summary, *items])

    def __repr__(self) -> str:
        items = [str(self.conflicts[k]) for k in printed(self.conflicts)]
        items += [_motion(v, self.direction[v], full=False) for v in self.variables[:MOST_ITEMS]]
        if (more := len(self.conflicts) + len(self.direction) - len(items)) > 0:
            items.append(f"... and {more:,} more")
        text = "\n  ".join([self.summary, *items])
        return f"{text}\n{_HOW_TO_SEE_ALL}" if any("..." in item for item in items) else text


def printed(conflicts: Sequence[Conflict]) -> list[int]:
    """Which members a short report shows: a loop's thousand must not hide the one of its kind.

    Members are of a kind if they differ only in numbers.
    """
    if len(conflicts) <= MOST_ITEMS:
        return list(range(len(conflicts)))
    seen, earlier = Counter[str](), []
    for conflict in conflicts:
        kind = re.sub(r"[-+\d. ]+", "", conflict.source + formula(conflict.constraint))
        earlier.append(seen[kind])
        seen[kind] += 1
    return sorted(np.argsort(earlier, kind="stable")[:MOST_ITEMS].tolist())


def formula(item: cp.Constraint | cp.Expression, *, full: bool = False) -> str:
    """CVXPY's own text on one line. Unless `full`, long arrays and then its middle are left out."""
    text = _CLUTTER.sub("", " ".join((_with_whole_arrays(item) if full else str(item)).split()))
    if full or len(text) <= LONGEST_FORMULA:
        return text
    text = re.sub(r"\[\[.*?\]\]|\[[^\[\]]{20,}\]", "[...]", text)
    half = LONGEST_FORMULA // 2
    return text if len(text) <= LONGEST_FORMULA else f"{text[:half]} ... {text[-half:]}"


def _with_whole_arrays(item: cp.Constraint | cp.Expression) -> str:
    """NumPy shortens long vectors, and CVXPY matrices."""
    usual, cp.settings.PRINT_THRESHOLD = cp.settings.PRINT_THRESHOLD, sys.maxsize
    try:
        with np.printoptions(threshold=sys.maxsize):
            return str(item)
    finally:
        cp.settings.PRINT_THRESHOLD = usual


def _constant_side(constraint: Any, entries: list[tuple[int, ...]]) -> Iterator[list[str]]:
    """If one side of a comparison is an array of numbers, its values at these entries."""
    if type(constraint) in (cp.constraints.Equality, cp.constraints.Inequality):
        for side in constraint.args:
            if isinstance(side, cp.Constant) and side.size > 1:
                values = np.broadcast_to(dense(side.value), constraint.shape)
                yield [f"{values[entry]:.6g}" for entry in entries]


def _motion(variable: cp.Variable, change: Any, *, full: bool) -> str:
    moving = sorted(map(tuple, np.argwhere(change)), key=lambda at: -round(abs(change[at]), 3))
    steps = [
        f"{variable.name()}{_index(at) if at else ''} {change[at]:+.3g}"
        for at in (moving if full else moving[: MOST_ENTRIES + 1])
    ]
    count = f" ({len(moving):,} entries)" if len(moving) > MOST_ENTRIES else ""
    return _listed(steps, full) + count


def _rounded(amount: float) -> str:
    """To two decimals, and at least two digits."""
    return f"{amount:.2g}" if amount < 1 else f"{round(amount, 2):.7g}"


def _index(entry: tuple[int, ...]) -> str:
    return f"[{', '.join(map(str, entry))}]"


def _listed(texts: list[str], full: bool) -> str:
    return ", ".join(
        texts if full or len(texts) <= MOST_ENTRIES else [*texts[:MOST_ENTRIES], "..."]
    )
