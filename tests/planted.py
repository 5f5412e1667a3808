"""Random problems built around a known answer, and a check that shares no code with the solver.

    python -m tests.planted COUNT [--first SEED] [--kind KIND] [--set max_iter=50] [--verbose]

solves COUNT of them and prints each failing seed. `plant(seed)` rebuilds one.
"""

import argparse
import ast
import sys
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

import cvxpy_nonsym as nonsym
from tests.planted_cones import FAMILIES, Nonnegative, Zero, positive
from tests.planted_spoilers import SPOILERS

# What is planted, and the only true status.
KINDS = {
    "solution": "optimal",
    "certificate": "infeasible",
    "certificate_and_ray": "infeasible",
    "ray": "unbounded",
}
KIND_SHARES = (0.6, 0.15, 0.1, 0.15)
TOLERANCE, INACCURATE_TOLERANCE, CONE_TOLERANCE = 1e-6, 1e-3, 1e-9
SPOILT_SHARE = 0.15  # for each way, of the problems in good units
DECADES = 6  # bad units range from 1e-6 to 1e6


class Units(NamedTuple):
    """Factors on the rows and columns of A, on b, and on the objective."""

    rows: np.ndarray
    columns: np.ndarray
    b: float = 1.0
    objective: float = 1.0


class Verdict(NamedTuple):
    grade: str  # "solved", "unsolved" or "false"
    reason: str


@dataclass(frozen=True)
class Planted:
    """Dense data of moderate size. The solver sees them in `units`; answers are judged without."""

    kind: str
    traits: tuple
    P: np.ndarray
    q: np.ndarray
    A: np.ndarray
    b: np.ndarray
    shapes: list
    x: np.ndarray
    z: np.ndarray
    units: Units
    origin: np.ndarray | float = 0.0  # the solver's x is this much larger

    @property
    def problem(self):
        rows, columns, primal, dual = self.units
        origin = self.origin + np.zeros(self.q.size)
        return nonsym.Problem(
            dual * columns * (self.q - self.P @ origin),
            rows[:, None] * self.A * columns,
            primal * rows * (self.b + self.A @ origin),
            [shape.cone for shape in self.shapes],
            dual / primal * np.outer(columns, columns) * self.P if self.P.any() else None,
            constant=origin @ self.P @ origin / 2 - self.q @ origin,
        )

    def in_random_units(self, rng, which=Units._fields):
        def factors(name, count=None):
            return 10 ** (rng.uniform(-DECADES, DECADES, count) * (name in which))

        sizes = _sizes(self.shapes)
        blocks = np.split(np.c_[self.A, self.b], np.cumsum(sizes)[:-1])
        has_data = [
            block.any() for block in blocks
        ]  # rows of zeros cannot tell a solver their unit
        rows = np.repeat(np.where(has_data, factors("rows", len(sizes)), 1), sizes)
        units = Units(rows, factors("columns", self.q.size), factors("b"), factors("objective"))
        return replace(self, units=units, traits=(*self.traits, "units:" + "+".join(which)))

    def unscaled(self, result):
        rows, columns, primal, dual = self.units
        x = result.x - self.origin * result.status.startswith("optimal")
        return x * columns / primal, result.s / (primal * rows), result.z * rows / dual

    def judge(self, result):
        status = str(result.status)
        claim = status.removesuffix("_inaccurate")
        if claim in ("user_limit", "solver_error"):
            return Verdict("unsolved", status)
        if claim != KINDS[self.kind]:
            return Verdict("false", f"{status}, not {KINDS[self.kind]}")
        errors = getattr(self, f"_errors_if_{claim}")(*self.unscaled(result), result.objective)
        allowed = TOLERANCE if claim == status else INACCURATE_TOLERANCE
        excess = [f"{name} {error:.0e}" for name, error in errors.items() if not error <= allowed]
        if excess:
            return Verdict("false", f"{status} with error in " + ", ".join(excess))
        return Verdict("solved" if claim == status else "unsolved", status)

    def _errors_if_optimal(self, x, s, z, objective):
        P, q, A, b = self.P, self.q, self.A, self.b
        curved = self.x @ P @ self.x
        best = curved / 2 + q @ self.x
        size = 1 + curved + abs(q) @ abs(self.x) + abs(b) @ abs(self.z)
        return {
            "primal": _norm(A @ x + s - b) / (1 + _norm(b, abs(A) @ abs(x))),
            "dual": _norm(P @ x + q + z @ A) / (1 + _norm(q, abs(P) @ abs(x), abs(z) @ abs(A))),
            "objective": abs(x @ P @ x / 2 + q @ x - best) / size,
            "dual objective": abs(x @ P @ x / 2 + b @ z + best) / size,
            "reported objective": abs(objective / self.units.b / self.units.objective - best)
            / size,
            "cone": self._outside(s, dual=False),
            "dual cone": self._outside(z, dual=True),
        }

    def _errors_if_infeasible(self, x, s, z, objective):
        margin = -self.b @ z
        if not margin > 0:
            return {"sign": np.inf}
        z = z / margin
        residual = _norm(z @ self.A) / max(1, _norm(abs(z) @ abs(self.A)))
        return {"dual": residual, "dual cone": self._outside(z, dual=True)}

    def _errors_if_unbounded(self, x, s, z, objective):
        margin = -self.q @ x
        if not margin > 0:
            return {"sign": np.inf}
        x, s = x / margin, s / margin
        return {
            "primal": _norm(self.A @ x + s) / max(1, _norm(abs(self.A) @ abs(x))),
            "curvature": _norm(self.P @ x) / max(1, _norm(abs(self.P) @ abs(x))),
            "cone": self._outside(s, dual=False),
        }

    def _outside(self, vector, *, dual):
        pieces = np.split(vector, np.cumsum(_sizes(self.shapes))[:-1])
        inside = all(
            shape.holds(piece, dual=dual, tolerance=CONE_TOLERANCE)
            for shape, piece in zip(self.shapes, pieces, strict=True)
        )
        return 0.0 if inside else np.inf


