"""What `explain` returns, and its wording."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

from cvxpy_nonsym.result import Status

# A printed report stays short; the attributes hold everything.
MOST_ITEMS, MOST_ENTRIES, LONGEST_FORMULA = 20, 8, 70
_CLUTTER = re.compile(r", None, False(?=\))| \+ Promote\(-?0\.0, \([\d, ]+\)\)|(?<=\w)Approx(?=\()")


@dataclass(frozen=True, eq=False)
class Conflict:
    """One member of a set that cannot hold.

    `constraint` is the user's own, or the one that an attribute or an atom's domain implies;
    `source` says which. `entries` are the indices at fault, and [()] for a scalar or one cone.
    """

    source: str
    constraint: cp.Constraint
    entries: list[tuple[int, ...]]

    def __str__(self) -> str:
        text = f"{self.source}: {formula(self.constraint)}"
        if self.entries == [()]:
            return text
        noun = "entry" if len(self.entries) == 1 else f"{len(self.entries):,} entries:"
        return (
            f"{text}\n    at {noun} {_listed(list(map(_index, self.entries[: MOST_ENTRIES + 1])))}"
        )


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

    def __repr__(self) -> str:
        items = [*map(str, self.conflicts[:MOST_ITEMS])]
        items += [_motion(v, self.direction[v]) for v in self.variables[:MOST_ITEMS]]
        if (more := len(self.conflicts) + len(self.direction) - len(items)) > 0:
            items.append(f"and {more:,} more")
        return "\n  ".join([self.summary, *items])


def formula(item: cp.Constraint | cp.Expression) -> str:
    """CVXPY's own text on one line, with its long arrays and, if need be, its middle left out."""
    text = _CLUTTER.sub("", " ".join(str(item).split()))
    if len(text) > LONGEST_FORMULA:
        text = re.sub(r"\[\[.*?\]\]|\[[^\[\]]{20,}\]", "[...]", text)
    half = LONGEST_FORMULA // 2
    return text if len(text) <= LONGEST_FORMULA else f"{text[:half]} ... {text[-half:]}"


def _motion(variable: cp.Variable, change: Any) -> str:
    moving = sorted(map(tuple, np.argwhere(change)), key=lambda at: -round(abs(change[at]), 3))
    steps = [
        f"{variable.name()}{_index(at) if at else ''} {change[at]:+.3g}"
        for at in moving[: MOST_ENTRIES + 1]
    ]
    return _listed(steps) + (f" ({len(moving):,} entries)" if len(moving) > MOST_ENTRIES else "")


def _index(entry: tuple[int, ...]) -> str:
    return f"[{', '.join(map(str, entry))}]"


def _listed(texts: list[str]) -> str:
    return ", ".join(texts[:MOST_ENTRIES]) + (", ..." if len(texts) > MOST_ENTRIES else "")
