"""What the cones t >= f(A, B) share as entries of a `Problem`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import scipy.sparse as sp

from cvxpy_nonsym.cones.batch import Batch
from cvxpy_nonsym.cones.cone import Cone
from cvxpy_nonsym.cones.epigraph.batch import EpigraphBatch
from cvxpy_nonsym.cones.epigraph.function import Function
from cvxpy_nonsym.cones.epigraph.packing import Packing
from cvxpy_nonsym.cones.epigraph.spectrum import Spectrum


@dataclass(frozen=True, eq=False)
class EpigraphCone(Cone):
    """A vector is t, then the packed A and B. A number is a real matrix of side one."""

    _mixes_blas = _holds_matrices = True

    side: int
    hermitian: bool

    def _packings(self, matrix: Packing, number: Packing) -> tuple[Packing, Packing]:
        """Which of the two A is, and which B."""
        raise NotImplementedError

    @classmethod
    def _function(cls, cones: Sequence[Self]) -> Callable[[Spectrum, Spectrum], Function]:
        raise NotImplementedError

    @property
    def matrix_packing(self) -> Packing:
        return Packing.of(self.side, self.hermitian)

    @property
    def _parts(self) -> tuple[Packing, Packing]:
        return self._packings(self.matrix_packing, Packing.of(1, False))

    @property
    def rows(self) -> int:
        return 1 + sum(packing.rows for packing in self._parts)

    def semidefinite_images(self) -> Iterator[sp.csr_array]:
        """The maps from a vector to A and to B, as vectors of a `SemidefiniteCone`."""
        first = 1
        for packing in self._parts:
            yield packing.real_form() @ sp.eye_array(packing.rows, self.rows, k=first, format="csr")
            first += packing.rows

    def _kind(self) -> object:
        return self.side, self.hermitian

    @classmethod
    def _batch(cls, cones: Sequence[Self]) -> Batch:
        return EpigraphBatch(cls._function(cones), *cones[0]._parts, len(cones))
