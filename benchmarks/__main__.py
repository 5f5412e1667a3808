"""Run NONSYM beside other solvers, check every answer, and print the tables.

An answer is right if its primal, dual and gap errors, or those of its certificate of
infeasibility, are at most 1e-6. Time and memory cover all that a solver does, and none of CVXPY's
compilation. A ratio is a geometric mean over the problems that both sides get right, with 0.01 s
and 20 MB added to each side; the best peer is chosen for each problem.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import cvxpy as cp

from benchmarks import readers, report
from benchmarks.families import FAMILIES, generate
from benchmarks.runner import run
from cvxpy_nonsym import Problem

SOLVERS = ["NONSYM", "CLARABEL", "ECOS", "SCS"]
OTHER_BENCHMARKS = """other benchmarks, each run as python -m benchmarks.NAME:
  growth         time and memory at ten times the size, and with a million cones
  exactness      a survey of a million people and a day's dispatch, with and without the finish
  overhead       a small model in a loop, the import, and the plugin's apply and invert
  sweeps         iterations saved by warm starts
  integers       models with integer variables, beside SCIP
  batches        many small problems, beside Clarabel, Moreau and cvxpylayers
  factorisation  NONSYM's sparse factorisation beside libraries
  methods        the algorithms and scalings beside each other
  derivatives    the time and error of backward, beside diffcp
  own_cone       a cone defined by its barrier beside its standard formulation
  quantum        the quantum entropies beside QICS
  large          models whose factor fills in
  banded         a sparse semidefinite block at growing sizes
  builds         this build beside an earlier one, or another compiler's
"""

Problems = dict[str, Callable[[], Problem]]  # each is built when its turn comes


def main(arguments: Sequence[str] | None = None) -> None:
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.load and (options.families or options.data):
        parser.error("--load solves nothing, so it takes no families and no --data")
    results: dict[str, report.Runs] = {}
    for path in options.load:
        results |= report.load(path)
    if not options.load:
        for name, problems in _chosen_sets(options, parser).items():
            results[name] = compare(problems, options.solvers, options.limit)
            if options.save:
                report.save(results, options.save)
    for name, runs in results.items():
        print(f"\n## {name}\n\n{report.summary(runs)}")
    if options.plot:
        report.draw_profile(results, options.plot)


def compare(problems: Problems, solvers: Sequence[str], limit: float) -> report.Runs:
    runs: report.Runs = {}
    for count, (name, build) in enumerate(problems.items(), start=1):
        problem, runs[name] = build(), {}
        for solver in solvers:
            progress = f"[{count}/{len(problems)}] {name:24} {solver:9}"
            print(progress, end="", file=sys.stderr, flush=True)
            runs[name][solver] = run(problem, solver, limit)
            print(report.describe(runs[name][solver]), file=sys.stderr)
    return runs


def _chosen_sets(
    options: argparse.Namespace, parser: argparse.ArgumentParser
) -> dict[str, Problems]:
    if missing := [solver for solver in options.solvers if solver not in cp.installed_solvers()]:
        parser.error(f"{missing[0]} is not installed; pip install '.[benchmark]' brings the peers")
    names = options.families
    if names == ["all"] or not (names or options.data):
        names = list(FAMILIES)
    if unknown := [name for name in names if name not in FAMILIES]:
        parser.error(f"unknown family {unknown[0]!r}; choose from {', '.join(FAMILIES)}")
    sets: dict[str, Problems] = {}
    if names:
        sets["families"] = {n: partial(generate, n, options.seed, options.scale) for n in names}
    for path in options.data:
        if not (files := readers.files_in(path)):
            parser.error(f"found no file ending in {', '.join(readers.READERS)} at {path}")
        sets[path.name] = {file.name.split(".")[0]: partial(readers.read, file) for file in files}
    return sets


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "python -m benchmarks",
        description=__doc__,
        epilog=OTHER_BENCHMARKS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("families", nargs="*", help="generated models, or 'all' (the default without --data)")
    add("--data", nargs="+", type=Path, default=[], metavar="DIR", help="folders of public files")
    add("--solvers", nargs="+", type=str.upper, default=SOLVERS, help="the first is the subject")
    add("--limit", type=float, default=30, help="seconds for one solve (default: 30)")
    add("--scale", type=float, default=1, help="multiplies the size of the generated models")
    add("--seed", type=int, default=0, help="of the generated models")
    add("--plot", type=Path, metavar="IMAGE", help="draw a performance profile")
    files = parser.add_mutually_exclusive_group().add_argument
    files("--save", type=Path, metavar="JSON", help="write the results")
    files("--load", nargs="+", type=Path, default=[], metavar="JSON", help="report saved results")
    return parser


if __name__ == "__main__":
    main()
