"""The `cvxpy-nonsym` command."""

from __future__ import annotations

import argparse
import json
import os
import sys
import warnings
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from cvxpy_nonsym import __version__
from cvxpy_nonsym.formats.cbf_reader import parse_cbf, read_cbf
from cvxpy_nonsym.formats.solution import ENDINGS, outcome, save_solution
from cvxpy_nonsym.plugin.startup import add_hook, remove_hook
from cvxpy_nonsym.problem import Problem
from cvxpy_nonsym.records import Status
from cvxpy_nonsym.settings import ALGORITHMS, LINEAR_SOLVERS, SCALINGS, Settings
from cvxpy_nonsym.solver import solve

STANDARD_INPUT = "-"
BAD_INPUT = 2  # as argparse's own
INTERRUPTED, CLOSED_PIPE = 130, 141  # as the shell reports SIGINT and SIGPIPE
EXIT_CODES = {
    Status.OPTIMAL: 0,
    Status.SOLVER_ERROR: 1,
    Status.INFEASIBLE: 3,
    Status.UNBOUNDED: 4,
    Status.USER_LIMIT: 5,
    Status.OPTIMAL_INACCURATE: 6,
    Status.INFEASIBLE_INACCURATE: 7,
    Status.UNBOUNDED_INACCURATE: 8,
}

