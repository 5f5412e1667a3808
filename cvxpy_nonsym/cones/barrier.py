"""A cone of the caller's own, given by its barrier, and the checks on it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.cones.batch import Batch
from cvxpy_nonsym.cones.cone import Cone
from cvxpy_nonsym.cones.user import derivatives
from cvxpy_nonsym.cones.user.barrier_batch import HESSIAN_TOLERANCE, BarrierBatch
from cvxpy_nonsym.cones.user.frames import Frames, frames_at
from cvxpy_nonsym.cones.user.inexact import MOST_INEXACT, InexactOracle
from cvxpy_nonsym.cones.user.oracle import OUTSIDE, Oracle, Remembered, Way, each
from cvxpy_nonsym.cones.user.symmetries import Symmetries, symmetries
from cvxpy_nonsym.linalg.rounding import ACCUMULATED, NOISE
from cvxpy_nonsym.stored import cone_arguments

SAMPLES = 4  # random points, and random directions at each, for a check
FIRST_NOISE = 1e-6  # of F, allowed for at the caller's point
HOMOGENEITY_TOLERANCE = 1e-6
MOST_CENTRING_STEPS = 200
CENTRED = 1e-3  # a decrement; any interior point is a valid start, so this is only for its scale
MOST_ROWS_TRACED = 20  # if a gradient is given; merely to try it on a matrix cone takes seconds

Function = Callable[[Vector], Any]

# A pickle leaves these out, and its constructor makes them anew.
_INTERNALS = {"_arguments", "_centre", "_oracle", "_polynomial", "_source", "_symmetries"}


class BarrierCone(Cone):
    """The closure of the set of vectors on which `barrier` is finite.

    `barrier` is a plain NumPy function of a vector, infinite or NaN outside the cone. It is to be
    a self-concordant barrier with F(tx) = F(x) - degree log t. `interior_point` is any point where
    it is finite. `gradient` and `hessian` are checked if given, and worked out if not.

    With `inexact`, those two may be wrong by that share in the local norm, differently at each
    call, and `barrier` need only be finite in the right places.
    """

    _mixes_blas = True

    _source: str
    _BATCH = BarrierBatch
    _NOT_CONVEX = (
        "the barrier is not strictly convex around the interior point. It must be convex, and the "
        "cone must hold no whole line: give a symmetric matrix by one triangle, for example"
    )

    def __init__(
        self,
        barrier: Function,
        interior_point: ArrayLike,
        gradient: Function | None = None,
        hessian: Function | None = None,
        *,
        inexact: float = 0.0,
    ) -> None:
        point = checked_point("interior_point", interior_point)
        if isinstance(inexact, bool) or not isinstance(inexact, Real) or not inexact >= 0:
            raise ValueError(f"inexact must be a share from 0 to {MOST_INEXACT}, not {inexact!r}")
        if inexact and gradient is None:
            raise ValueError("inexact needs a gradient: the barrier's values are then not trusted")
        self._arguments: dict[str, Any] = {
            "barrier": barrier, "interior_point": point, "gradient": gradient, "hessian": hessian,
            "inexact": inexact,
        }  # fmt: skip
        with np.errstate(all="ignore"):
            if not np.isfinite(value := first_value("barrier", barrier, point)):
                raise ValueError(
                    f"interior_point is not inside the cone: the barrier is {value} there"
                )
            gradients = _given("gradient", gradient, point, point.shape)
            if hessians := _given("hessian", hessian, point, 2 * point.shape):
                hessians = Remembered(hessians)  # a frame may measure one point along several axes
            if inexact:
                self._source = "hessian" if hessians else "gradient"
                self._settle_inexact(InexactOracle(barrier, gradients, hessians, inexact), point)
                return
            oracle, ways = Oracle(barrier), {}
            gradients = gradients and partial(oracle.screened, gradients)
            if hessians:
                ways["hessian"] = partial(
                    derivatives.by_hessian, oracle.values, gradients, hessians
                )
            if gradients:
                ways["gradient"] = partial(derivatives.by_gradient, gradients)
                oracle.slope_ways = [partial(derivatives.slope_by_gradient, gradients)]
            self._settle(oracle, point, ways)

    def __getstate__(self) -> dict[str, Any]:
        """The constructor's arguments, and whatever attributes the caller has added."""
        added = {name: value for name, value in vars(self).items() if name not in _INTERNALS}
        return {"_arguments": self._arguments, **added}

    def __setstate__(self, state: dict[str, Any]) -> None:
        ours: Any = next(c for c in type(self).__mro__ if c.__module__.startswith(__package__))
        vars(self).update((name, state[name]) for name in state.keys() - _INTERNALS)
        ours.__init__(self, **cone_arguments(ours.__name__, state))

    @property
    def rows(self) -> int:
        return self._centre.points.size

    @property
    def degree(self) -> float:
        """The nu of F(tx) = F(x) - nu log t."""
        return self._oracle.degree

    @property
    def derivatives(self) -> str:
        """Their source: "hessian" or "gradient" as given, or else "taylor" or "differences"."""
        return self._source

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.rows} rows, degree {self.degree:g}>"

    def _kind(self) -> object:
        return self._oracle

    @classmethod
    def _batch(cls, cones: Sequence[Self]) -> Batch:
        cone, logs = cones[0], np.zeros((len(cones), cones[0].rows))
        return cone._BATCH(cone._oracle, cone._centre, cone._symmetries, logs)

    @cached_property
    def _symmetries(self) -> Symmetries:
        with np.errstate(all="ignore"):
            return symmetries(self._oracle, self._centre)

    def _settle(self, oracle: Oracle, point: Vector, given: dict[str, Any]) -> None:
        """Find the degree, a way to differentiate and the centre, and check all along the way."""
        rng = np.random.default_rng(0)
        oracle.degree = oracle.find_degree(point)
        self._oracle = oracle
        scales = np.abs(point) + np.abs(point).mean()
        self._choose_ways(given, point, np.diag(scales), FIRST_NOISE, rng)
        self._centre = self._centred(point)
        (point,), (axes,), _ = self._centre
        oracle.degree, oracle.normal = oracle.find_degree(point), np.linalg.inv(axes)[0]
        self._choose_ways(given, point, axes, ACCUMULATED, rng)
        if oracle.traceable:
            oracle.slope_ways.append(partial(derivatives.slope_by_taylor, oracle.barrier))
        oracle.slope_ways.append(partial(derivatives.slope_by_differences, oracle.values))
        self._check_shape(rng)

    def _settle_inexact(self, oracle: InexactOracle, point: Vector) -> None:
        """Likewise, with no use of the barrier's values."""
        rng = np.random.default_rng(0)
        self._oracle, oracle.degree = oracle, oracle.find_degree(point)
        self._centre = self._centred(point)
        oracle.normal = np.linalg.inv(self._centre.axes[0])[0]
        oracle.check(self._centre, rng.standard_normal((SAMPLES, point.size)))
        self._check_shape(rng)

    def _choose_ways(
        self, given: dict[str, Way], point: Vector, axes: Vector, noise: float, rng: Any
    ) -> None:
        """Compare each way with differences, at random points around `point`."""
        oracle = self._oracle
        oracle.traceable = False
        lines = _short_lines(oracle, point, rng.standard_normal((2 * SAMPLES, point.size)) @ axes.T)
        points = np.vstack([point, point + lines[:SAMPLES]])
        for sample in points:
            self._check_degree(sample)
        probe = points, np.tile(lines[SAMPLES:].T, (len(points), 1, 1)), np.full(len(points), noise)
        differences = partial(derivatives.by_differences, oracle.values)
        expected = differences(*probe)

        def mismatch(way: Way) -> str | None:
            """The first derivative that is wrong. A point where the way fails is no mismatch."""
            found = way(*probe)
            works = np.isfinite(found.slope.sum(axis=1) + found.curvature.sum(axis=(1, 2)))
            slope = np.abs(found.slope - expected.slope).max(axis=1)
            curvature = derivatives.largest(found.curvature - expected.curvature)
            if not works.any() or np.any(slope > expected.error):
                return "gradient"
            return "hessian" if np.any(curvature > 10 * expected.error) else None

        for name, way in reversed(given.items()):
            if mismatch(way):
                raise ValueError(
                    f"the {name} is wrong: it does not match differences of the barrier "
                    f"near {np.array2string(point, precision=4, threshold=12)}. "
                    "If it is an estimate, say how good with inexact="
                )
        ways, taylor = dict(given), partial(derivatives.by_taylor, oracle.barrier)
        worthwhile = "gradient" not in given or point.size <= MOST_ROWS_TRACED
        if traceable := worthwhile and not mismatch(taylor):
            ways["taylor"] = taylor
        ways["differences"] = differences
        oracle.ways, oracle.traceable, self._source = [*ways.values()], traceable, next(iter(ways))

    def _check_degree(self, point: Vector) -> None:
        factors = np.array([1 / 64, 1 / 2, 2, 64])
        oracle = self._oracle
        found = (oracle.values(point) - oracle.values(factors[:, None] * point)) / np.log(factors)
        worst = found[np.abs(found - oracle.degree).argmax()]
        if not abs(worst - oracle.degree) < HOMOGENEITY_TOLERANCE * oracle.degree < np.inf:
            raise self._inhomogeneous(oracle.degree, worst)

    def _inhomogeneous(self, degree: float, other: float) -> ValueError:
        return ValueError(
            "the barrier is not logarithmically homogeneous: (F(x) - F(tx)) / log t must be one "
            f"positive number for all x and t > 0, but is {degree:.7g} here and {other:.7g} there"
        )

    def _centred(self, point: Vector) -> Frames:
        """The s = -F'(s), which minimises F(s) + |s|^2 / 2, by damped Newton steps."""
        oracle, root = self._oracle, np.sqrt(self._oracle.degree)
        point = point * (root / np.linalg.norm(point))
        guess = np.linalg.qr(point[:, None], mode="complete")[0][None]
        for _ in range(MOST_CENTRING_STEPS):
            frames = frames_at(oracle, point[None], guess, HESSIAN_TOLERANCE)
            if np.isinf(frames.error[0]):
                raise ValueError(self._NOT_CONVEX)
            (axes,) = guess = frames.axes
            slope = point @ axes
            slope[0] -= root
            step = -np.linalg.solve(np.eye(point.size) + axes.T @ axes, slope)
            if (decrement := np.sqrt(abs(step @ slope))) <= CENTRED + 2 * oracle.blur:
                break
            point = point + _short_lines(oracle, point, (axes @ step)[None] / (1 + decrement))[0]
        return frames

    def _check_shape(self, rng: Any) -> None:
        """No line from the centre may come back to where the barrier is finite."""
        (centre,), (axes,), _ = self._centre
        lines = rng.standard_normal((8 * SAMPLES, self.rows - 1))
        lines = lines / np.linalg.norm(lines, axis=1, keepdims=True) @ axes[:, 1:].T
        steps = np.geomspace(1, 8 * self.degree + 1, 24)
        finite = np.isfinite(self._oracle.values(centre + steps[:, None, None] * lines))
        if np.any(finite[1:] & ~finite[:-1]):
            raise ValueError(
                "the barrier is finite on a set that is not convex; make it return inf outside "
                "the cone, or for the logarithm of a polynomial use HyperbolicCone"
            )

    @np.errstate(all="ignore")
    def _distances(self, points: Vector) -> Vector:
        """How far each point must move along the centre's ray to be in the cone."""
        centre, axes, _ = (np.repeat(part, len(points), axis=0) for part in self._centre)
        size = 4 * np.linalg.norm(np.linalg.solve(axes[0], points.T), axis=0)
        start = centre + points / np.where(size > 0, size, 1)[:, None]
        lengths, limits = np.full(len(points), np.sqrt(self.degree)), np.ones(len(points))
        reach = self._oracle.reach(start, -centre, lengths, limits, NOISE)
        return (1 - reach) * size * np.linalg.norm(centre[0])


