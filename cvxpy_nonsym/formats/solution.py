"""A result as a file, in the format that the file's name asks for."""

from __future__ import annotations

import csv
import json
import math
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from cvxpy_nonsym.result import Result

_DELIMITERS = {".csv": ",", ".tsv": "\t"}
ENDINGS = (".json", ".npz", *_DELIMITERS)


def outcome(result: Result) -> dict[str, Any]:
    """The status, the objective and the effort, as strict JSON can hold them."""
    return {k: _finite(v) if isinstance(v, float) else v for k, v in _scalars(result).items()}


def _scalars(result: Result) -> dict[str, Any]:
    scalars: dict[str, Any] = {"status": result.status.value, "objective": float(result.objective)}
    scalars["iterations"] = result.iterations
    if result.search:
        scalars |= {"bound": result.bound, "gap": result.gap, "nodes": result.nodes}
        scalars["linear_masters"] = result.linear_masters
    return scalars


def save_solution(result: Result, path: Path) -> None:
    """The outcome with x, s and z. An ending that names no other format gets JSON."""
    ending = path.suffix.lower()
    vectors: dict[str, Any] = {"x": result.x, "s": result.s, "z": result.z}
    scalars = _scalars(result)
    if ending == ".npz":
        with path.open("wb") as archive:  # given a name, NumPy would add .npz to .NPZ
            np.savez(archive, **scalars, **vectors)
    elif ending in _DELIMITERS:
        columns = [vector.tolist() for vector in vectors.values()] + [[v] for v in scalars.values()]
        with path.open("w", newline="") as table:
            writer = csv.writer(table, delimiter=_DELIMITERS[ending])
            writer.writerow([*vectors, *scalars])
            writer.writerows(zip_longest(*columns))
    else:
        lists = {name: list(map(_finite, vector.tolist())) for name, vector in vectors.items()}
        path.write_text(json.dumps(outcome(result) | lists, allow_nan=False) + "\n")


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