def plant(
    seed, *, kind=None, families=None, quadratic=None, degenerate=None, scaled=None, spoilt=None
):
    """The problem with this seed. What is not given is drawn; a chosen form is not spoilt."""
    rng = np.random.default_rng(seed)
    spoilt = spoilt or (None if scaled is None and families is None else ())
    drawn = rng.choice(list(KINDS), p=KIND_SHARES), *(rng.random(3) < (0.35, 0.5, 0.5))
    kind, quadratic, degenerate, scaled = (
        own if given is None else given
        for given, own in zip((kind, quadratic, degenerate, scaled), drawn, strict=True)
    )
    mix = rng.integers(1, 2 ** len(FAMILIES))
    families = families or [name for bit, name in enumerate(FAMILIES) if mix >> bit & 1]
    shapes = _shapes(rng, families)
    A, ray, certificate = _matrix(rng, shapes, kind, degenerate)
    s, z = _pairs(rng, shapes, degenerate)
    if degenerate:
        A, shapes, s, z = _add_redundant_rows(rng, A, shapes, s, z, ray)
        A, ray = np.c_[A, np.zeros(len(A))], np.r_[ray, 0]
        certificate = np.r_[certificate, np.zeros(len(A) - certificate.size)]
    n = A.shape[1]
    x = rng.normal(size=n) * (rng.random(n) >= 0.2 * degenerate)
    root = _cancel(rng, _sparse(rng, rng.integers(1, n + 2) * quadratic, n), ray, 0)
    P = root.T @ root
    b = _tilt(rng, A @ x + s, certificate)
    q = _tilt(rng, -P @ x - z @ A, ray)
    traits = (*families, *["quadratic"] * int(quadratic), *["degenerate"] * int(degenerate))
    units = Units(np.ones(b.size), np.ones(n))
    planted = Planted(str(kind), traits, P, q, A, b, shapes, x, z, units)
    spoiling = np.random.default_rng([seed, 1])
    if spoilt is None:
        spoilt = [] if scaled else [name for name in SPOILERS if spoiling.random() < SPOILT_SHARE]
    for name in spoilt:
        planted = replace(SPOILERS[name](spoiling, planted, ray), traits=(*planted.traits, name))
    if scaled and b.any() and q.any():  # a vector of zeros cannot tell a solver its unit
        chosen = rng.integers(1, 16)
        which = [name for bit, name in enumerate(Units._fields) if chosen >> bit & 1]
        return planted.in_random_units(rng, which)
    return planted


def _shapes(rng, families):
    growth = rng.choice([1, 4], p=[0.9, 0.1])
    shapes = [
        draw(rng)
        for draw, most in map(FAMILIES.get, families)
        for _ in range(rng.integers(1, growth * most + 1))
    ]
    return list(rng.permutation(shapes)) if rng.random() < 0.3 else shapes


def _pairs(rng, shapes, degenerate):
    return map(np.concatenate, zip(*(shape.pair(rng, degenerate) for shape in shapes), strict=True))


def _sparse(rng, rows, columns):
    per_row = rng.choice([1.5, 3, 6, columns])
    present = rng.random((rows, columns)) < (per_row - 1) / columns
    present[np.arange(rows), rng.integers(columns, size=rows)] = True
    return present * rng.choice([-1, 1], present.shape) * positive(rng, present.shape)


