"""One solve: timed, weighed and checked in a child process, which may crash or hang."""

from __future__ import annotations

import contextlib
import ctypes
import math
import multiprocessing
import warnings
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from pathlib import Path
from time import perf_counter

from benchmarks import check
from benchmarks.model import Model
from cvxpy_nonsym import Problem

SCS_OPTIONS = {"eps_abs": 1e-7, "eps_rel": 1e-7}  # its defaults cannot pass the check
OPTIONS = {  # a name with an underscore is the solver before it, with other options
    "SCS": SCS_OPTIONS,
    "SCS_INDIRECT": SCS_OPTIONS | {"linear_solver": "cpu_indirect"},
    "NONSYM_DIRECT": {"linear_solver": "direct"},
    "NONSYM_UNPOLISHED": {"polish_enable": False},
}
CLAIMS = ("optimal", "infeasible")  # the statuses that can be checked through CVXPY
MOST_MEGABYTES = 12 * 1024  # of address space, beyond what the child inherits
UNTIMED_LIMIT = 600  # seconds for CVXPY to compile the model, and again for the check
MOST_REPEATS, REPEAT_SECONDS = 3, 0.5  # a quick solve is repeated, and the best time counts


@dataclass(frozen=True)
class Run:
    """`seconds` and `megabytes` cover all that the solver does, and none of CVXPY's compilation."""

    status: str
    error: float = math.inf
    seconds: float = math.nan
    iterations: int = 0
    megabytes: float = math.nan
    phases: dict[str, float] = field(default_factory=dict)
    compilation: float = math.nan  # CVXPY's seconds, for the model as it was handed over
    polished: bool = False

    @property
    def right(self) -> bool:
        return self.status in CLAIMS and self.error <= check.TOLERANCE


def run(problem: Problem, solver: str, limit: float) -> Run:
    """Give the solver `limit` seconds."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_report, args=(problem, solver, sender))
    child.start()
    sender.close()
    try:
        for patience in (UNTIMED_LIMIT, limit, UNTIMED_LIMIT):  # compile, solve, check
            if not receiver.poll(patience):
                break
            if outcome := receiver.recv():
                return outcome
        return Run("timeout")
    except EOFError:
        return Run("crash")
    finally:
        child.kill()
        child.join()
        receiver.close()


def _report(problem: Problem, solver: str, parent: Connection) -> None:
    import resource  # Windows has none, and its tests import this module

    warnings.simplefilter("ignore")
    soft, hard = resource.getrlimit(resource.RLIMIT_AS)
    if soft == resource.RLIM_INFINITY:
        resource.setrlimit(
            resource.RLIMIT_AS, (int(_megabytes("VmSize") + MOST_MEGABYTES) << 20, hard)
        )
    try:
        parent.send(_measure(problem, solver, parent))
    except Exception as error:
        parent.send(Run(type(error).__name__))


def _release_free_memory() -> None:
    """Or a small solve would live unseen in what CVXPY's compilation has freed."""
    with contextlib.suppress(AttributeError):  # only glibc has it
        ctypes.CDLL(None).malloc_trim(0)


def _measure(problem: Problem, solver: str, parent: Connection) -> Run:
    """Sends None to the parent as the timed part begins, and again as it ends."""
    model = Model(problem)
    start = perf_counter()
    data, chain, inverse = model.problem.get_problem_data(solver.split("_")[0], solver_opts={})
    compilation = perf_counter() - start
    _release_free_memory()
    Path("/proc/self/clear_refs").write_text("5")  # the peak starts again from the present size
    resident, times = _megabytes("VmRSS"), []
    parent.send(None)
    while len(times) < MOST_REPEATS and sum(times) < REPEAT_SECONDS:
        model.problem._solver_cache.clear()  # a repeat starts as cold as the first
        options, start = dict(OPTIONS.get(solver, {})), perf_counter()
        answer = chain.solve_via_data(model.problem, data, solver_opts=options)
        times.append(perf_counter() - start)
    megabytes = _megabytes("VmHWM") - resident
    parent.send(None)

    model.problem.unpack_results(answer, chain, inverse)
    status, error = model.problem.status, math.inf
    if status == "optimal":
        error = check.optimality_error(problem, model.x.value, model.z())
    elif status == "infeasible":
        error = check.infeasibility_error(problem, model.z())
    phases = dict(answer.timings) if solver == "NONSYM" else {}
    polished = solver.startswith("NONSYM") and answer.polished
    iterations = model.problem.solver_stats.num_iters
    return Run(status, error, min(times), iterations, megabytes, phases, compilation, polished)


def _megabytes(figure: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) / 1024 for line in lines if line.startswith(figure))
