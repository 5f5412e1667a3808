"""A `Problem` as a CBF file: free variables, and b - Ax in the cones."""

from __future__ import annotations

import gzip
import math
from collections.abc import Iterator, Sequence
from itertools import chain
from os import PathLike
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.cones.cone import Cone
from cvxpy_nonsym.cones.dual import DualCone, simplest
from cvxpy_nonsym.cones.exponential import ExponentialCone
from cvxpy_nonsym.cones.nonnegative import NonnegativeCone
from cvxpy_nonsym.cones.power import GeneralizedPowerCone, PowerCone
from cvxpy_nonsym.cones.second_order import SecondOrderCone
from cvxpy_nonsym.cones.semidefinite import SemidefiniteCone
from cvxpy_nonsym.cones.zero import ZeroCone
from cvxpy_nonsym.formats.square_root import square_root
from cvxpy_nonsym.prepare.reformulation.infinities import remove_infinities
from cvxpy_nonsym.problem import Problem

VERSION = 3  # the oldest with power cones, and so the one that most programs read
GZIP_LEVEL = 6  # the gzip command's; Python's 9 takes several times as long for little gain
_LINES_AT_ONCE = 2**16


def write_cbf(problem: Problem, path: str | PathLike[str]) -> None:
    """Save `problem`, gzipped if the name ends in .gz. Every number keeps all its digits.

    CBF has no quadratic objective, so x'Px/2 becomes one more variable, the last, which a
    rotated cone bounds.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"expected a cvxpy_nonsym.Problem, not {type(problem).__name__}")
    layout = _Layout(problem.cones)
    finite = remove_infinities(problem)[0]
    q, G, h = problem.q, sp.csr_array(-finite.A), finite.b
    comment = "# Written by cvxpy-nonsym.\n"
    if problem.P is not None and problem.P.count_nonzero():
        sign = -1.0 if problem.maximize else 1.0
        F = square_root(sign * problem.P)
        # (t, 1, Fx) in the rotated cone says that t >= |Fx|^2 / 2.
        G = sp.block_array(
            [[G, None], [None, sp.csr_array([[1.0], [0.0]])], [F, None]], format="csr"
        )
        q, h = np.append(q, sign), np.r_[h, 0.0, 1.0, np.zeros(F.shape[0])]
        layout.add("QR", F.shape[0] + 2)
        comment += "# The last variable and the last cone stand for a quadratic objective.\n"
    path = Path(path)
    packed = path.suffix.lower() == ".gz"
    with gzip.open(path, "wb", GZIP_LEVEL) if packed else path.open("wb") as file:
        structure = _structure(problem, layout, q.size)
        for text in chain([comment], structure, _coefficients(layout, q, problem.constant, G, h)):
            file.write(text.encode())


class _Layout:
    """The file's cones, and the rows of the problem that they take."""

    def __init__(self, cones: Sequence[Cone]) -> None:
        self.cones: list[str] = []
        self.sides: list[int] = []
        self.weights: dict[str, dict[tuple[float, ...], int]] = {"POW": {}, "POW*": {}}
        self.scalar_rows, self.matrix_rows = [np.empty(0, int)], [np.empty(0, int)]
        self._rows = 0
        for index, cone in enumerate(cones):
            cone, star = simplest(cone), ""
            if isinstance(cone, DualCone):
                cone, star = cone.cone, "*"
            match cone:
                case ZeroCone():
                    self.add("F" if star else "L=", cone.dim)
                case NonnegativeCone():
                    self.add("L+", cone.dim)
                case SecondOrderCone():
                    self.add("Q", cone.dim, cone.count)
                case ExponentialCone():
                    self.add("EXP" + star, 3, cone.count)
                case PowerCone():
                    names = (self._power("POW" + star, (a, 1 - a)) for a in cone.alpha.tolist())
                    self.cones += [f"{name} 3" for name in names]
                    self.scalar_rows.append(self._take(cone.rows))
                case GeneralizedPowerCone():
                    self.add(self._power("POW" + star, cone.alpha), cone.rows)
                case SemidefiniteCone():
                    self.sides += [cone.side] * cone.count
                    self.matrix_rows.append(self._take(cone.rows))
                case _:
                    raise ValueError(
                        f"CBF cannot express cones[{index}], {'the dual of one ' if star else ''}"
                        f"of class {type(cone).__name__}; save the problem with pickle instead"
                    )

    def add(self, name: str, size: int, count: int = 1) -> None:
        if size:
            rows = self._take(size * count).reshape(count, size)
            self.scalar_rows.append((rows[:, ::-1] if "EXP" in name else rows).ravel())
            self.cones += [f"{name} {size}"] * count

    def _take(self, rows: int) -> Indices:
        self._rows += rows
        return np.arange(self._rows - rows, self._rows)

    def _power(self, kind: str, alpha: tuple[float, ...]) -> str:
        table = self.weights[kind]
        return f"@{table.setdefault(alpha, len(table))}:{kind}"


def _structure(problem: Problem, layout: _Layout, variables: int) -> Iterator[str]:
    yield _section("VER", VERSION)
    for kind, table in layout.weights.items():
        if table:
            header = f"{len(table)} {sum(map(len, table))}"
            yield _section(f"{kind}CONES", header, *(n for w in table for n in (len(w), *w)))
    yield _section("OBJSENSE", "MAX" if problem.maximize else "MIN")
    yield _section("VAR", f"{variables} 1", f"F {variables}")
    if problem.integer.size:
        yield _section("INT", problem.integer.size, *problem.integer)
    if layout.sides:
        yield _section("PSDCON", len(layout.sides), *layout.sides)
    if layout.cones:
        rows = sum(rows.size for rows in layout.scalar_rows)
        yield _section("CON", f"{rows} {len(layout.cones)}", *layout.cones)


def _coefficients(
    layout: _Layout, q: Vector, constant: float, G: sp.csr_array, h: Vector
) -> Iterator[str]:
    yield from _entries("OBJACOORD", [np.arange(q.size)], q)
    if constant:
        yield _section("OBJBCOORD", constant)
    rows = np.concatenate(layout.scalar_rows)
    block = G[rows].tocoo()
    yield from _entries("ACOORD", [block.row, block.col], block.data)
    yield from _entries("BCOORD", [np.arange(rows.size)], h[rows])
    if layout.sides:
        rows = np.concatenate(layout.matrix_rows)
        i, j = np.concatenate([np.tril_indices(side) for side in layout.sides], axis=1)
        matrix = np.cumsum(i == 0) - 1
        scale = np.where(i == j, 1.0, math.sqrt(2))
        block = G[rows].tocoo()
        at = block.row
        yield from _entries("HCOORD", [matrix[at], block.col, i[at], j[at]], block.data / scale[at])
        yield from _entries("DCOORD", [matrix, i, j], h[rows] / scale)


def _section(keyword: str, *lines: object) -> str:
    return "\n".join(["", keyword, *map(str, lines), ""])


def _entries(keyword: str, indices: list[Indices], values: Vector) -> Iterator[str]:
    nonzero, line = np.flatnonzero(values), "%d " * len(indices) + "%r\n"
    if nonzero.size:
        yield _section(keyword, nonzero.size)
    for start in range(0, nonzero.size, _LINES_AT_ONCE):
        chunk = nonzero[start : start + _LINES_AT_ONCE]
        columns = (column[chunk].tolist() for column in (*indices, values))
        yield "".join(line % entry for entry in zip(*columns, strict=True))
