"""The steps of preparation in order, and which of them an update must take again."""

from __future__ import annotations

from operator import attrgetter
from typing import NamedTuple

from cvxpy_nonsym.arrays import Mask
from cvxpy_nonsym.linalg.compressed import Arrays, arrays_of, same_arrays
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.vectors import identical
from cvxpy_nonsym.model import Model
from cvxpy_nonsym.prepare.chordal.decompose import decompose
from cvxpy_nonsym.prepare.faint_rows import FaintRows, faint_rows
from cvxpy_nonsym.prepare.presolve.rounds import presolve
from cvxpy_nonsym.prepare.presolve.semidefinite_faces import shrink_blocks
from cvxpy_nonsym.prepare.reformulation.arrange import arrange, rotate_second_order
from cvxpy_nonsym.prepare.reformulation.convexity import convex_part
from cvxpy_nonsym.prepare.reformulation.dual_cones import map_dual_cones
from cvxpy_nonsym.prepare.reformulation.fixed_references import fold_fixed_references
from cvxpy_nonsym.prepare.reformulation.hermitian import hermitian_duals
from cvxpy_nonsym.prepare.reformulation.implied_blocks import drop_implied_blocks
from cvxpy_nonsym.prepare.reformulation.log_determinants import fold_log_determinants
from cvxpy_nonsym.prepare.reformulation.power_trees import grow_power_trees
from cvxpy_nonsym.prepare.reformulation.side_two import side_two_as_second_order
from cvxpy_nonsym.prepare.step import NO_STEPS, UNCHANGED, Steps
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.settings import Settings

# The settings on which preparation, or the forms of the Newton system's blocks, depend.
preparation_settings = attrgetter(
    "presolve_enable", "equilibrate_enable", "chordal_decomposition_enable", "algorithm", "scaling",
    "linear_solver",
)  # fmt: skip


class Prepared(NamedTuple):
    """A problem with finite b, and the `steps` to its `model`. That is in the caller's units.

    The rest is for an update: the `whole` model before presolve and the `reformulation` that leads
    there, its P before the check of convexity, and the arrays that A and P had once the
    `faint` rows were read.
    """

    problem: Problem
    model: Model
    steps: Steps
    whole: Model
    reformulation: Steps
    unchecked_P: Matrix
    matrices: Arrays
    faint: FaintRows | None


def prepare(
    problem: Problem, settings: Settings, earlier: Prepared | None = None, *, presolved: bool = True
) -> Prepared:
    """Prepare a problem with finite b, taking from an `earlier` one whatever still holds."""
    presolved = presolved and settings.presolve_enable
    faint = faint_rows(problem)
    read, reading = faint.as_read() if faint else (problem, UNCHANGED)
    matrices = arrays_of(read.A) + arrays_of(read.P)
    is_alike = earlier and same_arrays(earlier.matrices, matrices)
    if earlier and is_alike and (whole := _with_new_vectors(earlier, read)):
        reformulation, unchecked_P = earlier.reformulation, earlier.unchecked_P
        is_whole = earlier.model is earlier.whole and not (faint or earlier.faint)
        if is_whole and identical(whole.b, earlier.whole.b):
            # Presolve found nothing, and other costs seldom change that.
            return earlier._replace(problem=problem, model=whole, whole=whole, matrices=matrices)
    else:
        whole, reformulation = _reformulate(read, settings, presolved)
        unchecked_P = whole.P
        if earlier and unchecked_P.is_same(earlier.unchecked_P):
            whole = whole._replace(P=earlier.whole.P)
        elif (convex := convex_part(unchecked_P, whole.q)) is not unchecked_P:
            whole = whole._replace(P=convex)
    model, reductions = presolve(whole, reduces=presolved)
    steps = NO_STEPS.then(reading, *reformulation, *reductions)
    return Prepared(problem, model, steps, whole, reformulation, unchecked_P, matrices, faint)


def differentiable_model(problem: Problem, needed: Mask) -> tuple[Model, Steps]:
    """Return the model by those steps alone that hold when the data move.

    So nothing is presolved: a row or a variable of no account in the solution may still move it.
    The `needed` variables stay as they are.
    """
    problem, duals = map_dual_cones(problem)
    problem, folds = fold_log_determinants(problem, Settings(), needed)
    return _in_batches(problem, NO_STEPS.then(duals, folds))


def _reformulate(problem: Problem, settings: Settings, presolved: bool) -> tuple[Model, Steps]:
    problem, duals = map_dual_cones(problem)
    steps = NO_STEPS.then(duals)
    if any(cone._holds_matrices for cone in problem.cones):
        problem, of_matrices = _with_smaller_matrices(problem, settings, presolved)
        steps = steps.then(*of_matrices)
    return _in_batches(problem, steps)


def _with_smaller_matrices(
    problem: Problem, settings: Settings, presolved: bool
) -> tuple[Problem, Steps]:
    hermitian = hermitian_duals(problem)
    problem, references = fold_fixed_references(problem)
    problem, implied = drop_implied_blocks(problem)
    problem, folds = fold_log_determinants(problem, settings)
    problem, faces = shrink_blocks(problem) if presolved else (problem, UNCHANGED)
    # After the folds, whose form it would hide, and before all else: a block has side^2 / 2 rows.
    sparingly = settings.presolve_enable and not presolved
    problem, cliques = decompose(problem, settings, sparingly=sparingly)
    return problem, NO_STEPS.then(hermitian, references, implied, folds, faces, cliques)


def _in_batches(problem: Problem, steps: Steps) -> tuple[Model, Steps]:
    """Return the model, and the `steps` so far followed by those that lead to it."""
    problem, trees = grow_power_trees(problem)
    model, order = arrange(problem)
    model, rotation = rotate_second_order(model)
    model, side_two = side_two_as_second_order(model)
    return model, steps.then(trees, order, rotation, side_two)


def _with_new_vectors(earlier: Prepared, problem: Problem) -> Model | None:
    """Return the earlier whole model with this problem's q and b, if its steps still hold."""
    old, whole = earlier.problem, earlier.whole
    if old.maximize != problem.maximize or old.cones != problem.cones:
        return None
    has_matrices = old.b is not problem.b and any(cone._holds_matrices for cone in old.cones)
    if has_matrices and ((old.b == 0) != (problem.b == 0)).any():
        return None  # a zero of b may be what confines a matrix to a face
    if not (carried := earlier.reformulation.carry(problem.q, problem.b)):
        return None
    q, b = carried
    return Model(whole.P, q, whole.A, b, whole.cones, whole.unit, problem.constant)
