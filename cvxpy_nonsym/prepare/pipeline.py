"""The steps of preparation in order, and which of them an update must take again."""

from __future__ import annotations

from operator import attrgetter
from typing import NamedTuple

from cvxpy_nonsym.linalg.compressed import arrays_of, same_arrays
from cvxpy_nonsym.linalg.matrix import Matrix
from cvxpy_nonsym.linalg.vectors import identical
from cvxpy_nonsym.model import Candidate, Model
from cvxpy_nonsym.prepare.chordal.decompose import decompose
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
from cvxpy_nonsym.prepare.step import UNCHANGED, Step, in_sequence
from cvxpy_nonsym.prepare.units.equilibrate import first_units, rescale
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.settings import Settings

# The settings on which preparation, or the forms of the Newton system's blocks, depend.
preparation_settings = attrgetter(
    "presolve_enable", "equilibrate_enable", "chordal_decomposition_enable", "algorithm", "scaling",
    "linear_solver",
)  # fmt: skip


class Prepared(NamedTuple):
    """A problem with finite b, its `whole` model, and what presolve leaves of that.

    Both models are in the caller's units. `given_P` is the whole one's, before its check.
    """

    problem: Problem
    reformulation: Step
    whole: Model
    given_P: Matrix
    presolve: Step
    model: Model

    def undo(self, candidate: Candidate) -> Candidate:
        return self.reformulation.undo(self.presolve.undo(candidate))


def prepare(
    problem: Problem, settings: Settings, earlier: Prepared | None = None, *, presolved: bool = True
) -> Prepared:
    """Prepare a problem with finite b, taking from an `earlier` one whatever still holds."""
    presolved = presolved and settings.presolve_enable
    if earlier and (carry := earlier.reformulation.carry) and _same_form(earlier.problem, problem):
        q, b = carry(problem.q, problem.b)
        whole = earlier.whole._replace(q=q, b=b, constant=problem.constant)
        if identical(b, earlier.whole.b) and earlier.model is earlier.whole:
            return earlier._replace(problem=problem, whole=whole, model=whole)
        reformulation, given_P = earlier.reformulation, earlier.given_P
    else:
        whole, reformulation = _reformulate(problem, settings, presolved)
        given_P = whole.P
        is_checked = earlier and given_P.is_same(earlier.given_P)
        P = earlier.whole.P if earlier and is_checked else convex_part(given_P, whole.q)
        whole = whole._replace(P=P)
    model, reduction = presolve(whole, only_noise=not presolved)
    return Prepared(problem, reformulation, whole, given_P, reduction, model)


def equilibrated_model(problem: Problem, settings: Settings) -> Model:
    """Return the model on which a solve's first run works."""
    model = prepare(problem, settings).model
    return rescale(model, first_units(model, settings))[0]


def _reformulate(problem: Problem, settings: Settings, presolved: bool) -> tuple[Model, Step]:
    hermitian = hermitian_duals(problem)
    problem, duals = map_dual_cones(problem)
    problem, references = fold_fixed_references(problem)
    problem, implied = drop_implied_blocks(problem)
    problem, folds = fold_log_determinants(problem, settings)
    problem, faces = shrink_blocks(problem) if presolved else (problem, UNCHANGED)
    # After the folds, whose form it would hide, and before all else: a block has side^2 / 2 rows.
    sparingly = settings.presolve_enable and not presolved
    problem, cliques = decompose(problem, settings, sparingly=sparingly)
    problem, trees = grow_power_trees(problem)
    model, order = arrange(problem)
    model, rotation = rotate_second_order(model)
    model, side_two = side_two_as_second_order(model)
    steps = duals, references, implied, folds, faces, cliques, trees, order, rotation, side_two
    return model, in_sequence((hermitian, *steps))


def _same_form(old: Problem, new: Problem) -> bool:
    """Whether only q and b differ. A zero of b may be what confines a matrix to a face."""
    return (
        old.maximize == new.maximize
        and same_arrays(arrays_of(old.A), arrays_of(new.A))
        and same_arrays(arrays_of(old.P), arrays_of(new.P))
        and old.cones == new.cones
        and not (any(cone._holds_matrices for cone in new.cones) and _zeros_moved(old, new))
    )


def _zeros_moved(old: Problem, new: Problem) -> bool:
    return bool(((old.b == 0) != (new.b == 0)).any())
