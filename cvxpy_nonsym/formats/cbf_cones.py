"""Each cone of CBF in terms of the solver's cones."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from cvxpy_nonsym.arrays import Indices, Vector
from cvxpy_nonsym.cones.cone import Cone
from cvxpy_nonsym.cones.exponential import ExponentialCone
from cvxpy_nonsym.cones.nonnegative import NonnegativeCone
from cvxpy_nonsym.cones.power import GeneralizedPowerCone, PowerCone
from cvxpy_nonsym.cones.second_order import SecondOrderCone
from cvxpy_nonsym.cones.semidefinite import SemidefiniteCone
from cvxpy_nonsym.cones.zero import ZeroCone
from cvxpy_nonsym.linalg.rounding import NOISE

_PARAMETRIC = re.compile(r"@([0-9]+):POW(H?)(\*?)")
_OF_QICS = re.compile(r"CR?E|(@[0-9]+:)?[SH]VEC(PSD|QE|QRE|QCE|QKD|ORE|TRE|MGM|TGM)")


class Translation(NamedTuple):
    """A vector g of `size` is in the file's cone when T (g, u) is in `cones` for some u.

    T has `values` at (`rows`, `columns`), and u has `extra` entries.
    """

    size: int
    cones: tuple[Cone, ...]
    rows: Indices
    columns: Indices
    values: Vector
    extra: int = 0


def translate(name: str, size: int, weights: Mapping[str, Sequence[list[float]]]) -> Translation:
    """`weights` holds the file's POWCONES and POW*CONES."""
    if match := _PARAMETRIC.fullmatch(name):
        index, table, dual = int(match[1]), f"POW{match[3]}CONES", bool(match[3])
        listed = weights.get(table, ())
        if index >= len(listed):
            raise ValueError(f"{name} is not defined: {table} has listed {len(listed)} so far")
        if match[2]:
            _check_size(name, size, len(listed[index]) + 1, exactly=True)
            return _one_sided_power(listed[index], dual=dual)
        _check_size(name, size, len(listed[index]))
        return _power(listed[index], size, dual=dual)
    match name:
        case "F":
            return _linear(size, None, [], [], [])
        case "L=":
            return _scaled(ZeroCone(size))
        case "L+" | "L-":
            return _scaled(NonnegativeCone(size), 1.0 if name == "L+" else -1.0)
        case "Q":
            _check_size(name, size, 1)
            return _scaled(SecondOrderCone(size))
        case "QR":
            _check_size(name, size, 2)
            return _rotated(size)
        case "EXP":
            _check_size(name, size, 3, exactly=True)
            return _linear(3, ExponentialCone(), [0, 1, 2], [2, 1, 0], [1, 1, 1])
        case "EXP*":  # e t >= -r exp(s / r) says that (r - s, -r, t) is in the primal cone
            _check_size(name, size, 3, exactly=True)
            return _linear(3, ExponentialCone(), [0, 0, 1, 2], [2, 1, 2, 0], [1, -1, -1, 1])
        case "GMEANABS" | "GMEANABS*":
            _check_size(name, size, 2)
            return _power([1.0] * (size - 1), size, dual=name == "GMEANABS*")
        case "GMEAN" | "GMEAN*":
            _check_size(name, size, 2)
            return _one_sided_power([1.0] * (size - 1), dual=name == "GMEAN*")
        case "SVECPSD":
            side = math.isqrt(2 * size)
            if not size or side * (side + 1) != 2 * size:
                raise ValueError(f"the cone {name} has size {size}, but needs 1, 3, 6, 10, ...")
            return semidefinite(side)
        case "INFNORM":
            _check_size(name, size, 1)
            return _infinity_norm(size)
        case "ONENORM":
            _check_size(name, size, 1)
            return _one_norm(size)
    if _OF_QICS.fullmatch(name):
        raise ValueError(f"the cone {name}, which QICS adds to CBF, is not supported")
    raise ValueError(
        f"unknown cone {name!r}; those supported are F, L+, L-, L=, Q, QR, ONENORM, INFNORM, "
        "SVECPSD, and EXP, @k:POW, @k:POWH, GMEAN and GMEANABS with or without a *"
    )


def semidefinite(side: int) -> Translation:
    """The upper triangle by columns, with the entries off the diagonal times sqrt(2)."""
    return _scaled(SemidefiniteCone(side))


def assemble(kinds: Sequence[Translation], which: Indices) -> tuple[sp.csr_array, list[Cone]]:
    """T and the cones for the product of kinds[which[0]], kinds[which[1]], ...

    T's columns are all the entries of g, followed by all those of u.
    """
    if not which.size:
        return sp.csr_array((0, 0)), []
    shapes = np.array([(sum(c.rows for c in k.cones), k.size, k.extra) for k in kinds])[which]
    height, width, extra = shapes.sum(axis=0)
    first_row, first_column, first_extra = (np.cumsum(shapes, axis=0) - shapes).T
    source, owner = _gathered([kind.values.size for kind in kinds], which)
    rows = np.concatenate([kind.rows for kind in kinds])[source] + first_row[owner]
    columns = np.concatenate([kind.columns for kind in kinds])[source]
    size = shapes[owner, 1]
    columns += np.where(columns < size, first_column[owner], width + first_extra[owner] - size)
    values = np.concatenate([kind.values for kind in kinds])[source]
    T = sp.csr_array((values, (rows, columns)), shape=(height, width + extra))
    order, _ = _gathered([len(kind.cones) for kind in kinds], which)
    return T, list(_joined([cone for kind in kinds for cone in kind.cones], order))


