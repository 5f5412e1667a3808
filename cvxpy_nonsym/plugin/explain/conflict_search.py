"""The reduction of an infeasible model to an irreducible set of entries.

It is a deletion filter (Chinneck and Dravnieks, 1991): what can be left out while the rest stays
infeasible is left out for good. The certificate says what to try first, and many go at once.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from cvxpy_nonsym.arrays import Indices, Mask
from cvxpy_nonsym.cones.nonnegative import NonnegativeCone
from cvxpy_nonsym.cones.zero import ZeroCone
from cvxpy_nonsym.plugin.explain.marked import MarkedModel, Origin
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.result import Result, Status

FAINT = 1e-6  # a share of the heaviest weight below which a certificate's entry may be noise
WORTH_A_SHORTCUT = 8  # with fewer candidates than this, trying each is as quick


class OutOfTime(Exception):
    """Raised by a `solve` that may not go on."""


class ConflictSearch:
    """`kept` marks the entries of the smallest set known to be infeasible."""

    def __init__(self, model: MarkedModel, solve: Callable[[Problem], Result]) -> None:
        self._model, self._solve = model, solve
        self.kept: Mask = np.ones(model.remainder + 1, bool)
        self.undecided = 0  # sets that the solver found neither feasible nor infeasible
        self._accepted = {Status.INFEASIBLE}
        self._weights = np.zeros(self.kept.size)
        self._tried: set[bytes] = set()  # groups that stay; leaving out others cannot free them
        self._rank_tested = False

    def reduce(self, *, inaccurate: bool) -> None:
        """From coarse to fine. What goes first is what a report should least rely on."""
        if inaccurate:
            self._accepted.add(Status.INFEASIBLE_INACCURATE)
        model = self._model
        spans = {
            requirement: np.arange(start, stop)
            for requirement, start, stop in zip(
                model.requirements, model.starts, model.starts[1:], strict=False
            )
        }
        by_position: dict[int | None, list[Indices]] = {}
        for requirement, span in spans.items():
            if requirement.origin is not Origin.ATTRIBUTE:
                by_position.setdefault(requirement.position, []).append(span)
        self._filter([np.array([model.remainder])])
        self._filter(by_position.pop(None, []))  # the objective's domain
        self._filter(map(np.concatenate, by_position.values()))
        origins = (Origin.ATTRIBUTE, Origin.CONSTRAINT, Origin.DOMAIN)
        wholes = [[span for r, span in spans.items() if r.origin is origin] for origin in origins]
        for whole in wholes:
            self._filter(whole)
        for whole in wholes:
            self._filter(entry for span in whole for entry in span[self.kept[span], None])

    def _filter(self, groups: Iterable[Indices]) -> None:
        """Leave out every group that can go, the lightest first and in batches."""
        pending = [group[self.kept[group]] for group in groups]
        pending = [group for group in pending if group.size and group.tobytes() not in self._tried]
        batch = self._sort(pending) or len(pending) // 2
        while pending:
            batch = min(max(batch, 1), len(pending))
            status = self._try_without(np.concatenate(pending[-batch:]))
            if status in self._accepted:
                del pending[-batch:]
                batch = self._sort(pending) or min(2 * batch, len(pending) // 2)
            elif batch > 1:
                batch //= 2
            else:
                self.undecided += status is not Status.OPTIMAL
                self._tried.add(pending.pop().tobytes())
                if len(pending) >= WORTH_A_SHORTCUT and self._all_are_needed():
                    return

    def _sort(self, groups: list[Indices]) -> int:
        """Put the heaviest first, and count those that the certificate hardly uses."""
        weights = np.array([self._weights[group].sum() for group in groups])
        groups[:] = [groups[k] for k in np.argsort(-weights, kind="stable")]
        return int(np.count_nonzero(weights < FAINT * self._weights.max()))

    def _try_without(self, entries: Indices) -> Status:
        trial = self.kept.copy()
        trial[entries] = False
        problem, rows = self._model.feasibility(trial)
        if not rows.size:
            return Status.OPTIMAL
        result = self._solve(problem)
        if result.status in self._accepted:
            sizes = abs(problem.A).sum(axis=1)  # so that a row's unit does not count
            self._weights = self._model.by_entry(rows, np.abs(result.z) * np.where(sizes, sizes, 1))
            self.kept, self._rank_tested = trial, False
        return result.status

    def _all_are_needed(self) -> bool:
        """One solve in place of one for each entry, if the rows are linear.

        Certificates solve A'z = 0. If A less one row has full rank, there is only one, and
        every row that it uses is needed (Gleeson and Ryan, 1990). A random right-hand side
        can be met only at full rank.
        """
        if self._rank_tested:
            return False
        self._rank_tested = True
        problem, _ = self._model.feasibility(self.kept)
        linear = all(isinstance(cone, ZeroCone | NonnegativeCone) for cone in problem.cones)
        if not linear or self._weights[self.kept].min() <= FAINT * self._weights.max():
            return False
        A = problem.A[1:]
        target = abs(A).sum(axis=1) * np.random.default_rng(0).uniform(1, 2, A.shape[0])
        result = self._solve(Problem(problem.q, A, target, [ZeroCone(target.size)]))
        if result.status is not Status.OPTIMAL or not target.all():
            return False
        self._tried.update(entry.tobytes() for entry in np.flatnonzero(self.kept)[:, None])
        return True
