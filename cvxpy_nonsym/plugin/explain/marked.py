"""A CVXPY problem in conic form, with a record of which rows say what.

CVXPY's reductions split, merge and reorder constraints, and keep no account of entries. So each
requirement gets a fresh variable, its marker, added to it entry by entry. In the conic form a
marker's column shows the rows of that entry. The markers' columns are then taken out again.
"""

from __future__ import annotations

import operator
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import (
    PSD,
    SOC,
    Equality,
    ExpCone,
    Inequality,
    NonNeg,
    PowCone3D,
    PowConeND,
    Zero,
)  # fmt: skip
from scipy.sparse.csgraph import connected_components

from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.cones.cone import Cone
from cvxpy_nonsym.cones.exponential import ExponentialCone
from cvxpy_nonsym.cones.nonnegative import NonnegativeCone
from cvxpy_nonsym.cones.power import PowerCone
from cvxpy_nonsym.cones.second_order import SecondOrderCone
from cvxpy_nonsym.cones.semidefinite import SemidefiniteCone
from cvxpy_nonsym.cones.zero import ZeroCone
from cvxpy_nonsym.plugin.in_cone import InCone
from cvxpy_nonsym.plugin.interface import NAME, problem_from
from cvxpy_nonsym.plugin.internals import Atom, Leaf, first_columns, keys, own_domain
from cvxpy_nonsym.problem import Problem

# NonPos is deprecated; a model may hold one for as long as CVXPY has it.
ENTRYWISE = (Equality, Inequality, NonNeg, Zero, getattr(cp.constraints, "NonPos", NonNeg))
# These hold a cone for each entry of their first argument. RSOC is new in CVXPY 1.10.
BY_FIRST_ARGUMENT = (SOC, ExpCone, PowCone3D, getattr(cp.constraints, "RSOC", SOC))


class Origin(Enum):
    CONSTRAINT = auto()
    DOMAIN = auto()  # of an atom
    ATTRIBUTE = auto()  # of a variable


