"""Replace a semidefinite block that has a sparse pattern by small ones, on the pattern's cliques.

If the other entries are zero, S is semidefinite exactly when it is a sum of semidefinite blocks on
the cliques (Agler and others, 1988). If they are free, they can make it semidefinite exactly when
its blocks on the cliques are (Grone and others, 1984). The two are each other's duals, so on the
way back one of S and Z is a sum and the other a completion (Fukuda and others, 2001).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import groupby
from typing import NamedTuple, TypeGuard

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.cones.cone import Cone
from cvxpy_nonsym.cones.semidefinite import SemidefiniteCone
from cvxpy_nonsym.cones.zero import ZeroCone
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.memory import require_memory
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.prepare.chordal._completion import complete
from cvxpy_nonsym.prepare.chordal.patterns import Finder, Split
from cvxpy_nonsym.prepare.step import UNCHANGED, Step
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.settings import Settings

SMALLEST_SIDE = 20  # a smaller block is not looked at
# Costs of an iteration on a whole block: about twice that of ordering its pattern, and a second.
QUICK, SLOW = 1200, 1e6
BYTES_PER_ROW = 72  # s and z of two candidates, the square of a completion, and their check
BYTES_PER_CLIQUE_ENTRY = 160  # while the new rows are written


class _Rows(NamedTuple):
    """New rows. Each is a row of the problem, or none where `sources` is -1, and new variables."""

    sources: Indices
    variables: int
    terms: tuple[Indices, Indices, Vector]  # the rows, new variables and coefficients in A
    ties: tuple[Indices, Indices]  # pairs of these rows whose slacks must be equal


_NONE = np.empty(0, np.intp)


def decompose(
    problem: Problem, settings: Settings, *, sparingly: bool = False
) -> tuple[Problem, Step]:
    """The rows that stay come first, then each split block's cliques, then the ties.

    A whole block can be solved to more digits, so `sparingly` splits only what is slow whole.
    """
    large = [cone for cone in problem.cones if _is_large(cone)]
    if not (large and settings.chordal_decomposition_enable):
        return problem, UNCHANGED
    purpose = f"a semidefinite block of side {max(cone.side for cone in large)}"
    require_memory(BYTES_PER_ROW * sum(cone.rows for cone in large), purpose)
    finder = Finder(problem, SLOW if sparingly else QUICK)
    cones, staying, splits = _sort_out(problem, finder)
    if not splits:
        return problem, UNCHANGED
    sides = np.concatenate([split.tree.sides for split in splits])
    require_memory(BYTES_PER_CLIQUE_ENTRY * float(sides @ (sides + 1) / 2), f"splitting {purpose}")
    blocks = [_Block(split) for split in splits]
    parts = [_Rows(staying, 0, (_NONE, _NONE, np.empty(0)), (_NONE, _NONE))]
    parts += [block.rows() for block in blocks]
    rows = _stacked(parts)
    cones += [cone for block in blocks for cone in block.cones()]
    private = np.zeros(problem.q.size, bool)
    private[np.concatenate([split.pattern.private for split in splits])] = True
    columns = np.flatnonzero(~private)
    set_private = _private_variables(problem, finder.by_rows, private)
    ends = np.cumsum([part.sources.size for part in parts])

    def undo(candidate: Candidate) -> Candidate:
        x, s, z = np.zeros(private.size), np.zeros(problem.b.size), np.zeros(problem.b.size)
        x[columns] = candidate.x[: columns.size]
        s[staying], z[staying] = candidate.s[: ends[0]], candidate.z[: ends[0]]
        for block, start, end in zip(blocks, ends, ends[1:], strict=False):
            block.join(candidate.s[start:end], candidate.z[start:end], s, z)
        set_private(x, s, candidate.tau)
        return Candidate(x, s, z, candidate.tau)

    return _rewritten(problem, finder.by_rows, columns, rows, cones), Step(undo)


def _is_large(cone: Cone) -> TypeGuard[SemidefiniteCone]:
    return isinstance(cone, SemidefiniteCone) and cone.side >= SMALLEST_SIDE


def _sort_out(problem: Problem, finder: Finder) -> tuple[list[Cone], Indices, list[Split]]:
    """The cones that stay, their rows, and the blocks that are split."""
    cones: list[Cone] = []
    staying, splits, row = [_NONE], [], 0
    for cone in _large_ones_singly(problem.cones):
        rows = slice(row, row := row + cone.rows)
        if _is_large(cone) and (split := finder.split(rows, cone.side)):
            splits.append(split)
        else:
            cones.append(cone)
            staying.append(np.arange(rows.start, rows.stop))
    return cones, np.concatenate(staying), splits


def _large_ones_singly(cones: tuple[Cone, ...]) -> Iterator[Cone]:
    for cone in cones:
        if _is_large(cone):
            yield from [SemidefiniteCone(cone.side)] * cone.count
        else:
            yield cone


class _Block:
    """Of the cliques that share an entry, the first gets the entry's row of A and b."""

    def __init__(self, split: Split) -> None:
        self._rows, self._tree = split.rows, split.tree
        self._free, self._mirror = split.pattern.free, split.pattern.mirror
        self._entries = split.tree.entries()

    def cones(self) -> list[Cone]:
        runs = groupby(self._tree.sides.tolist())
        return [SemidefiniteCone(side, len(list(run))) for side, run in runs]

    def rows(self) -> _Rows:
        places, repeated, in_parent = self._entries
        in_child, sources = np.flatnonzero(repeated), self._rows.start + places
        if self._free is None:  # a new variable moves part of the entry from parent to child
            count = in_child.size
            rows, variables = np.concatenate([in_child, in_parent]), np.tile(np.arange(count), 2)
            terms = rows, variables, np.repeat([-1.0, 1.0], count)
            return _Rows(np.where(repeated, -1, sources), count, terms, (_NONE, _NONE))
        # With variables of its own, each clique is eliminated as a matrix variable.
        new = repeated | self._free[places]
        rows = np.flatnonzero(new)
        terms = rows, np.arange(rows.size), np.full(rows.size, -1.0)
        return _Rows(np.where(new, -1, sources), rows.size, terms, (in_child, in_parent))

    def join(self, clique_s: Vector, clique_z: Vector, s: Vector, z: Vector) -> None:
        """Write the block's part of s and z, which is zero so far."""
        pairs = (clique_s, s[self._rows]), (clique_z, z[self._rows])
        (terms, total), (blocks, completed) = pairs if self._free is None else pairs[::-1]
        np.add.at(total, self._entries.places, terms)
        if blocks.any():
            order, starts, members, separators, _ = self._tree
            complete(starts, members, separators, order, np.ascontiguousarray(blocks), completed)
        if self._mirror:
            completed += self._mirror.signs * completed[self._mirror.places]
            completed /= 2


