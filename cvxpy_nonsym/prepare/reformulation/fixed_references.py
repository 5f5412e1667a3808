"""A relative entropy whose second matrix is constant becomes a von Neumann entropy.

With Y fixed, t >= tr X (log X - log Y) says t + <log Y, X> >= tr X log X. The logarithm is then
taken once, and the iteration never meets Y's small eigenvalues. CVXPY cannot do this for a Y that
is a parameter.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import exprel, softmax

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.cone import Cone, placed
from cvxpy_nonsym.linalg.rounding import ROUNDING
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.prepare.step import UNCHANGED, Step
from cvxpy_nonsym.problem import Problem

if TYPE_CHECKING:  # importing the package does not load the entropies
    from cvxpy_nonsym.cones.epigraph.packing import Matrices, Packing


class _Reference(NamedTuple):
    """A definite Y, whose rows begin at `first`. The new cone's last row is at `last`."""

    packing: Packing
    first: int
    last: int
    trace: float
    logs: Vector  # of the eigenvalues of Y / trace
    basis: Matrices

    def multiplier(self, z: Vector) -> Vector:
        """Y's, from the new cone's (a, Z, c): c times the derivative of log Y along exp(-Z / a)."""
        rows, U = self.packing.rows, self.basis
        a, Z, c = z[self.last - rows - 1], z[self.last - rows : self.last], z[self.last]
        if not a > 0:
            return self.packing.packed(c * U @ U.conj().T)
        levels, axes = np.linalg.eigh(self.packing.matrices(Z))
        axes = U.conj().T @ axes
        state = (axes * softmax(-levels / a)) @ axes.conj().T
        slopes = 1 / (exprel(self.logs[:, None] - self.logs) * np.exp(self.logs))
        return self.packing.packed(c * U @ (slopes * state) @ U.conj().T)


def fold_fixed_references(problem: Problem) -> tuple[Problem, Step]:
    if not any(cone._with_fixed_reference() for cone in problem.cones):
        return problem, UNCHANGED
    has_entries = np.diff(sp.csr_array(problem.A != 0).indptr) > 0
    cones: list[Cone] = []
    maps, references, end = [], [], 0
    for cone, rows in placed(problem.cones):
        forth = sp.eye_array(cone.rows, format="csr")
        if simpler := cone._with_fixed_reference():
            packing = simpler.matrix_packing
            of_Y = slice(rows.stop - packing.rows, rows.stop)
            values, basis = np.linalg.eigh(packing.matrices(problem.b[of_Y]))
            if not has_entries[of_Y].any() and values[0] > ROUNDING * values.size * values[-1]:
                cone, trace = simpler, values.sum()
                logs, last = np.log(values / trace), end + simpler.rows - 1
                references.append(_Reference(packing, of_Y.start, last, trace, logs, basis))
                forth = _forth(packing, packing.packed((basis * logs) @ basis.conj().T))
        cones.append(cone)
        maps.append(forth)
        end += cone.rows
    if not references:
        return problem, UNCHANGED
    forth = sp.csr_array(sp.block_diag(maps))
    b = forth @ problem.b
    b[[own.last for own in references]] = [own.trace for own in references]
    kept = np.ones(end, bool)
    kept[[own.last for own in references]] = False
    varies = np.ones(problem.b.size, bool)
    for own in references:
        varies[own.first : own.first + own.packing.rows] = False

    def undo(candidate: Candidate) -> Candidate:
        s, z = candidate.tau * problem.b, candidate.z @ forth
        s[varies] = (2 * candidate.s - forth[:, varies] @ candidate.s[kept])[kept]
        for own in references:
            z[own.first : own.first + own.packing.rows] = own.multiplier(candidate.z)
        return Candidate(candidate.x, s, z, candidate.tau)

    return replace(problem, A=forth @ problem.A, b=b, cones=tuple(cones)), Step(undo)


def _forth(packing: Packing, logarithm: Vector) -> sp.csr_array:
    """The map from (t, X, Y) to (t + <logarithm, X>, X, 0). It is I + N, whose inverse is I - N."""
    kept = sp.block_array([[np.ones((1, 1)), logarithm[None]], [None, sp.eye_array(packing.rows)]])
    return sp.csr_array(sp.block_diag([kept, sp.csr_array((1, packing.rows))]))