# How a flag reads the settings of each type. The others, such as the callback, have no flag.
_FLAG_TYPES: dict[str, dict[str, Any]] = {
    "bool": {"action": argparse.BooleanOptionalAction},
    "int": {"type": int, "metavar": "N"},
    "float": {"type": float, "metavar": "X"},
    "str": {},
}
_CHOICES = {"linear_solver": LINEAR_SOLVERS, "algorithm": ALGORITHMS, "scaling": SCALINGS}
_HELP = {
    "max_iter": "stop after N iterations",
    "time_limit": "stop after X seconds",
    "tol_feas": "tolerance of the residuals",
    "tol_gap_abs": "absolute tolerance of the gap",
    "tol_gap_rel": "relative tolerance of the gap",
    "tol_infeas_abs": "absolute tolerance of a certificate",
    "tol_infeas_rel": "relative tolerance of a certificate",
    "reduced_tol_feas": "as --tol-feas, for an inaccurate status",
    "reduced_tol_gap_abs": "as --tol-gap-abs, for an inaccurate status",
    "reduced_tol_gap_rel": "as --tol-gap-rel, for an inaccurate status",
    "reduced_tol_infeas_abs": "as --tol-infeas-abs, for an inaccurate status",
    "reduced_tol_infeas_rel": "as --tol-infeas-rel, for an inaccurate status",
    "max_step_fraction": "go at most this share of the way to the cones' boundary",
    "accept_unknown": "report the best point as optimal_inaccurate instead of failing",
    "max_threads": "use at most N threads",
    "chordal_decomposition_enable": "split sparse semidefinite blocks into smaller ones",
    "presolve_enable": "simplify the problem first",
    "equilibrate_enable": "balance the rows and columns first",
    "polish_enable": "finish with Newton's method, which gives the last digits",
    "linear_solver": "how the Newton equations are solved",
    "algorithm": "the interior-point method",
    "scaling": "the primal-dual scaling",
    "mip_rel_gap": "with integers, stop within this share of the optimum",
    "mip_abs_gap": "with integers, stop within this distance of the optimum",
    "mip_max_nodes": "with integers, stop after N nodes",
    "linear_master": "with integers, let HiGHS solve linear masters where that helps",
    "proven_steps": "take only the steps that the method's proof covers",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    options = _parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: _tell(f"warning: {message}")
            return options.run(options)
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:  # Python flushes once more on exit, which must not fail again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return CLOSED_PIPE
    except OSError as error:
        fault = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except (ValueError, ImportError) as error:
        fault = str(error)
    except MemoryError as error:
        _tell(f"out of memory: {error}")
        return EXIT_CODES[Status.SOLVER_ERROR]
    _tell(f"error: {fault}")
    return BAD_INPUT


def _tell(message: str) -> None:
    print(f"cvxpy-nonsym: {message}", file=sys.stderr)


def _register(options: argparse.Namespace) -> int:
    if not options.undo:
        print(f'Wrote {add_hook()}\nsolver="NONSYM" now needs no import in this environment.')
    elif removed := remove_hook():
        print(f"Removed {removed}")
    else:
        print("NONSYM was not registered in this environment.")
    return 0


def _solve(options: argparse.Namespace) -> int:
    settings = {f.name: getattr(options, f.name) for f in fields(Settings) if f.name in options}
    Settings(**settings)  # every fault in the flags is reported before the work begins
    outputs = [path for path in (options.solution, options.plot) if path]
    for path in outputs:
        _check_output(path, options.file)
    if len(set(map(os.path.realpath, outputs))) < len(outputs):
        raise ValueError(f"cannot save both the solution and the plot as {options.plot}")
    if options.plot:
        _check_picture(options.plot)
    if options.solution:
        _check_solution(options.solution)
    result = solve(_read(options.file), verbose=not (options.json or options.quiet), **settings)
    if options.json:
        print(json.dumps(outcome(result), allow_nan=False), flush=True)
    elif options.quiet:
        print(result, flush=True)
    if options.solution:
        save_solution(result, options.solution)
    if options.plot:
        result.plot().savefig(options.plot)
    return EXIT_CODES[result.status]


def _read(source: str) -> Problem:
    if source != STANDARD_INPUT:
        return read_cbf(source)
    if sys.stdin is None:
        raise ValueError("standard input is closed")
    return parse_cbf(sys.stdin.buffer.read(), "standard input")


def _check_output(path: Path, source: str) -> None:
    if path.is_dir():
        raise ValueError(f"cannot save as {path}: it is a directory")
    if not path.parent.is_dir():
        raise ValueError(f"cannot save as {path}: there is no directory {path.parent}")
    if source != STANDARD_INPUT and path.exists() and path.samefile(source):
        raise ValueError(f"cannot save as {path}: it is the problem's own file")
    try:  # only an attempt can tell; it changes nothing
        if not path.exists():
            target = Path(os.path.realpath(path))  # of a link that leads nowhere yet
            target.touch(exist_ok=False)
            target.unlink()
        elif not path.is_fifo():  # whose reader would take the attempt for the whole output
            os.close(os.open(path, os.O_WRONLY))
    except OSError as error:
        raise ValueError(f"cannot save as {path}: {error.strerror}") from None


def _check_solution(path: Path) -> None:
    ending, choices = path.suffix.lower(), ", ".join(ENDINGS)
    if ending and ending not in ENDINGS:
        _tell(f"note: {path} will hold JSON, as its ending is none of {choices}")


def _check_picture(path: Path) -> None:
    from cvxpy_nonsym.plots.history import picture_formats  # imports matplotlib

    if path.suffix[1:].lower() not in picture_formats():
        raise ValueError(f"cannot save a plot as {path}: end the name in .png, .svg or .pdf")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cvxpy-nonsym", description="An interior-point solver for conic problems."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, dest="command")
    _add_solve(commands)
    _add_register(commands)
    return parser


def _add_register(commands: Any) -> None:
    command = commands.add_parser(
        "register",
        help='make solver="NONSYM" work with no import',
        description='Make solver="NONSYM" work with no import, in every process of this Python '
        "environment. It writes a .pth file and a small module that wait for CVXPY's import.",
        allow_abbrev=False,
    )
    command.add_argument("--undo", action="store_true", help="remove those files")
    command.set_defaults(run=_register)


def _add_solve(commands: Any) -> None:
    codes = {code: str(status) for status, code in EXIT_CODES.items()}
    codes[BAD_INPUT] = "a bad file or flag"
    command = commands.add_parser(
        "solve",
        help="solve the problem in a CBF file",
        description="Solve the problem in a CBF file, and print the log and the result.",
        epilog="exit codes: " + ", ".join(f"{code} {codes[code]}" for code in sorted(codes)),
        allow_abbrev=False,
    )
    command.set_defaults(run=_solve)
    command.add_argument(
        "file", metavar="FILE", help="plain, or packed by gzip, bzip2 or xz; - is standard input"
    )
    printing = command.add_mutually_exclusive_group()
    printing.add_argument(
        "--json", action="store_true", help="print only the status, objective and iterations"
    )
    printing.add_argument("--quiet", action="store_true", help="print the result without the log")
    command.add_argument(
        "--solution", type=Path, metavar="PATH", help="save x, s and z: " + ", ".join(ENDINGS)
    )
    command.add_argument(
        "--plot", type=Path, metavar="PATH", help="save a plot of the iterations: .png, .svg, .pdf"
    )
    settings = command.add_argument_group("settings")
    for field in fields(Settings):
        reading = _FLAG_TYPES.get(str(field.type).removesuffix(" | None"))
        if reading is None or field.name == "verbose":
            continue
        if field.name in _CHOICES:
            reading = {"choices": _CHOICES[field.name]}
        default = "" if field.default is None else f" (default: {field.default})"
        settings.add_argument(
            "--" + field.name.replace("_", "-"),
            default=argparse.SUPPRESS,
            help=_HELP.get(field.name, "") + default,
            **reading,
        )
