"""What the sizes in a CBF file would cost. A line of a few bytes can declare any size."""

from __future__ import annotations

import math
from collections.abc import Iterable

from cvxpy_nonsym.formats._cbf import Lines
from cvxpy_nonsym.linalg.memory import require_memory

# The peak of a solve whose factor has no fill, in one attempt and with a margin of about a third.
BYTES_PER_VARIABLE, BYTES_PER_ROW = 400, 900
# The solver's rows for one scalar of a cone, where that is not 1. A mean becomes a tree of cones.
_ROWS_PER_SCALAR = {
    "F": 0.1, "INFNORM": 2, "ONENORM": 2.5, "GMEAN": 9, "GMEAN*": 9, "GMEANABS": 9, "GMEANABS*": 9,
}  # fmt: skip
# Time grows with the cube of a matrix's side, so a matrix that fits the memory can take hours.
# This many of its rows, which take a second or two, may be such that no coefficient mentions them.
UNMENTIONED_SIDE = 300


class DeclaredSizes:
    """Adds up the declarations, and refuses them before anything of their size is allocated."""

    def __init__(self, lines: Lines) -> None:
        self._lines = lines
        self._bytes = self._cubed_sides = 0.0
        self._scalars = 0
        self._largest_section = 0, ""  # its size, and what a refusal says of it
        self._largest_matrix = 0, 0  # its side, and the line of its section

    def add(self, keyword: str, cones: Iterable[tuple[str, int, int]], line: int) -> None:
        """A section's cones, each as its name, its size and how often it occurs."""
        scalars, largest = 0, 0
        for name, size, count in cones:
            scalars += count * size
            self._bytes += BYTES_PER_ROW * _ROWS_PER_SCALAR.get(name, 1) * count * size
            if name == "SVECPSD":
                side = math.isqrt(2 * size)
                self._cubed_sides += count * side**3
                largest = max(largest, side)
        if keyword.endswith("VAR"):
            self._bytes += BYTES_PER_VARIABLE * scalars
        self._largest_matrix = max(self._largest_matrix, (largest, line))
        matrices = f", in matrices of side up to {largest:,}" if largest else ""
        declared = f"{keyword} declares a size of {scalars:,}{matrices}"
        self._scalars += scalars
        purpose = f"{self._lines.error(declared, line)}, so that a solve"
        self._largest_section = max(self._largest_section, (scalars, purpose))
        require_memory(self._bytes, self._largest_section[1])

    def check_against(self, coefficients: int) -> None:
        """Sizes that the data do not back get no benefit of the doubt.

        A coefficient mentions two scalars, or two rows of a matrix, so a file that uses what it
        declares passes. For the rest there must be room for a second attempt.
        """
        unmentioned = max(self._scalars - 2 * coefficients, 0) / max(self._scalars, 1)
        require_memory(self._bytes * (1 + unmentioned), self._largest_section[1])
        side, limit = round(math.cbrt(self._cubed_sides)), UNMENTIONED_SIDE + 2 * coefficients
        if side > limit:
            largest, line = self._largest_matrix
            declared = f"a matrix of side {side:,} is declared"
            if side > largest:
                declared = f"matrices of side up to {largest:,} cost as much as one of {side:,}"
            raise self._lines.error(
                f"{declared}, beyond the limit of {limit:,} for a file whose coefficients number "
                f"{coefficients:,}; leave out the rows that no coefficient mentions",
                line,
            )
