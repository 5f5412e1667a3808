"""The `cvxpy-nonsym` command."""

from __future__ import annotations

import argparse
import json
import math
import os
import sys
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from cvxpy_nonsym import __version__
from cvxpy_nonsym.driver.solver import solve
from cvxpy_nonsym.formats.cbf import read_cbf
from cvxpy_nonsym.result import Result, Status
from cvxpy_nonsym.settings import ALGORITHMS, SCALINGS, Settings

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
_CHOICES = {"algorithm": ALGORITHMS, "scaling": SCALINGS}
_HELP = {
    "max_iter": "stop after N iterations",
    "time_limit": "stop after X seconds",
    "tol_feas": "tolerance of the residuals",
    "tol_gap_abs": "absolute tolerance of the gap",
    "tol_gap_rel": "relative tolerance of the gap",
    "tol_infeas_rel": "tolerance of a certificate",
    "presolve_enable": "simplify the problem first",
    "equilibrate_enable": "balance the rows and columns first",
    "algorithm": "the interior-point method",
    "scaling": "the primal-dual scaling",
    "proven_steps": "take only the steps that the method's proof covers",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    options = _parser().parse_args(arguments)
    try:
        return EXIT_CODES[_solve(options).status]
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
        print(f"cvxpy-nonsym: out of memory: {error}", file=sys.stderr)
        return EXIT_CODES[Status.SOLVER_ERROR]
    print(f"cvxpy-nonsym: error: {fault}", file=sys.stderr)
    return BAD_INPUT


def _solve(options: argparse.Namespace) -> Result:
    settings = {f.name: getattr(options, f.name) for f in fields(Settings) if f.name in options}
    Settings(**settings)  # every fault in the flags is reported before the work begins
    for path in filter(None, (options.solution, options.plot)):
        _check_output(path, options.file)
    if options.plot:
        _check_picture(options.plot)
    result = solve(read_cbf(options.file), verbose=not (options.json or options.quiet), **settings)
    if options.json:
        print(json.dumps(_outcome(result), allow_nan=False), flush=True)
    elif options.quiet:
        print(result, flush=True)
    if options.solution:
        _save_solution(result, options.solution)
    if options.plot:
        result.plot().savefig(options.plot)
    return result


def _check_output(path: Path, source: Path) -> None:
    if path.is_dir():
        raise ValueError(f"cannot save as {path}: it is a directory")
    if not path.parent.is_dir():
        raise ValueError(f"cannot save as {path}: there is no directory {path.parent}")
    if path.exists() and path.samefile(source):
        raise ValueError(f"cannot save as {path}: it is the problem's own file")


def _check_picture(path: Path) -> None:
    from cvxpy_nonsym.report.history_plot import picture_formats  # imports matplotlib

    if path.suffix[1:].lower() not in picture_formats():
        raise ValueError(f"cannot save a plot as {path}: end the name in .png, .svg or .pdf")


def _outcome(result: Result) -> dict[str, Any]:
    objective = _finite(result.objective)
    return {"status": result.status.value, "objective": objective, "iterations": result.iterations}


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _save_solution(result: Result, path: Path) -> None:
    vectors: dict[str, Any] = {"x": result.x, "s": result.s, "z": result.z}
    if path.suffix == ".npz":
        vectors["objective"] = result.objective  # NumPy, unlike JSON, can hold an infinity
        np.savez(path, **(_outcome(result) | vectors))
    else:
        lists = {name: list(map(_finite, vector.tolist())) for name, vector in vectors.items()}
        path.write_text(json.dumps(_outcome(result) | lists, allow_nan=False) + "\n")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cvxpy-nonsym", description="An interior-point solver for conic problems."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    codes = {code: str(status) for status, code in EXIT_CODES.items()}
    codes[BAD_INPUT] = "a bad file or flag"
    command = parser.add_subparsers(required=True, dest="command").add_parser(
        "solve",
        help="solve the problem in a CBF file",
        description="Solve the problem in a CBF file, and print the log and the result.",
        epilog="exit codes: " + ", ".join(f"{code} {codes[code]}" for code in sorted(codes)),
        allow_abbrev=False,
    )
    command.add_argument("file", type=Path, metavar="FILE", help="plain or gzipped")
    printing = command.add_mutually_exclusive_group()
    printing.add_argument(
        "--json", action="store_true", help="print only the status, objective and iterations"
    )
    printing.add_argument("--quiet", action="store_true", help="print the result without the log")
    command.add_argument(
        "--solution", type=Path, metavar="PATH", help="save x, s and z: as JSON, or in a .npz"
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
    return parser
