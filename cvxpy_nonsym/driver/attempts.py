"""Every run that a solve may get, in order, each with the condition that calls for it."""

from __future__ import annotations

import math

import numpy as np

from cvxpy_nonsym.algorithms.embedding import Embedding, Point
from cvxpy_nonsym.algorithms.outcome import Outcome
from cvxpy_nonsym.algorithms.starts import mixed_with_centre, stationary_point
from cvxpy_nonsym.driver.cache import SavedSolution
from cvxpy_nonsym.driver.search import Attempt, Run, Search
from cvxpy_nonsym.driver.subproblems import (
    constraints_only,
    directions_only,
    without_negligible_entries,
)
from cvxpy_nonsym.kkt.system import Regularisation
from cvxpy_nonsym.linalg.vectors import dot, max_abs
from cvxpy_nonsym.model import Model
from cvxpy_nonsym.prepare.consistency import TYPED_DIGITS, with_consistent_equalities
from cvxpy_nonsym.prepare.equilibrate import (
    Units,
    explain_the_entries,
    first_units,
    fitted_units,
    rescale,
)
from cvxpy_nonsym.prepare.faces import on_faces
from cvxpy_nonsym.prepare.levels import at_other_levels
from cvxpy_nonsym.prepare.origin import least_squares_origin, shift_origin
from cvxpy_nonsym.prepare.undo import Undo
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.result import Status

WARM_ALLOWANCE = 3  # iterations beyond the last cold start's, before a warm start is given up
LEVEL_CHANGES = 3  # each reaches about 25 further in the exponent, and costs a run
WORTH_A_RESTART = 10  # times the desired accuracy
MOST_ALIKE, ALIKE = 3, 100  # outcomes, and the ratio of their errors
FURTHEST_ORIGIN = 1e4  # in the units of the run that found it
WILD_SPREAD = math.log(1e4)
LARGEST_RESIZE = 1e8
CAUTIOUS_REGULARISATION = Regularisation(3e-7, 3e-7)  # their product is well above rounding


def may_restart(search: Search) -> bool:
    """The other algorithms get one run: their theory needs the central start, and they are slow."""
    return search.settings.algorithm == "predictor_corrector" and not search.progress.stopped


def undecided(search: Search) -> str | None:
    return search.best.message if may_restart(search) and not search.best.is_final else None


def falls_short(search: Search) -> str | None:
    best = search.best
    short = best.status is Status.OPTIMAL and best.errors.desired > WORTH_A_RESTART
    if short and may_restart(search):
        return "the answer is less accurate than it could be"
    return undecided(search)


def unsatisfied(search: Search) -> str | None:
    """If runs in several units end at much the same accuracy, the limit is the model's own."""
    if not (reason := falls_short(search)):
        return None
    outcomes, parent = search.outcomes, search.parent
    if parent and parent.problem is search.problem:
        outcomes = outcomes + parent.outcomes
    errors = [other.errors.desired for other in outcomes if other.status.startswith("optimal")]
    least = min([search.best.errors.desired, *errors])
    return reason if sum(error < ALIKE * least for error in errors) < MOST_ALIKE else None


def has_saved_solution(search: Search) -> str | None:
    return "a similar problem was solved" if search.cache.start and may_restart(search) else None


def from_saved_solution(search: Search) -> Outcome | None:
    saved = search.cache.start
    assert saved
    limit = saved.cold_iterations + WARM_ALLOWANCE
    outcome = search.run(saved.units, lambda own: mixed_with_centre(own, saved.point), limit)
    if outcome and outcome.status is Status.OPTIMAL:
        search.cache.solution = saved._replace(point=outcome.point)
        return outcome
    return outcome if search.progress.stopped else None


def has_only_equalities(search: Search) -> str | None:
    only = not search.model.cones.parts and not search.outcomes and may_restart(search)
    return "there are only equalities" if only else None


def by_one_factorisation(search: Search) -> Outcome | None:
    return search.run(first_units(search.model, search.settings), stationary_point, limit=0)


def needs_cold_start(search: Search) -> str | None:
    if search.outcomes:
        return undecided(search)
    return "the last solution did not help" if search.runs else "there is no solution to start from"


def from_centre(search: Search, units: Units | None = None) -> Outcome | None:
    units = units or first_units(search.model, search.settings)
    outcome = search.run(units)
    if outcome and outcome.status is Status.OPTIMAL and search.model.cones.parts:
        iterations = search.progress.attempts[-1].iterations
        search.cache.solution = SavedSolution(units, outcome.point, iterations)
    return outcome