@dataclass(frozen=True, eq=False)
class Requirement:
    """One thing that the model asks of its variables.

    `position` is that of the user's constraint that it is or stems from, if any. `subject` is
    the atom or the variable that implies it, if any.
    """

    origin: Origin
    constraint: cp.Constraint
    position: int | None = None
    subject: cp.Expression | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the entries that hold or fail one by one; a cone is one entry."""
        constraint = self.constraint
        if type(constraint) in ENTRYWISE:
            return tuple(constraint.expr.shape)
        if type(constraint) in BY_FIRST_ARGUMENT:
            return tuple(constraint.args[0].shape)
        if isinstance(constraint, InCone):
            return tuple(constraint.args[0].shape[1:])
        return tuple(constraint.args[1].shape) if type(constraint) is PowConeND else ()


class MarkedModel:
    """The conic form of a problem, from which any set of entries can be taken alone.

    Entries are numbered through all the `requirements`, each in column-major order. A last one,
    `remainder`, stands for the rows that no entry needs: the cones of the objective, and those
    that CVXPY makes of attributes and domains, which `requirements` repeats with their names.
    """

    def __init__(self, prob: cp.Problem, gp: bool) -> None:
        self.requirements = list(_requirements(prob, gp))
        self._variables = [variable for variable in prob.variables() if variable.size]
        # A marker on `variable == 0` shows how the variable is made from the conic columns.
        probes = [
            Requirement(Origin.ATTRIBUTE, part == int(gp))
            for variable in self._variables
            for part in _parts(variable)
        ]
        self.conic, marks = _compile(prob.objective, self.requirements + probes, gp)
        sizes = [int(np.prod(requirement.shape)) for requirement in self.requirements]
        self.starts = np.cumsum([0, *sizes])
        self.remainder = int(self.starts[-1])
        self._A = self.conic.A.tocsr()
        self._A.eliminate_zeros()
        self.marks, probe_marks = marks[:, : self.remainder], marks[:, self.remainder :]
        self.values = sp.csr_array(probe_marks.T @ self._A)  # the variables' entries, from x

        # A block is a linear row or a whole cone: what is kept or left out as one.
        self._counts = [_count(cone) for cone in self.conic.cones]
        heights = [
            cone.rows // max(n, 1) for cone, n in zip(self.conic.cones, self._counts, strict=True)
        ]
        self._heights = np.repeat(heights, self._counts).astype(int)
        block_of_row = np.repeat(np.arange(self._heights.size), self._heights)
        self._block_rows = _incidence(block_of_row, self._heights.size)
        self._own_blocks = sp.csr_array(self._block_rows @ abs(self.marks))
        self._probes = self._block_rows @ abs(probe_marks).sum(axis=1) > 0
        self._find_atoms()
        is_matrix = [isinstance(cone, SemidefiniteCone) for cone in self.conic.cones]
        self._matrices = np.flatnonzero(np.repeat(is_matrix, self._counts))
        self._contents = self._label_contents(self._matrices)

    def _find_atoms(self) -> None:
        """Unmarked blocks that share auxiliary variables form the graph of an atom's entry."""
        self._marked = self._own_blocks.sum(axis=1) > 0
        self._unmarked = ~self._marked & ~self._probes
        auxiliary = np.flatnonzero(abs(self.values).sum(axis=0) == 0)
        uses = sp.csr_array(self._block_rows @ abs(self._A[:, auxiliary]))
        links = sp.diags_array(self._unmarked.astype(float)) @ uses
        graph = sp.block_array([[None, links], [links.T, None]], format="csr")
        graph.eliminate_zeros()
        count, atoms = connected_components(graph, directed=False)
        self._atom_of_block = atoms[: uses.shape[0]]
        self._atom_users = sp.csr_array(_incidence(atoms[uses.shape[0] :], count) @ uses.T)
        self._unused_atoms = self._atom_users @ self._marked.astype(float) == 0

    def _label_contents(self, blocks: Indices) -> Indices:
        """A label for each of these blocks, the same for those with equal rows."""
        ends, contents = np.cumsum(self._heights), []
        labels: dict[tuple[bytes, ...], int] = {}
        for block in blocks:
            rows = slice(ends[block] - self._heights[block], ends[block])
            A = self._A[rows].sorted_indices()
            arrays = A.indptr, A.indices, A.data, self.conic.b[rows] + 0.0
            contents.append(labels.setdefault(tuple(a.tobytes() for a in arrays), len(labels)))
        return np.array(contents, int)

    def rows(self, entries: Mask) -> tuple[Indices, list[Cone]]:
        """The rows and the cones that state these entries."""
        kept = self._marked & (self._own_blocks @ (~entries[:-1]).astype(float) == 0)
        atoms = (self._atom_users @ kept.astype(float) > 0) | (self._unused_atoms & entries[-1])
        kept |= self._unmarked & atoms[self._atom_of_block]
        # A second semidefinite block on a matrix variable would make the Newton matrix dense.
        stated = self._contents[(kept & self._marked)[self._matrices]]
        kept[self._matrices] &= self._marked[self._matrices] | ~np.isin(self._contents, stated)
        chosen = np.split(kept, np.cumsum(self._counts)[:-1])
        cones = [
            _some(cone, mask)
            for cone, mask in zip(self.conic.cones, chosen, strict=True)
            if mask.any()
        ]
        return np.flatnonzero(np.repeat(kept, self._heights)), cones

    def feasibility(self, entries: Mask) -> tuple[Problem, Indices]:
        """The problem of meeting these entries, and the rows that it takes."""
        rows, cones = self.rows(entries)
        A = self._A[rows]
        A = A[:, np.unique(A.indices)] if A.nnz else sp.csr_array((rows.size, 1))
        return Problem(np.zeros(A.shape[1]), A, self.conic.b[rows], cones), rows

    def by_entry(self, rows: Indices, amounts: Vector) -> Vector:
        """For each entry, the sum of the amounts of its own rows."""
        spread = np.zeros(self.conic.b.size)
        spread[rows] = amounts
        return np.append(self._own_blocks.T @ (self._block_rows @ spread), 0)

    def variables_at(self, x: Vector) -> dict[cp.Variable, Any]:
        """The user's variables at a conic x."""
        sizes = [variable.size for variable in self._variables for _ in _parts(variable)]
        pieces = iter(np.split(self.values @ x, np.cumsum(sizes)))
        found = {}
        for variable in self._variables:
            flat = next(pieces) + 1j * next(pieces) if variable.is_complex() else next(pieces)
            found[variable] = flat.reshape(variable.shape, order="F")
        return found


def _requirements(prob: cp.Problem, gp: bool) -> Iterator[Requirement]:
    implied = list(_domains(prob.objective.expr, None))
    seen = set()
    for position, constraint in enumerate(prob.constraints):
        if constraint.id not in seen and constraint.size:
            seen.add(constraint.id)
            yield Requirement(Origin.CONSTRAINT, constraint, position)
            for argument in constraint.args:
                implied += _domains(argument, position)
    for variable in prob.variables():
        implied += [Requirement(Origin.ATTRIBUTE, c, None, variable) for c in _attributes(variable)]
    for requirement in implied:
        constraint = requirement.constraint
        convex = constraint.is_dgp() if gp else constraint.is_dcp()
        if convex and constraint.size and constraint.variables():
            yield requirement