def checked_point(name: str, values: ArrayLike) -> Vector:
    point = np.asarray(values)
    if point.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {point.dtype}")
    if point.ndim != 1 or not point.size:
        raise ValueError(f"{name} must be a vector, but has shape {point.shape}")
    if not np.isfinite(point).all():
        raise ValueError(f"{name}[{np.isfinite(point).argmin()}] is not finite")
    return point.astype(np.float64)


def first_value(name: str, function: Function, point: Vector, shape: tuple[int, ...] = ()) -> Any:
    """Call a function of the caller's for the first time, hiding none of its errors."""
    if not callable(function):
        raise TypeError(f"{name} must be a function of a vector, not {function!r}")
    try:
        result = function(point.copy())
    except OUTSIDE as error:
        raise ValueError(
            f"the {name} fails at the given point, which may not be inside the cone: {error}"
        ) from error
    if result is None or (np.shape(result) != shape if shape else np.size(result) != 1):
        found = "None" if result is None else f"shape {np.shape(result)}"
        wanted = f"an array of shape {shape}" if shape else "one number"
        raise ValueError(f"the {name} must return {wanted}, not {found}")
    return each(lambda _: result, shape, point)


def _given(name: str, function: Function | None, point: Vector, shape: tuple[int, ...]) -> Any:
    if function is None:
        return None
    first_value(name, function, point, shape)
    return partial(each, function, shape)


def _short_lines(oracle: Oracle, point: Vector, lines: Vector) -> Vector:
    """The lines, each halved until it is well inside the unit ball of F''(point)."""
    for _ in range(60):
        if np.all(short := oracle.are_short(point, lines)):
            return lines
        lines = np.where(short[:, None], lines, lines / 2)
    raise ValueError("the given point is on the boundary of the cone; it must be inside")
