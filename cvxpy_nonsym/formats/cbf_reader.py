"""A CBF file as a `Problem`.

The file puts g = Gx + h in cones. Here x is the scalar variables and then the matrix ones, and
g is CON's rows, x itself, and then the matrices of PSDCON.
"""

from __future__ import annotations

import difflib
import math
import re
import warnings
from os import PathLike
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from cvxpy_nonsym.arrays import Indices, Mask, Vector
from cvxpy_nonsym.formats._cbf import Lines
from cvxpy_nonsym.formats.cbf_cones import Translation, assemble, semidefinite, translate
from cvxpy_nonsym.formats.cbf_sizes import DeclaredSizes
from cvxpy_nonsym.formats.text import plain_text
from cvxpy_nonsym.problem import Problem

NEWEST_VERSION = 4
LARGEST_SIZE = 20_000_000  # of one section, however much memory there is
LONGEST_LIST = 500_000_000  # of coefficients; more would not fit in the largest text

_SCALARS, _MATRICES = ("VAR", "CON"), ("PSDVAR", "PSDCON")
_WEIGHTS = ("POWCONES", "POW*CONES")
# What an entry's indices count, in the file's order. With a matrix, (row, column) come last.
_COEFFICIENTS = {
    "OBJACOORD": ("VAR",),
    "OBJFCOORD": ("PSDVAR",),
    "ACOORD": ("CON", "VAR"),
    "FCOORD": ("CON", "PSDVAR"),
    "BCOORD": ("CON",),
    "HCOORD": ("PSDCON", "VAR"),
    "DCOORD": ("PSDCON",),
}
_STRUCTURE = (*_WEIGHTS, *_SCALARS, *_MATRICES)
_KEYWORDS = ("VER", "OBJSENSE", "INT", "OBJBCOORD", *_STRUCTURE, *_COEFFICIENTS)
_OF_QICS = ("QCECONES", "QKDCONES", "MGMCONES")


def read_cbf(path: str | PathLike[str]) -> Problem:
    """The problem in a CBF file: plain, or packed by gzip, bzip2 or xz.

    A fault raises ValueError with its line, and sizes too large to solve raise MemoryError.
    """
    return parse_cbf(Path(path).read_bytes(), str(path))


def parse_cbf(content: bytes, source: str) -> Problem:
    """As `read_cbf`, from the file's bytes. Errors name the `source`."""
    file = _File(Lines(plain_text(content, source), source))
    file.read()
    return file.problem()


