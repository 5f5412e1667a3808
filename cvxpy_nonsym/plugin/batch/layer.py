"""NONSYM as the solver of a cvxpylayers layer, in PyTorch or JAX."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from cvxpy.error import SolverError

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.batches.adjoint import data_gradients
from cvxpy_nonsym.batches.chunks import chunks_of, each_chunk
from cvxpy_nonsym.batches.members import Answers, Members
from cvxpy_nonsym.batches.solving import Solved, solve_members
from cvxpy_nonsym.cones.cone import placed
from cvxpy_nonsym.cones.semidefinite import SemidefiniteCone
from cvxpy_nonsym.plugin import internals
from cvxpy_nonsym.plugin.batch.conic_form import ConicForm, Entries
from cvxpy_nonsym.plugin.caveats import warn_of_members
from cvxpy_nonsym.plugin.compatibility import required
from cvxpy_nonsym.plugin.interface import NAME
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import DataWarning, Status
from cvxpy_nonsym.settings import Settings, settings_from

try:
    from cvxpylayers.interfaces.base import SolverInterface
except ImportError as error:
    raise ModuleNotFoundError(
        "LayerSolver needs cvxpylayers 1.2 or later: pip install 'cvxpy-nonsym[layers]'",
        name="cvxpylayers",
    ) from error


class _Forward(NamedTuple):
    """All that a backward pass needs, so that other forward passes may come before it."""

    members: Members
    answers: Answers
    settings: Settings
    dtype: np.dtype
    has_P: bool


class LayerSolver(SolverInterface):
    """For `CvxpyLayer(prob, parameters, variables, solver=LayerSolver())`.

    The keywords are the fields of `Settings`, which a call's `solver_args` override. A member
    without an optimum raises a `SolverError` that names it.
    """

    canon_solver, supports_quad_obj = NAME, True
    _is_single = False

    def __init__(self, **settings: Any) -> None:
        settings_from(settings)
        self._options = settings

    @required("layers")
    def setup(self, ctx: Any) -> None:
        """Each layer gets a solver of its own, so that this one can serve several."""
        ctx.solver = own = LayerSolver(**self._options)
        own._form = ConicForm(internals.program_of_layer(ctx))
        own._order = _rows_by_lower_triangles(own._form.problem)
        ctx.solver_ctx = _ForJax(own)

    def set_params(self, params: list[np.ndarray]) -> None:
        """PyTorch's layer widens its inputs, but what follows it expects their precision."""
        self._is_single = all(own.dtype == np.float32 for own in params)

    def solve_numpy_batch(
        self, P: Any, q: Any, A: Any, dims: Any, solver_args: dict[str, Any], needs_grad: bool
    ) -> tuple[Vector, Vector, _Forward]:
        settings, form = settings_from(self._options | solver_args), self._form
        members = form.members(Entries(q[:, :0] if P is None else P, q, A))
        answers = Answers.missing(form.problem, members.size)
        doubts: list[tuple[int, DataWarning]] = []

        def job(chunk: slice, own: Settings) -> Callable[[], Solved]:
            return partial(solve_members, members.only(chunk), own, chunk.start)

        for chunk, found in each_chunk(job, chunks_of(form.problem, members.size), settings):
            answers.enter(chunk, found.answers)
            doubts += found.warnings
        warn_of_members(doubts)
        if (failed := np.isnan(answers.objective)).any():
            k = failed.argmax()
            raise SolverError(f"member {k} of the batch has no optimum: {answers.status[k]}")
        answers.status[:] = Status.OPTIMAL  # training is better served by a rough gradient than NaN
        dtype = np.float32 if self._is_single else q.dtype
        x, z = answers.x.astype(dtype), answers.z[:, self._order].astype(dtype)
        return x, z, _Forward(members, answers, settings, q.dtype, P is not None)

    def derivative_numpy_batch(
        self, dprimal: Any, ddual: Any, saved_state: _Forward
    ) -> tuple[Vector | None, Vector, Vector]:
        members, answers, settings, dtype, has_P = saved_state
        of_x, of_z = np.asarray(dprimal, float), np.zeros(answers.z.shape)
        of_z[:, self._order] = ddual

        def job(chunk: slice, own: Settings) -> Callable[[], Members]:
            data, found = members.only(chunk), answers.only(chunk)
            return partial(data_gradients, data, found, of_x[chunk], of_z[chunk], own, chunk.start)

        chunks = each_chunk(job, chunks_of(members.form, members.size), settings)
        parts = zip(*(self._form.gradients(found) for _, found in chunks), strict=True)
        P, q, A = (np.vstack(part, dtype=dtype) for part in parts)
        return P if has_P else None, q, A

    def solve_torch_batch(self, P: Any, q: Any, A: Any, *others: Any) -> tuple[Any, Any, _Forward]:
        """The inherited one would take the members one at a time."""
        import torch

        arrays: list[Any] = [None if v is None else v.detach().cpu().numpy() for v in (P, q, A)]
        x, z, forward = self.solve_numpy_batch(*arrays, *others)
        return torch.from_numpy(x).to(q.device), torch.from_numpy(z).to(q.device), forward

    def derivative_torch_batch(self, dprimal: Any, ddual: Any, saved_state: _Forward) -> Any:
        import torch

        of_x, of_z = (v.detach().cpu().numpy() for v in (dprimal, ddual))
        found = self.derivative_numpy_batch(of_x, of_z, saved_state)
        return tuple(None if g is None else torch.from_numpy(g).to(dprimal.device) for g in found)


def _rows_by_lower_triangles(problem: Problem) -> Indices:
    """cvxpylayers reads a semidefinite dual as its lower triangle by columns."""
    order = np.arange(problem.b.size)
    for cone, rows in placed(problem.cones):
        if isinstance(cone, SemidefiniteCone):
            i, j = np.triu_indices(cone.side)
            order[rows] = order[rows].reshape(cone.count, -1)[:, j * (j + 1) // 2 + i].ravel()
    return order


class _ForJax(NamedTuple):
    """The JAX layer of cvxpylayers 1.2 calls no `SolverInterface`, but only a context like this."""

    solver: LayerSolver

    def jax_to_data(self, *entries: Any) -> _JaxCall:
        return _JaxCall(self.solver, entries)


class _JaxCall(NamedTuple):
    """`entries` are P, q and A, with the members on a last axis if there are several."""

    solver: LayerSolver
    entries: tuple[Any, ...]

    def jax_solve(self, solver_args: dict[str, Any]) -> tuple[Any, Any, _Forward]:
        import jax.numpy as jnp

        P, q, A = (None if v is None else np.atleast_2d(np.asarray(v).T) for v in self.entries)
        x, z, forward = self.solver.solve_numpy_batch(P, q, A, None, solver_args, True)
        return jnp.asarray(x), jnp.asarray(z), forward

    def jax_solve_only(self, solver_args: dict[str, Any]) -> tuple[Any, Any]:
        return self.jax_solve(solver_args)[:2]

    def jax_derivative(self, dprimal: Any, ddual: Any, forward: _Forward) -> tuple[Any, ...]:
        import jax.numpy as jnp

        pairs = zip(
            self.solver.derivative_numpy_batch(dprimal, ddual, forward), self.entries, strict=True
        )
        return tuple(None if g is None else jnp.asarray(g.T.reshape(v.shape)) for g, v in pairs)
