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
    """The status, the objective and the iterations, as strict JSON can hold them."""
    objective = _finite(result.objective)
    return {"status": result.status.value, "objective": objective, "iterations": result.iterations}


def save_solution(result: Result, path: Path) -> None:
    """The outcome with x, s and z. An ending that names no other format gets JSON."""
    ending = path.suffix.lower()
    vectors: dict[str, Any] = {"x": result.x, "s": result.s, "z": result.z}
    scalars: dict[str, Any] = outcome(result) | {
        "objective": float(result.objective)
    }  # infinite or not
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