def _matrix(rng, shapes, kind, degenerate):
    """A, a ray with -A ray in the cones, and a certificate with A'certificate = 0; or zeros."""
    m = sum(_sizes(shapes))
    n = rng.integers(1 + m // 5, m + 2)
    A, ray, certificate = _sparse(rng, m, n), np.zeros(n), np.zeros(m)
    if degenerate:
        A[rng.random(m) < rng.choice([0, 0.1, 0.3])] = 0
    slack, multipliers = _pairs(rng, shapes, degenerate)
    if kind.startswith("certificate"):
        while not multipliers.any():
            slack, multipliers = _pairs(rng, shapes, degenerate)
        certificate = multipliers
        A = _cancel(rng, A.T, certificate, 0).T
    if kind.endswith("ray"):
        ray = rng.choice([-1, 1], n) * positive(rng, n) * (rng.random(n) < 0.7)
        ray[0] = 1
        if kind == "ray":
            A = _cancel(rng, A, ray, -slack)
        else:  # the new column is orthogonal to the certificate, as the others and the slack are
            A, ray = np.c_[A, -A @ ray - slack], np.r_[ray, 1]
    return A, ray, certificate


def _cancel(rng, matrix, vector, targets):
    """Change one entry in each row, so that matrix @ vector = targets."""
    if not vector.any():
        return matrix
    matrix, large = matrix.copy(), abs(vector) >= 0.05 * abs(vector).max()
    for row, target in zip(matrix, np.broadcast_to(targets, len(matrix)), strict=True):
        present = large & (row != 0)
        column = rng.choice(np.flatnonzero(present if present.any() else large))
        row[column] = 0
        row[column] = (target - row @ vector) / vector[column]
    return matrix


def _add_redundant_rows(rng, A, shapes, s, z, ray):
    """Repeated, opposed, dependent and empty rows, and fixed variables, none against the ray."""
    of_row = np.repeat(shapes, _sizes(shapes))
    equalities = np.flatnonzero([isinstance(shape, Zero) for shape in of_row])
    inequalities = np.flatnonzero([isinstance(shape, Nonnegative) for shape in of_row])
    identity, added = np.eye(ray.size), []  # of (row, shape, slack)

    def some(indices):
        return rng.permutation(indices)[: rng.integers(3)]

    for i in some(equalities):
        added.append((rng.normal() * A[i], rng.choice([Zero, Nonnegative])(), 0))
        added.append((rng.normal(size=equalities.size) @ A[equalities], Zero(), 0))
    for i in some(inequalities):
        factor = positive(rng)
        added.append((factor * A[i], Nonnegative(), factor * s[i] + rng.integers(2)))
        if s[i] == 0 and not ray.any():
            added.append((-factor * A[i], Nonnegative(), 0))
    for j in some(np.flatnonzero(ray == 0)):
        added.append((positive(rng) * identity[j], Zero(), 0))
    for j in some(np.flatnonzero(ray == 0)):
        added += [(sign * positive(rng) * identity[j], Nonnegative(), 0) for sign in (1, -1)]
    added += [(0 * ray, Zero(), 0), (0 * ray, Nonnegative(), rng.integers(2))][rng.integers(2) :]
    rows, new_shapes, slacks = zip(*added, strict=True)
    multipliers = [(slack == 0) * rng.integers(2) * positive(rng) for slack in slacks]
    return np.vstack([A, *rows]), [*shapes, *new_shapes], np.r_[s, slacks], np.r_[z, multipliers]


def _tilt(rng, vector, direction):
    """The nearest vector whose product with a nonzero direction is clearly negative."""
    if not direction.any():
        return vector
    direction = direction / np.linalg.norm(direction)
    return vector - (vector @ direction + positive(rng)) * direction


def _sizes(shapes):
    return [shape.centre.size for shape in shapes]


def _norm(*vectors):
    return np.abs(np.concatenate(vectors)).max(initial=0)


def main():
    parser = argparse.ArgumentParser(description="Solve planted problems and judge the answers.")
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--kind", choices=KINDS, help="skip the seeds of other kinds")
    parser.add_argument("--without", choices=FAMILIES, help="skip the seeds that have this cone")
    parser.add_argument("--set", action="append", default=[], metavar="SETTING=VALUE")
    parser.add_argument("--verbose", action="store_true")
    arguments = parser.parse_args()
    settings = {k: ast.literal_eval(v) for k, v in (item.split("=") for item in arguments.set)}
    grades, iterations = Counter(), 0
    for seed in range(arguments.first, arguments.first + arguments.count):
        planted = plant(seed)
        if arguments.kind not in (None, planted.kind) or arguments.without in planted.traits:
            continue
        result = nonsym.solve(planted.problem, verbose=arguments.verbose, **settings)
        grade, reason = planted.judge(result)
        grades[grade] += 1
        iterations += result.iterations
        if grade != "solved":
            print(f"{seed} {grade}: {reason} |", planted.kind, planted.A.shape, *planted.traits)
    total = max(grades.total(), 1)
    print(
        f"{grades.total()} problems: {grades['false']} false, "
        f"{grades['solved'] / total:.2%} solved, {iterations / total:.2f} iterations on average"
    )
    return grades["false"] > 0


if __name__ == "__main__":
    sys.exit(main())