class _File:
    """What the sections read so far have said."""

    def __init__(self, lines: Lines) -> None:
        self.lines, self.declared = lines, DeclaredSizes(lines)
        self.maximize, self.constant = False, 0.0
        self.integer: list[int] = []
        self.weights: dict[str, list[list[float]]] = {}
        self.sizes = dict.fromkeys((*_SCALARS, *_MATRICES), 0)  # in scalars
        self.sides = {name: np.empty(0, int) for name in _MATRICES}
        self.kinds: list[Translation] = []
        self.cones = {name: np.empty(0, int) for name in self.sizes}  # indices into kinds
        self.coefficients: dict[str, tuple[dict[str, Indices], Vector]] = {}

    def read(self) -> None:
        lines, seen = self.lines, set[str]()
        # CHANGE begins the next problem of a sequence; the first is complete without it.
        while (keyword := lines.keyword()) not in (None, "CHANGE"):
            if not seen and keyword != "VER":
                raise lines.error(f"a CBF file begins with VER, but this one with {keyword!r}")
            if keyword not in _KEYWORDS:
                raise lines.error(_unknown(str(keyword)))
            if keyword in seen:
                raise lines.error(f"{keyword} appears a second time")
            seen.add(keyword)
            self._section(keyword)
        if not seen:
            raise lines.error("the file is empty, apart from any comments")
        if "OBJSENSE" not in seen or not seen & {"VAR", "PSDVAR"}:
            missing = "VAR or PSDVAR" if "OBJSENSE" in seen else "OBJSENSE"
            raise lines.error(f"the file ends without {missing}; it may have been cut")
        self.declared.check_against(sum(values.size for _, values in self.coefficients.values()))
        if keyword == "CHANGE":
            ignored = lines.error("CHANGE is not supported; only the problem before it is read")
            warnings.warn(str(ignored), stacklevel=4)

    def problem(self) -> Problem:
        variables, rows, matrix_rows = self._variables(), self.sizes["CON"], self.sizes["PSDCON"]
        first_row = {"CON": 0, "PSDCON": rows + variables}
        first_column = {"VAR": 0, "PSDVAR": self.sizes["VAR"]}
        order = np.concatenate([self.cones[name] for name in ("CON", "VAR", "PSDVAR", "PSDCON")])
        T, cones = assemble(self.kinds, order)
        extra = T.shape[1] - (rows + variables + matrix_rows)
        q, h = np.zeros(variables + extra), np.zeros(T.shape[1])
        own_rows = np.r_[rows : rows + variables, h.size - extra : h.size]
        entries = [(own_rows, np.arange(q.size), np.ones(q.size))]
        for places, values in self.coefficients.values():
            i = [places[name] + first for name, first in first_row.items() if name in places]
            j = [places[name] + first for name, first in first_column.items() if name in places]
            if i and j:
                entries.append((i[0], j[0], values))
            elif i:
                h[i[0]] = values
            else:
                q[j[0]] = values
        row, column, value = map(np.concatenate, zip(*entries, strict=True))
        G = sp.csr_array((value, (row, column)), shape=(h.size, q.size))
        return Problem(
            q, -T @ G, T @ h, cones,
            constant=self.constant, maximize=self.maximize, integer=self.integer,
        )  # fmt: skip

    def _variables(self) -> int:
        return self.sizes["VAR"] + self.sizes["PSDVAR"]

    def _section(self, keyword: str) -> None:
        lines = self.lines
        if keyword == "VER":
            (version,) = lines.counts(1, "the version")
            if not 1 <= version <= NEWEST_VERSION:
                raise lines.error(
                    f"version {version} is not among those read, 1 to {NEWEST_VERSION}"
                )
        elif keyword == "OBJSENSE":
            sense = lines.word("MIN or MAX")
            if sense not in ("MIN", "MAX"):
                raise lines.error(f"expected MIN or MAX, but found {sense!r}")
            self.maximize = sense == "MAX"
        elif keyword == "INT":
            self._integers()
        elif keyword == "OBJBCOORD":
            self.constant = lines.value("the objective's constant")
        elif keyword in _WEIGHTS:
            self._weights(keyword)
        elif keyword in _SCALARS:
            self._scalars(keyword)
        elif keyword in _MATRICES:
            self._matrices(keyword)
        else:
            self._coefficients(keyword)

    def _header(self, keyword: str, size: int, what: str, limit: int = LARGEST_SIZE) -> list[int]:
        counts = self.lines.counts(size, f"{keyword}'s {what}")
        self._check_limit(keyword, max(counts), limit)
        return counts

    def _check_limit(self, keyword: str, size: int, limit: int = LARGEST_SIZE) -> None:
        if size > limit:
            raise self.lines.error(
                f"{keyword} declares a size of {size:,}, beyond the limit of {limit:,}"
            )

    def _integers(self) -> None:
        for _ in range(self._header("INT", 1, "number of integer variables")[0]):
            self.integer += self.lines.counts(1, "the index of an integer variable")
            if self.integer[-1] >= self.sizes["VAR"]:
                raise self.lines.error(
                    f"INT's entry {self.integer[-1]} is out of range: "
                    f"VAR has declared {self.sizes['VAR']}, counted from 0"
                )

    def _weights(self, keyword: str) -> None:
        lines, listed = self.lines, []
        count, declared = self._header(keyword, 2, "numbers of cones and of weights")
        header = lines.number
        for _ in range(count):
            (length,) = self._header(keyword, 1, "number of weights in a cone")
            weights = []
            for _ in range(length):
                weights.append(lines.value("a weight"))
                if weights[-1] <= 0:
                    raise lines.error(f"a weight must be positive, not {weights[-1]:g}")
            if not weights:
                raise lines.error("a power cone needs at least one weight")
            listed.append(weights)
        if (found := sum(map(len, listed))) != declared:
            raise lines.error(f"{keyword} declares {declared} weights, but lists {found}", header)
        self.weights[keyword] = listed

    def _scalars(self, keyword: str) -> None:
        lines = self.lines
        declared, count = self._header(keyword, 2, "size and number of cones")
        header = lines.number
        distinct, which = lines.cones(keyword, count)
        sizes = np.array([size for _, size, _ in distinct], float)  # so the sum cannot overflow
        if (found := int(sizes[which].sum())) != declared:
            raise lines.error(
                f"{keyword} declares a size of {declared}, but its cones add up to {found}", header
            )
        counted = zip(distinct, np.bincount(which).tolist(), strict=True)
        self.declared.add(keyword, [(name, size, n) for (name, size, _), n in counted], header)
        self.sizes[keyword], self.cones[keyword] = declared, which + len(self.kinds)
        for name, size, number in distinct:
            try:
                self.kinds.append(translate(name, size, self.weights))
            except ValueError as error:
                raise lines.error(str(error), number) from None

    def _matrices(self, keyword: str) -> None:
        sides, header = [], self.lines.number
        for _ in range(self._header(keyword, 1, "number of matrices")[0]):
            (side,) = self.lines.counts(1, "the side of a matrix")
            if not side:
                raise self.lines.error("the side of a matrix must be at least 1")
            self.sizes[keyword] += side * (side + 1) // 2
            self._check_limit(keyword, self.sizes[keyword])
            sides.append(side)
        self.sides[keyword] = np.array(sides, int)
        distinct, which = np.unique(self.sides[keyword], return_inverse=True)
        counted = zip(distinct.tolist(), np.bincount(which).tolist(), strict=True)
        self.declared.add(keyword, [("SVECPSD", k * (k + 1) // 2, n) for k, n in counted], header)
        self.cones[keyword] = which + len(self.kinds)
        self.kinds += map(semidefinite, distinct.tolist())

    def _coefficients(self, keyword: str) -> None:
        """Keep the values, and for each index its place among the scalars that it counts."""
        counted = _COEFFICIENTS[keyword]
        (count,) = self._header(keyword, 1, "number of entries", LONGEST_LIST)
        width = len(counted) + 2 * any(name in _MATRICES for name in counted)
        indices, values, numbers = self.lines.entries(keyword, count, width)

        def refuse(faulty: Mask, fault: str) -> None:
            if faulty.any():
                at = faulty.argmax()
                entry = ", ".join(map(str, indices[:, at]))
                raise self.lines.error(f"{keyword}'s entry ({entry}) {fault}", int(numbers[at]))

        places, key = {}, np.zeros(count, np.int64)
        for name, index in zip(counted, indices, strict=False):
            bound = self.sides[name].size if name in _MATRICES else self.sizes[name]
            refuse(index >= bound, f"is out of range: {name} has declared {bound}, counted from 0")
            places[name] = index
            if name in _MATRICES:
                sides, i, j = self.sides[name], indices[-2:].max(axis=0), indices[-2:].min(axis=0)
                refuse(i >= sides[index], "lies outside its matrix, whose rows count from 0")
                triangles = sides * (sides + 1) // 2
                places[name] = (np.cumsum(triangles) - triangles)[index] + i * (i + 1) // 2 + j
                values = np.where(i == j, values, math.sqrt(2) * values)
            key = key * self.sizes[name] + places[name]
        refuse(_repeats(key), "gives a coefficient for the second time")
        self.coefficients[keyword] = places, values


def _repeats(key: Indices) -> Mask:
    """Which entries equal an earlier one."""
    repeats, ordered = np.zeros(key.size, bool), np.sort(key)
    if np.any(same := ordered[1:] == ordered[:-1]):
        repeats[np.argsort(key, kind="stable")[1:][same]] = True
    return repeats


def _unknown(keyword: str) -> str:
    if keyword in _OF_QICS:
        return f"the keyword {keyword}, which QICS adds to CBF, is not supported"
    nearest = difflib.get_close_matches(keyword.upper(), _KEYWORDS, n=1, cutoff=0.8)
    advice = f"did you mean {nearest[0]}?" if nearest else "check the count of the section above"
    if re.fullmatch(r"[A-Z][A-Z0-9_*]+", keyword):
        advice = advice if nearest else f"those read are {', '.join(_KEYWORDS)}"
        return f"the keyword {keyword} is not supported; {advice}"
    return f"expected a keyword, but found {keyword!r}; {advice}"