def _domains(root: cp.Expression, position: int | None) -> Iterator[Requirement]:
    waiting, seen = [root], set()
    while waiting:
        node = waiting.pop()
        if isinstance(node, Leaf) or id(node) in seen:
            continue
        seen.add(id(node))
        if isinstance(node, Atom):
            waiting += node.args
        for constraint in own_domain(node):
            yield Requirement(Origin.DOMAIN, constraint, position, node)


def _attributes(variable: cp.Variable) -> Iterator[cp.Constraint]:
    """Like `variable.domain`, but in the variable's shape, so that entries keep their indices."""
    attributes = variable.attributes
    if attributes["nonneg"] or attributes["pos"]:
        yield variable >= 0
    if attributes["nonpos"] or attributes["neg"]:
        yield variable <= 0
    if attributes["PSD"]:
        yield PSD(variable)
    if attributes["NSD"]:
        yield PSD(-variable)
    for bound, holds in zip(variable.bounds or (), (operator.ge, operator.le), strict=False):
        if isinstance(bound, cp.Expression) or sp.issparse(bound) or np.isfinite(bound).any():
            yield holds(variable, bound)


def _parts(variable: cp.Variable) -> list[cp.Expression]:
    return [cp.real(variable), cp.imag(variable)] if variable.is_complex() else [variable]


def _compile(
    objective: Any, requirements: list[Requirement], gp: bool
) -> tuple[Problem, sp.csc_array]:
    """The conic form without the markers, and the markers' columns of A."""
    markers = [cp.Variable(requirement.shape, pos=gp) for requirement in requirements]
    marked = [
        _mark(r.constraint, marker, gp) for r, marker in zip(requirements, markers, strict=True)
    ]
    data, chain, _ = cp.Problem(objective, marked).get_problem_data(NAME, gp=gp, ignore_dpp=True)
    conic, firsts = problem_from(data), first_columns(data[keys.PARAM_PROB], chain, markers)
    columns = np.concatenate([k + np.arange(m.size) for k, m in zip(firsts, markers, strict=True)])
    rest = np.setdiff1d(np.arange(conic.q.size), columns)
    P = None if conic.P is None else conic.P[:, rest][rest]
    return Problem(conic.q[rest], conic.A[:, rest], conic.b, conic.cones, P), conic.A[:, columns]


def _mark(constraint: Any, marker: cp.Variable, gp: bool) -> cp.Constraint:
    """A copy of the constraint that is the same when the marker is 0 (with `gp`, 1)."""
    args, at = list(constraint.args), int(type(constraint) is PowConeND)
    if gp:
        args[at] = cp.multiply(args[at], marker)
    elif type(constraint) is PSD:
        args[at] = args[at] + marker * np.broadcast_to(np.eye(args[at].shape[-1]), args[at].shape)
    elif isinstance(constraint, InCone) and marker.ndim:
        args[at] = args[at] + cp.outer(np.ones(constraint.cone.rows), marker)
    elif constraint.is_complex():
        args[at] = args[at] + (1 + 1j) * marker
    else:
        args[at] = args[at] + marker
    marked = constraint.copy(args)
    marked.constr_id = marker.id  # a domain may repeat a constraint, and ids must be distinct
    return marked


def _incidence(labels: Indices, count: int) -> sp.csr_array:
    """Row k has ones where the label is k."""
    each = np.arange(labels.size)
    return sp.csr_array((np.ones(labels.size), (labels, each)), shape=(count, labels.size))


def _count(cone: Cone) -> int:
    """Into how many blocks a listed cone can be divided."""
    match cone:
        case ZeroCone() | NonnegativeCone():
            return cone.dim
        case SecondOrderCone() | SemidefiniteCone() | ExponentialCone():
            return cone.count
        case PowerCone():
            return cone.alpha.size
    return 1


def _some(cone: Cone, chosen: Mask) -> Cone:
    match cone:
        case ZeroCone() | NonnegativeCone():
            return replace(cone, dim=int(chosen.sum()))
        case SecondOrderCone() | SemidefiniteCone() | ExponentialCone():
            return replace(cone, count=int(chosen.sum()))
        case PowerCone():
            return PowerCone(cone.alpha[chosen])
    return cone
