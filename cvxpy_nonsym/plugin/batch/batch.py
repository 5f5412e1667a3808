"""`solve_batch`, and the `Batch` that it returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial
from time import perf_counter
from typing import Any
from weakref import WeakKeyDictionary

import cvxpy as cp
import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.batches.adjoint import data_gradients
from cvxpy_nonsym.batches.chunks import chunks_of, each_chunk
from cvxpy_nonsym.batches.members import Answers, Members
from cvxpy_nonsym.batches.solving import Solved, solve_members
from cvxpy_nonsym.plugin.batch.template import Template
from cvxpy_nonsym.plugin.batch.values import as_numbers, checked_values
from cvxpy_nonsym.plugin.caveats import named, warn_of_members
from cvxpy_nonsym.plugin.compatibility import required
from cvxpy_nonsym.records import DataWarning
from cvxpy_nonsym.settings import Settings, settings_from

LOG_SECONDS = 1.0
# A problem is compiled for its first batch, by whether it is taken as a geometric program.
_TEMPLATES: WeakKeyDictionary[cp.Problem, dict[bool, Template]] = WeakKeyDictionary()


def solve_batch(
    prob: cp.Problem,
    values: Mapping[cp.Parameter, Any],
    *,
    gp: bool = False,
    executor: Any = None,
    **settings: Any,
) -> Batch:
    """Solve the DPP problem once for each entry along the leading axis of these `values`.

    The other parameters keep their `value`, and `prob` is not changed. An `executor`, such as a
    `ProcessPoolExecutor` or a Dask client, works on the chunks. The rest are fields of `Settings`.
    """
    if not isinstance(prob, cp.Problem):
        raise TypeError(f"expected a CVXPY problem, not {type(prob).__name__}")
    if not (executor is None or hasattr(executor, "submit")):
        raise TypeError(f"executor must have a submit method, which {executor!r} lacks")
    chosen, templates = settings_from(settings), _TEMPLATES.setdefault(prob, {})
    with required("batches"):
        given, count = checked_values(prob, values)
        template = templates[gp] = templates.get(gp) or Template(prob, gp=gp)
    answers, log = Answers.missing(template.form.problem, count), _Log(count)
    doubts: list[tuple[int, DataWarning]] = []

    def job(chunk: slice, own: Settings) -> Callable[[], Solved]:
        return partial(solve_members, template.members(given, chunk), own, chunk.start)

    for chunk, found in each_chunk(job, chunks_of(template.form.problem, count), chosen, executor):
        answers.enter(chunk, found.answers)
        doubts += found.warnings
        if chosen.verbose:
            log.print(answers.status[: chunk.stop])
    warn_of_members(doubts, partial(named, template.conic_constraints(), prob.constraints))
    return Batch(template, given, answers, chosen)


class Batch:
    """The answers of `solve_batch`, each with a leading axis that counts the members.

    `status` has CVXPY's words, and `value` the optima. `batch[variable]` and `batch[constraint]`
    give the values and the duals. Where a member has no solution, all but its status is NaN.
    """

    def __init__(
        self, template: Template, given: dict[Any, Any], answers: Answers, settings: Settings
    ) -> None:
        self._template, self._given = template, given
        self._answers, self._settings = answers, settings
        self.status: np.ndarray = answers.status.astype(str)
        self.value: Vector = template.optimum(answers.objective)

    def __len__(self) -> int:
        return self.value.size

    def __repr__(self) -> str:
        return f"<Batch of {len(self):,}: {_counted(self.status)}>"

    @required("batches")
    def __getitem__(self, key: cp.Variable | cp.Constraint) -> Any:
        if isinstance(key, cp.Constraint):
            duals = [self._blanked(own) for own in self._template.duals(key, self._answers.z)]
            return duals if len(duals) > 1 else duals[0]
        return self._blanked(self._template.values(key, self._answers.x))

    @required("batches")
    def backward(self, gradients: Mapping[cp.Variable, Any]) -> dict[cp.Parameter, Any]:
        """Return each parameter's gradients, for those of some function of each member's solution.

        A variable that is left out has the gradient zero. A member that is not optimal gets NaN.
        """
        template, answers, given = self._template, self._answers, self._given
        if template.form.problem.integer.size:
            raise ValueError("a batch with integer variables has no gradients")
        if not isinstance(gradients, Mapping):
            raise TypeError("backward needs a dict from variables to their gradients")
        of_x = np.zeros(answers.x.shape)
        for variable, own in gradients.items():
            of_x += template.x_gradient(variable, self._checked(variable, own), answers.x)

        def job(chunk: slice, own: Settings) -> Callable[[], Members]:
            members, found = template.members(given, chunk), answers.only(chunk)
            of_z = np.zeros(found.z.shape)
            return partial(data_gradients, members, found, of_x[chunk], of_z, own, chunk.start)

        found = {p: np.empty((len(self), *p.shape), array.dtype) for p, array in given.items()}
        chunks = chunks_of(template.form.problem, len(self))
        for chunk, of_data in each_chunk(job, chunks, self._settings):
            for parameter, own in template.parameter_gradients(given, chunk, of_data).items():
                found[parameter][chunk] = own
        for array in found.values():
            array[self.status != cp.OPTIMAL] = np.nan
        return found

    def _checked(self, variable: cp.Variable, gradients: Any) -> Any:
        self._template.require(variable)
        name = f"the gradient of {variable.name()}"
        array = as_numbers(name, gradients, variable)
        if len(array) != len(self):
            raise ValueError(f"{name} has {len(array)} members, but the batch has {len(self)}")
        array[self.status != cp.OPTIMAL] = 0
        if not (is_finite := np.isfinite(array).all(axis=tuple(range(1, array.ndim)))).all():
            raise ValueError(f"{name} holds NaN or an infinity in member {is_finite.argmin()}")
        return array

    def _blanked(self, array: Any) -> Any:
        array[np.isnan(self._answers.objective)] = np.nan
        return array


class _Log:
    def __init__(self, count: int) -> None:
        self._count, self._started, self._printed = count, perf_counter(), -math.inf

    def print(self, statuses: np.ndarray) -> None:
        seconds, done = perf_counter() - self._started, statuses.size
        if seconds > self._printed + LOG_SECONDS or done == self._count:
            self._printed, share = seconds, f"{done:,} of {self._count:,} members"
            print(f"NONSYM     {share} in {seconds:.1f} s: {_counted(statuses)}", flush=True)


def _counted(statuses: np.ndarray) -> str:
    names, counts = np.unique(statuses.astype(str), return_counts=True)
    return ", ".join(f"{count:,} {name}" for name, count in zip(names, counts, strict=True))