def equalities_may_conflict(search: Search) -> str | None:
    if may_restart(search) and search.best.status is Status.INFEASIBLE:
        b, z = search.problem.b, search.best.candidate.z
        slight = -dot(b, z) < TYPED_DIGITS * dot(1 + abs(b), abs(z))
        return "the conflict is within the last digits of b" if slight else None
    return unsatisfied(search)


def with_equalities_mended(search: Search) -> Outcome | None:
    if not (mended := with_consistent_equalities(search.problem)):
        return None
    search.start_over(*mended)
    return from_centre(search)


def _on_faces(search: Search) -> tuple[Model, Undo] | None:
    """For the kind of certificate that the last run was heading for."""
    units, _, earlier, last = search.runs[-1]
    bz = dot(search.model.b * np.exp(units.rows + units.b), last.z)
    qx = dot(search.model.q * np.exp(units.columns + units.objective), last.x)
    heading = last.kappa > last.tau and not search.progress.stopped
    return (
        on_faces(search.model, earlier, last, "dual" if bz < qx else "primal") if heading else None
    )


def certificate_nears_a_face(search: Search) -> str | None:
    """It starts at the centre of another problem, so any algorithm may take it."""
    nears = not search.best.is_final and _on_faces(search)
    return "a certificate is nearing a face of some cones" if nears else None


def on_that_face(search: Search) -> Outcome | None:
    """With some cones on their faces, others may follow."""
    face = search.variant()
    while linear := _on_faces(face):
        face.replace_model(*linear)
        outcome = face.run(first_units(face.model, search.settings))
        if outcome and outcome.is_final and not outcome.candidate.tau:
            return outcome
    return None


def doubts_the_callers_units(search: Search) -> str | None:
    """In wild units, an objective or a residual that looks like zero may only be small."""
    if not (search.settings.equilibrate_enable and may_restart(search)):
        return None
    if reason := unsatisfied(search):
        return reason
    units, outcome, *_ = search.runs[-1]
    if outcome.status is not Status.OPTIMAL or not outcome.rests_on_units:
        return None
    wild = any(own.size and np.ptp(own) > WILD_SPREAD for own in (units.rows, units.columns))
    return "the data's sizes vary too widely to trust the answer" if wild else None


def in_fitted_units(search: Search) -> Outcome | None:
    """A fit that takes negligible entries for units finds only vast solutions that rest on them."""
    units = fitted_units(search.model)
    return from_centre(search, units) if explain_the_entries(units, search.model.A) else None


def _other_levels(search: Search) -> Units | None:
    return at_other_levels(search.model, search.runs[-1].units, search.runs[-1].last)


def has_extreme_exponential(search: Search) -> str | None:
    """An optimum at which an exponential is very large or small looks like a certificate."""
    doubted = search.settings.equilibrate_enable and undecided(search)
    return "an exponential is at an extreme" if doubted and _other_levels(search) else None


def at_its_levels(search: Search) -> Outcome | None:
    return from_centre(search, _other_levels(search))


def _nearest_to_optimal(search: Search) -> Run:
    runs = (run for run in search.runs if run.outcome.candidate.tau)
    return min(runs, key=lambda run: run.outcome.rank, default=search.runs[-1])


def undecided_in_any_units(search: Search) -> str | None:
    wanted = search.settings.equilibrate_enable and undecided(search)
    return unsatisfied(search) if wanted else None


def at_size_of_best_point(search: Search) -> Outcome | None:
    """In the units that give its x and z size one, but to no looser tolerances."""
    units, outcome, *_ = _nearest_to_optimal(search)
    primal, dual = (
        min(max(max_abs(vector) / outcome.point.tau, 1 / LARGEST_RESIZE), LARGEST_RESIZE)
        for vector in (outcome.point.x, outcome.point.z)
    )

    def cautious_start(embedding: Embedding) -> Point:
        embedding.regularisation = CAUTIOUS_REGULARISATION
        return embedding.central_point()

    units = units._replace(b=units.b - math.log(primal), objective=units.objective - math.log(dual))
    return search.run(units, cautious_start, sizes=(min(1, 1 / primal), min(1, 1 / dual)))


