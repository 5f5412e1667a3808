"""The dual of a built-in cone becomes a built-in cone, and so shares its kernels and presolve."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.cones.cone import Cone
from cvxpy_nonsym.cones.dual import DualCone, Image, as_image, simplest
from cvxpy_nonsym.cones.exponential import ExponentialCone
from cvxpy_nonsym.cones.power import PowerCone
from cvxpy_nonsym.model import Candidate
from cvxpy_nonsym.prepare.step import UNCHANGED, Change, Step
from cvxpy_nonsym.problem import Problem


def image_of(problem: Problem) -> tuple[Problem, sp.csr_array, sp.csr_array]:
    """The problem on built-in cones, and the maps of s there and back.

    The rows of the zero cone's dual say nothing, and are left out.
    """
    cones = [simplest(cone) for cone in problem.cones]
    old_sizes = [cone.rows for cone in cones]
    # A map costs as much to make for all the cones of a kind as for one.
    exponential, power = _unwrap(cones, ExponentialCone), _unwrap(cones, PowerCone)
    alpha = [cone.alpha for k in power if isinstance(cone := cones[k], PowerCone)]
    count = sum(old_sizes[k] for k in exponential) // 3
    images: list[tuple[list[int], Image]] = [
        (exponential, as_image(DualCone(ExponentialCone(count)))),
        (power, as_image(DualCone(PowerCone(np.concatenate([[], *alpha]))))),
    ]
    for k, cone in enumerate(cones):
        if isinstance(cone, DualCone):
            images.append(([k], image := as_image(cone)))
            cones[k] = image.cone
    changed = [k for members, _ in images for k in members]
    plain = sorted(set(range(len(cones))) - set(changed))
    identity = sp.eye_array(sum(old_sizes[k] for k in plain))
    old = _places(old_sizes, changed + plain)
    new = _places([cone.rows for cone in cones], changed + plain)
    forth = sp.csr_array(sp.block_diag([*(i.forth for _, i in images), identity]))[new][:, old]
    back = sp.csr_array(sp.block_diag([*(i.back for _, i in images), identity]))[old][:, new]
    mapped = Problem(
        problem.q,
        forth @ problem.A,
        forth @ problem.b,
        cones,
        problem.P,
        constant=problem.constant,
        maximize=problem.maximize,
    )
    return mapped, forth, back


def _unwrap(cones: list[Cone], kind: type[Cone]) -> list[int]:
    """Replace each dual of a cone of this kind by that cone, and return their positions."""
    positions = []
    for k, cone in enumerate(cones):
        if isinstance(cone, DualCone) and isinstance(cone.cone, kind):
            cones[k] = cone.cone
            positions.append(k)
    return positions


def _places(sizes: list[int], order: list[int]) -> Indices:
    """Where each row is, once the cones with these sizes are put in this order."""
    return np.argsort(np.repeat(np.array(order, int), np.take(sizes, order)), kind="stable")


def map_dual_cones(problem: Problem) -> tuple[Problem, Step]:
    if not any(isinstance(cone, DualCone) for cone in problem.cones):
        return problem, UNCHANGED
    mapped, forth, back = image_of(problem)
    free = np.diff(back.indptr) == 0

    def undo(candidate: Candidate) -> Candidate:
        x, s, z, tau = candidate
        s = np.where(free, tau * problem.b - problem.A @ x, back @ s)
        return Candidate(x, s, z @ forth, tau)

    def forward(solution: Candidate) -> Candidate:
        return solution._replace(s=forth @ solution.s, z=solution.z @ back)

    def changed(dual: Vector, primal: Vector) -> Change:
        return Change(dual, forth @ primal, lambda dx, dz: (dx, dz @ forth))

    return mapped, Step(undo, forward, None if free.any() else lambda q, b: (q, forth @ b), changed)
