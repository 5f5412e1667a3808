"""Run a plain NumPy function on many points at once, with two derivatives if they are wanted.

The function is handed an array of `Jet` objects, so indexing, sums, products and `@` are NumPy's
own. What needs a real float, such as `math.log` or most of `np.linalg`, raises an error.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator
from itertools import repeat
from typing import Any

import numpy as np

from cvxpy_nonsym.arrays import Indices, Mask, Vector

NUMBERS = int, float, np.integer, np.floating


class _Fork(BaseException):  # so that a function's own `except Exception` lets it through
    """A comparison came out differently among the points."""

    def __init__(self, taken: Mask) -> None:
        self.taken = taken


def _comparison(compare: Callable[[Any, Any], Any]) -> Callable[[Jet, object], Any]:
    def method(self: Jet, other: object) -> Any:
        if not isinstance(other, (Jet, *NUMBERS)):
            return NotImplemented
        taken = compare(self.value, other.value if isinstance(other, Jet) else other)
        if 0 < np.count_nonzero(taken) < taken.size:
            raise _Fork(taken)
        return bool(taken[0])

    return method


class Jet:
    """A number at k points, with shapes (k,), (m, k) and (m, m, k) for m directions.

    A derivative that is not wanted is None, and `curvature` is the scalar 0 while it is linear.
    """

    __slots__ = ("curvature", "slope", "value")

    def __init__(self, value: Vector, slope: Any = None, curvature: Any = None) -> None:
        self.value, self.slope, self.curvature = value, slope, curvature

    def _chain(self, value: Vector, derivatives: Callable[[Vector], tuple[Any, Any]]) -> Jet:
        if self.slope is None:
            return Jet(value)
        first, second = derivatives(self.value)
        if self.curvature is None:
            return Jet(value, first * self.slope)
        curvature = first * self.curvature + (second * self.slope)[:, None] * self.slope
        return Jet(value, first * self.slope, curvature)

    def __add__(self, other: Any) -> Any:
        if isinstance(other, NUMBERS):
            return Jet(self.value + other, self.slope, self.curvature)
        if not isinstance(other, Jet):
            return NotImplemented
        slope = None if self.slope is None else self.slope + other.slope
        curvature = None if self.curvature is None else self.curvature + other.curvature
        return Jet(self.value + other.value, slope, curvature)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, NUMBERS):
            slope = None if self.slope is None else self.slope * other
            curvature = None if self.curvature is None else self.curvature * other
            return Jet(self.value * other, slope, curvature)
        if not isinstance(other, Jet):
            return NotImplemented
        a, b = self.value, other.value
        if self.slope is None:
            return Jet(a * b)
        slope = a * other.slope + b * self.slope
        if self.curvature is None:
            return Jet(a * b, slope)
        cross = self.slope[:, None] * other.slope
        curvature = cross + cross.swapaxes(0, 1) + a * other.curvature + b * self.curvature
        return Jet(a * b, slope, curvature)

    def __pow__(self, p: Any) -> Any:
        if isinstance(p, Jet):
            return (p * self.log()).exp()
        if not isinstance(p, NUMBERS):
            return NotImplemented
        if p == 1:
            return self
        return self._chain(self.value**p, lambda x: (p * x ** (p - 1), p * (p - 1) * x ** (p - 2)))

    __radd__, __rmul__ = __add__, __mul__
    __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
    __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)
    __eq__, __ne__ = _comparison(operator.eq), _comparison(operator.ne)  # type: ignore[assignment]

    def __bool__(self) -> bool:
        return self != 0

    def __neg__(self) -> Any:
        return self * -1.0

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, other: Any) -> Any:
        return self * other**-1.0

    def __rtruediv__(self, other: Any) -> Any:
        return self**-1.0 * other

    def __rpow__(self, base: float) -> Any:
        return (self * np.log(base)).exp()

    def __abs__(self) -> Jet:
        """At zero either sign will do: the barrier as a whole is smooth."""
        return self._chain(np.abs(self.value), lambda x: (np.copysign(1.0, x), 0.0))

    # On an array of objects, NumPy's functions call the methods of these names.

    def conjugate(self) -> Jet:
        return self

    def sqrt(self) -> Any:
        return self**0.5

    def exp(self) -> Jet:
        value = np.exp(self.value)
        return self._chain(value, lambda _: (value, value))

    def expm1(self) -> Jet:
        return self._chain(np.expm1(self.value), lambda x: (np.exp(x), np.exp(x)))

    def log(self) -> Jet:
        return self._chain(np.log(self.value), lambda x: (1 / x, -1 / x**2))

    def log1p(self) -> Jet:
        return self._chain(np.log1p(self.value), lambda x: (1 / (1 + x), -1 / (1 + x) ** 2))


def traced(
    function: Callable[[Any], Any],
    points: Vector,
    axes: Vector | None = None,
    *,
    fewest: int = 1,
    curved: bool = True,
) -> Iterator[tuple[Indices, Jet]]:
    """The function at each group of points that take one way through its branches.

    `points` has shape (k, n), and `axes` the directions of differentiation, with shape (k, n, m).
    Groups of under `fewest` points, and those on which the function fails, are left out.
    Only `curved` jets carry second derivatives.
    """
    groups = [np.arange(len(points))]
    while groups:
        group = groups.pop()
        if group.size < fewest:
            continue
        arguments = np.empty(points.shape[1], object)
        if axes is None:
            arguments[:] = [Jet(value) for value in points[group].T]
        else:
            slopes = np.ascontiguousarray(axes[group].transpose(1, 2, 0))
            arguments[:] = list(map(Jet, points[group].T, slopes, repeat(0.0 if curved else None)))
        try:
            result = np.asarray(function(arguments), object).item()
            if not isinstance(result, Jet):
                result = Jet(np.full(group.size, float(result)))
        except _Fork as fork:
            groups += [group[fork.taken], group[~fork.taken]]
        except Exception:  # whatever it was, the caller has a way that needs only floats
            continue
        else:
            yield group, result
