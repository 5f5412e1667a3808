"""The steps of preparation, in order."""

from __future__ import annotations

from cvxpy_nonsym.model import Model
from cvxpy_nonsym.prepare.arrange import arrange, rotate_second_order
from cvxpy_nonsym.prepare.chordal.decompose import decompose
from cvxpy_nonsym.prepare.chordal.side_two import side_two_as_second_order
from cvxpy_nonsym.prepare.convexity import convex_part
from cvxpy_nonsym.prepare.dual_cones import map_dual_cones
from cvxpy_nonsym.prepare.equilibrate import first_units, rescale
from cvxpy_nonsym.prepare.implied_blocks import drop_implied_blocks
from cvxpy_nonsym.prepare.log_determinants import fold_log_determinants
from cvxpy_nonsym.prepare.power_trees import grow_power_trees
from cvxpy_nonsym.prepare.presolve.rounds import presolve
from cvxpy_nonsym.prepare.undo import Undo, in_reverse
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.settings import Settings


def reduce(problem: Problem, settings: Settings, *, presolved: bool = True) -> tuple[Model, Undo]:
    """The model of a problem with finite b, still in the caller's units."""
    problem, undo_duals = map_dual_cones(problem)
    problem, undo_implied = drop_implied_blocks(problem)
    problem, undo_folds = fold_log_determinants(problem, settings)
    # After the folds, whose form it would hide, and before all else: a block has side^2 / 2 rows.
    problem, undo_cliques = decompose(problem, settings, sparingly=not presolved)
    problem, undo_trees = grow_power_trees(problem)
    model, undo_arrange = arrange(problem)
    model = model._replace(P=convex_part(model.P, model.q))
    model, undo_rotate = rotate_second_order(model)
    model, undo_side_two = side_two_as_second_order(model)
    undos = [undo_duals, undo_implied, undo_folds, undo_cliques, undo_trees, undo_arrange]
    model, undo_presolve = presolve(model, only_noise=not (presolved and settings.presolve_enable))
    return model, in_reverse([*undos, undo_rotate, undo_side_two, undo_presolve])


def prepare(problem: Problem, settings: Settings) -> tuple[Model, Undo]:
    """The reduced and equilibrated model of a problem with finite b."""
    model, undo = reduce(problem, settings)
    model, undo_units = rescale(model, first_units(model, settings))
    return model, in_reverse([undo, undo_units])