def _gathered(lengths: list[int], which: Indices) -> tuple[Indices, Indices]:
    """Lists of these lengths lie end to end. Take those in `which`, one after another.

    Returns each item's place in the lists, and its list's place in `which`.
    """
    taken = np.array(lengths)[which]
    owner = np.repeat(np.arange(which.size), taken)
    return np.arange(owner.size) + (np.cumsum(lengths)[which] - np.cumsum(taken))[owner], owner


def _joined(cones: list[Cone], order: Indices) -> Iterator[Cone]:
    """The cones in this order, with like neighbours as one object, which is quicker to solve."""
    labels: dict[object, int] = {}
    likeness = np.array([labels.setdefault(_likeness(cone), len(labels)) for cone in cones], int)
    starts = np.flatnonzero(np.diff(likeness[order], prepend=-1, append=-1))
    listed: list[Any] = [cones[k] for k in order.tolist()]
    for start, stop in itertools.pairwise(starts.tolist()):
        run, first = listed[start:stop], listed[start]
        if len(run) == 1 or isinstance(first, GeneralizedPowerCone):
            yield from run
        elif isinstance(first, ZeroCone | NonnegativeCone):
            yield replace(first, dim=sum(cone.dim for cone in run))
        elif isinstance(first, PowerCone):
            yield PowerCone(np.concatenate([cone.alpha for cone in run]))
        else:
            yield replace(first, count=len(run))


def _likeness(cone: Cone) -> object:
    return type(cone), 0 if isinstance(cone, ZeroCone | NonnegativeCone) else cone.rows


def _check_size(name: str, size: int, least: int, *, exactly: bool = False) -> None:
    if size < least or (exactly and size > least):
        needed = least if exactly else f"at least {least}"
        raise ValueError(f"the cone {name} has size {size}, but needs {needed}")


def _linear(
    size: int, cone: Cone | None, rows: ArrayLike, columns: ArrayLike, values: ArrayLike
) -> Translation:
    cones = (cone,) if cone else ()
    return Translation(
        size, cones, np.asarray(rows, int), np.asarray(columns, int), np.asarray(values, float)
    )


def _scaled(cone: Cone, factors: float | Vector = 1.0) -> Translation:
    each = np.arange(cone.rows)
    return Translation(
        each.size, (cone,) if each.size else (), each, each, np.full(each.size, factors)
    )


def _rotated(size: int) -> Translation:
    """2uv >= |w|^2 says that ((u + v) / sqrt 2, (u - v) / sqrt 2, w) is in the plain cone."""
    rest, r = np.arange(2, size), math.sqrt(0.5)
    rows, columns = np.r_[0, 0, 1, 1, rest], np.r_[0, 1, 0, 1, rest]
    return _linear(
        size, SecondOrderCone(size), rows, columns, np.r_[r, r, r, -r, np.ones(size - 2)]
    )


def _power(weights: list[float], size: int, *, dual: bool) -> Translation:
    """The dual cone is the primal one with each base divided by its exponent."""
    total, bases = sum(weights), len(weights)
    alpha = weights if abs(total - 1) <= NOISE else [weight / total for weight in weights]
    if size == bases:
        return _scaled(NonnegativeCone(size))
    if bases == 1:
        return _scaled(SecondOrderCone(size))
    cone = PowerCone(alpha[0]) if size == 3 else GeneralizedPowerCone(alpha, size - bases)
    return _scaled(cone, 1 / np.r_[alpha, np.ones(size - bases)] if dual else 1.0)


def _one_sided_power(weights: list[float], *, dual: bool) -> Translation:
    """The mean of the bases is at least w: it is at least |u|, and u - w >= 0.

    In the dual cone it is at least |w|, and -w >= 0.
    """
    w = len(weights)
    size, (cone,), rows, columns, values, _ = _power(weights, w + 1, dual=dual)
    cones = cone, NonnegativeCone(1)
    if dual:
        return Translation(size, cones, np.r_[rows, size], np.r_[columns, w], np.r_[values, -1])
    rows, columns = np.r_[rows, size, size], np.r_[:w, size, size, w]
    return Translation(size, cones, rows, columns, np.r_[values, 1, -1], extra=1)


def _infinity_norm(size: int) -> Translation:
    """t >= 0, t - w >= 0 and t + w >= 0."""
    w, height = np.arange(1, size), 2 * size - 1
    rows, columns = np.r_[:height, 1:height], np.r_[np.zeros(height), w, w]
    values = np.repeat([1, -1, 1], [height, w.size, w.size])
    return _linear(size, NonnegativeCone(height), rows, columns, values)


def _one_norm(size: int) -> Translation:
    """t - sum(u) >= 0, u - w >= 0 and u + w >= 0."""
    w, height = np.arange(1, size), 2 * size - 1
    u = w + w.size
    rows, columns = np.r_[np.zeros(size), 1:height, 1:height], np.r_[0, u, u, u, w, w]
    values = np.r_[1, np.repeat([-1, 1, 1, -1, 1], w.size)]
    return _linear(size, NonnegativeCone(height), rows, columns, values)._replace(extra=w.size)