def _stacked(parts: list[_Rows]) -> _Rows:
    terms, ties, row, variable = [], [], 0, 0
    for sources, variables, (rows, columns, values), pairs in parts:
        terms.append((row + rows, variable + columns, values))
        ties.append(row + np.array(pairs))
        row, variable = row + sources.size, variable + variables
    rows, columns, values = map(np.concatenate, zip(*terms, strict=True))
    sources, (first, second) = np.concatenate([part.sources for part in parts]), np.hstack(ties)
    return _Rows(sources, variable, (rows, columns, values), (first, second))


def _rewritten(
    problem: Problem, by_rows: Matrix, columns: Indices, new: _Rows, cones: list[Cone]
) -> Problem:
    n, (rows, variables, values), (first, second) = columns.size + new.variables, *new[2:]
    copied = np.flatnonzero(new.sources >= 0)
    old = by_rows.take_rows(new.sources[copied])
    rows = np.concatenate([copied[old.row_indices()], rows])
    variables = np.concatenate([columns.searchsorted(old.indices), columns.size + variables])
    A = sp.csc_array((np.concatenate([old.data, values]), (rows, variables)), (new.sources.size, n))
    b = np.where(new.sources >= 0, problem.b[new.sources], 0)
    if first.size:
        A = A.tocsr()
        A, b = sp.vstack([A, A[first] - A[second]]), np.concatenate([b, b[first] - b[second]])
    P = None if problem.P is None else problem.P[columns][:, columns]
    if P is not None:
        P.resize((n, n))
    q = np.concatenate([problem.q[columns], np.zeros(new.variables)])
    cones = [*cones, ZeroCone(first.size)]
    return Problem(q, A, b, cones, P, constant=problem.constant, maximize=problem.maximize)


def _private_variables(
    problem: Problem, by_rows: Matrix, private: Mask
) -> Callable[[Vector, Vector, float], None]:
    """What gives them the least values at which their rows hold: X[i, j] is then X[j, i]."""
    if not private.any():
        return lambda x, s, tau: None
    own = by_rows.with_data(by_rows.data * private[by_rows.indices])
    squares = own.with_data(own.data**2).times(np.ones(private.size))
    uses = np.bincount(own.indices, minlength=private.size).clip(min=1)
    inverse = own.scaled(np.divide(1, squares, out=squares, where=squares > 0), 1 / uses)

    def set_private(x: Vector, s: Vector, tau: float) -> None:
        x += inverse.transpose_times(tau * problem.b - s - by_rows.times(x))

    return set_private
