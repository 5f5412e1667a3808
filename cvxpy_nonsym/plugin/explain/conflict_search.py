"""The reduction of an infeasible model to an irreducible set of entries.

It is a deletion filter (Chinneck and Dravnieks, 1991): what can be left out while the rest stays
infeasible is left out for good. The certificate says what to try first, and many go at once.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.plugin.explain import linear
from cvxpy_nonsym.plugin.explain.marked import MarkedModel, Origin
from cvxpy_nonsym.records import Status

FAINT = 1e-6  # a share of the heaviest weight below which a certificate's entry may be noise
WORTH_A_SHORTCUT = 8  # with fewer candidates than this, trying each is as quick


class OutOfTime(Exception):
    """Raised by a `solve` that may not go on."""


class ConflictSearch:
    """`kept` marks the entries of the smallest set known to be infeasible.

    `sole_certificate` is that of its rows, if they are linear and were shown to have only one.
    """

    def __init__(self, model: MarkedModel, solve: linear.Solve) -> None:
        self._model, self._solve = model, solve
        self.kept: Mask = np.ones(model.remainder + 1, bool)
        self.undecided = 0  # sets that the solver found neither feasible nor infeasible
        self._accepted = {Status.INFEASIBLE}
        self._weights = np.zeros(self.kept.size)
        self._tried: set[bytes] = set()  # groups that stay; leaving out others cannot free them
        self.sole_certificate: Vector | None = None
        self._heaviest_row = 0
        self._rank_tested = self._vertex_tried = False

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
        if self.sole_certificate is not None:
            return  # every entry is needed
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
                if len(pending) >= WORTH_A_SHORTCUT and self._shortcut():
                    self._filter(pending)  # what is left of them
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
            # Where integers are at fault there is no certificate, and all weigh the same.
            weights = np.nan_to_num(np.abs(result.z)) * linear.row_sizes(problem.A)
            self._weights = self._model.by_entry(rows, weights)
            self._heaviest_row = int(weights.argmax())
            self.kept, self._rank_tested = trial, False
        return result.status

    def _shortcut(self) -> bool:
        """For linear rows, a few solves in place of one for each entry. True if they helped."""
        if self._rank_tested:
            return False
        self._rank_tested = True
        problem, rows = self._model.feasibility(self.kept)
        if (
            self.kept[self._model.remainder]
            or problem.integer.size
            or not linear.is_linear(problem)
        ):
            return False
        if self._model.by_entry(rows, np.ones(rows.size))[self.kept].all():
            z = linear.sole_certificate(problem.A, self._heaviest_row, self._solve)
            if z is not None:
                self.sole_certificate = z
                return True
        if self._vertex_tried:
            return False
        self._vertex_tried = True
        if (used := linear.vertex_rows(problem, self._solve)) is None:
            return False
        unused = np.flatnonzero(self.kept & (self._model.by_entry(rows, used.astype(float)) == 0))
        if not unused.size or self._try_without(unused) not in self._accepted:
            return False
        self._shortcut()
        return True