def around_another_origin(search: Search) -> Outcome | None:
    """The best point, unless it is so far out that anything looks feasible; then least squares."""
    units, outcome, *_ = _nearest_to_optimal(search)
    origin = outcome.point.x / outcome.point.tau
    if search.is_shifted or not max_abs(origin) < FURTHEST_ORIGIN:
        units = first_units(search.model, search.settings)
        origin = least_squares_origin(rescale(search.model, units)[0])
    if not 0 < max_abs(origin) < FURTHEST_ORIGIN:
        return None
    search.replace_model(*shift_origin(search.model, origin * np.exp(units.columns - units.b)))
    search.is_shifted = True
    return search.run(first_units(search.model, search.settings))


def may_hide_in_an_offset(search: Search) -> str | None:
    return None if search.is_shifted and search.best.is_final else unsatisfied(search)


def presolve_may_cost_digits(search: Search) -> str | None:
    """A cone that presolve cut down to a face may need vast multipliers."""
    return falls_short(search) if search.presolved else None


def on_whole_model(search: Search) -> Outcome | None:
    whole = Search(
        search.problem, search.progress, parent=search, presolved=False, verifier=search.verifier
    )
    return whole.settle(ATTEMPTS) if whole.model.b.size > search.model.b.size else None


def undecided_at_first_hand(search: Search) -> str | None:
    return None if search.parent else undecided(search)


def on_main_entries(search: Search) -> Outcome | None:
    """Negligible entries hide structure from presolve. They may also be what makes it feasible."""
    if not (main := without_negligible_entries(search.problem)):
        return None
    outcome = Search(main, search.progress, parent=search, verifier=search.verifier).settle(
        ATTEMPTS
    )
    return outcome if outcome.status is Status.OPTIMAL else None


def _solve_part(search: Search, part: Problem) -> Outcome:
    return Search(part, search.progress, parent=search).settle(ATTEMPTS)


def may_be_infeasible(search: Search) -> str | None:
    """A certificate needs only part of the problem, and converges faster without the rest."""
    problem = search.problem
    worthwhile = undecided_at_first_hand(search)
    return worthwhile if worthwhile and (problem.P is not None or problem.q.any()) else None


def on_constraints_alone(search: Search) -> Outcome | None:
    outcome = _solve_part(search, constraints_only(search.problem))
    return outcome if outcome.status is Status.INFEASIBLE else None


def may_be_unbounded(search: Search) -> str | None:
    problem = search.problem
    worthwhile = undecided_at_first_hand(search)
    differs = worthwhile and problem.q.any() and (problem.P is not None or problem.b.any())
    return worthwhile if worthwhile and differs else None


def on_directions_alone(search: Search) -> Outcome | None:
    directions, undo = directions_only(search.problem)
    outcome = _solve_part(search, directions)
    if outcome.status is not Status.UNBOUNDED:
        return None
    ray = undo(outcome.candidate)
    return (
        outcome._replace(candidate=ray)
        if search.verifier.errors(ray, search.settings.tolerances()).required <= 1
        else None
    )


def has_ray(search: Search) -> str | None:
    found = not search.parent and search.best.status.startswith("unbounded")
    return "a ray of descent proves nothing until some point is feasible" if found else None


def seek_feasible_point(search: Search) -> Outcome:
    """Its verdict takes the place of all the others."""
    ray, outcome = search.best, _solve_part(search, constraints_only(search.problem))
    search.outcomes.clear()
    if outcome.status is Status.OPTIMAL_INACCURATE:
        return ray._replace(status=Status.UNBOUNDED_INACCURATE, message=outcome.message)
    return ray if outcome.status is Status.OPTIMAL else outcome


ATTEMPTS = (
    Attempt("warm start", has_saved_solution, from_saved_solution),
    Attempt("linear equations", has_only_equalities, by_one_factorisation),
    Attempt("cold start", needs_cold_start, from_centre),
    Attempt("consistent equalities", equalities_may_conflict, with_equalities_mended),
    Attempt("on a face", certificate_nears_a_face, on_that_face),
    Attempt("fitted units", doubts_the_callers_units, in_fitted_units),
    Attempt("exponentials' units", has_extreme_exponential, at_its_levels, LEVEL_CHANGES),
    Attempt("new origin", may_hide_in_an_offset, around_another_origin, most_runs=2),
    Attempt("resized", undecided_in_any_units, at_size_of_best_point),
    Attempt("without presolve", presolve_may_cost_digits, on_whole_model),
    Attempt("without negligible entries", undecided_at_first_hand, on_main_entries),
    Attempt("constraints alone", may_be_infeasible, on_constraints_alone),
    Attempt("directions alone", may_be_unbounded, on_directions_alone),
    Attempt("feasible point", has_ray, seek_feasible_point),
)
