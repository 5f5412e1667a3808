"""Time this build on the generated models, beside an earlier one or another compiler's."""

from __future__ import annotations

import argparse
import json
import statistics
import timeit
from functools import partial
from pathlib import Path

import cvxpy_nonsym as nonsym
from benchmarks.families import FAMILIES, generate


def seconds(family: str, scale: float, threads: int, repeats: int) -> float:
    """The least time of a solve, which must succeed."""
    solve = partial(nonsym.solve, generate(family, scale=scale), max_threads=threads)
    if (status := solve().status) != "optimal":
        raise SystemExit(f"{family} ended as {status}")
    return min(timeit.repeat(solve, number=1, repeat=repeats))


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=0.3, help="of the models' sizes")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("--save", type=Path, help="write the times to this file")
    parser.add_argument("--against", type=Path, help="divide by the times in this file")
    options = parser.parse_args(arguments)
    times = {f: seconds(f, options.scale, options.threads, options.repeats) for f in FAMILIES}
    if options.save:
        options.save.write_text(json.dumps(times))
    if options.against:
        others = json.loads(options.against.read_text())
        times = {family: times[family] / others[family] for family in FAMILIES}
    for name, figure in [*times.items(), ("mean", statistics.geometric_mean(times.values()))]:
        print(f"{name:20}{figure:9.4f}")


if __name__ == "__main__":
    main()
