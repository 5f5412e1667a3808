# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""A few passes over A, which tell exposure.py where to look, and usually that it need not."""

from numpy cimport NPY_BOOL, NPY_INT8, NPY_INTP, import_array

from cvxpy_nonsym.linalg.access cimport address, converted, doubles, empty, reserve_zeros, zeros
from cvxpy_nonsym.linalg.matrix cimport Matrix

from cvxpy_nonsym.cones.cone import RowKind

import_array()

cdef signed char CURVED = RowKind.CURVED, EQUALITY = RowKind.EQUALITY

cdef struct Row:
    Py_ssize_t block  # counted from 1, and 0 outside the blocks
    Py_ssize_t length
    bint has_positive, has_negative  # on the diagonal of its G


cdef class Survey:
    """Of A, given by its columns, and the semidefinite `blocks`, each a (first row, side).

    The sides of all the blocks are numbered as one *axis*, on which a block's row is the entry
    (`i`, `j`). A variable's *home* is a row that is that variable alone, in the first block to have
    one. A *candidate* is a linear row with b = 0 whose variables all have homes, so that it states
    some <G, S>. A first face needs an empty diagonal entry, or a G whose diagonal has one sign.
    """

    cdef readonly object i, j, is_empty_diagonal, is_candidate
    cdef readonly object is_home  # for each entry of A
    cdef readonly bint may_expose
    cdef Matrix A
    cdef Row *row
    cdef const double *b
    cdef const signed char *kind
    cdef list storage

    def __init__(self, Matrix columns not None, rhs, kinds, blocks):
        cdef Py_ssize_t p, m = columns.columns
        self.storage = [rhs, converted(kinds, NPY_INT8)]
        self.A, self.b, self.kind = columns, doubles(rhs, m), <signed char *> address(self.storage[1])
        self.row = <Row *> reserve_zeros(self.storage, m, sizeof(Row))
        self.i, self.j = zeros(m, NPY_INTP), zeros(m, NPY_INTP)
        self.is_empty_diagonal, self.is_candidate = zeros(m, NPY_BOOL), empty(m, NPY_BOOL)
        self.is_home = zeros(columns.entries, NPY_BOOL)
        for p in range(columns.entries):
            self.row[columns.column[p]].length += columns.value[p] != 0
        self.place(blocks)
        self.find_candidates()

    cdef place(self, blocks):
        cdef Py_ssize_t *i = <Py_ssize_t *> address(self.i)
        cdef Py_ssize_t *j = <Py_ssize_t *> address(self.j)
        cdef char *is_empty = <char *> address(self.is_empty_diagonal)
        cdef Py_ssize_t at, side, row, column, axis = 0, number = 0
        for at, side in blocks:
            number += 1
            for column in range(axis, axis + side):
                for row in range(axis, column + 1):
                    i[at], j[at], self.row[at].block = row, column, number
                    is_empty[at] = row == column and self.row[at].length == 0 and self.b[at] == 0
                    self.may_expose |= is_empty[at]
                    at += 1
            axis += side

    cdef find_candidates(self):
        cdef char *is_candidate = <char *> address(self.is_candidate)
        cdef Matrix A = self.A
        cdef Row *row
        cdef Py_ssize_t k, p, sign
        for k in range(A.columns):
            is_candidate[k] = self.kind[k] != CURVED and self.b[k] == 0 and self.row[k].length > 0
        for k in range(A.rows):
            if not self.find_homes(k, &sign):
                for p in range(A.start[k], A.start[k + 1]):
                    is_candidate[A.column[p]] = False
            for p in range(A.start[k], A.start[k + 1]):
                row = &self.row[A.column[p]]
                row.has_positive |= sign * A.value[p] > 0
                row.has_negative |= sign * A.value[p] < 0
        for k in range(A.columns):
            row = &self.row[k]
            if is_candidate[k] and row.has_positive != row.has_negative:
                self.may_expose |= row.has_positive or self.kind[k] == EQUALITY

    cdef bint find_homes(self, Py_ssize_t variable, Py_ssize_t *sign) noexcept:
        """Say whether it has any, and give the sign with which it stands on a diagonal, or 0."""
        cdef const Py_ssize_t *i = <Py_ssize_t *> address(self.i)
        cdef const Py_ssize_t *j = <Py_ssize_t *> address(self.j)
        cdef char *is_home = <char *> address(self.is_home)
        cdef Matrix A = self.A
        cdef Py_ssize_t p, at, block = 0
        sign[0] = 0
        for p in range(A.start[variable], A.start[variable + 1]):
            at = A.column[p]
            if self.row[at].block and self.row[at].length == 1 and A.value[p] and not self.b[at]:
                block = block or self.row[at].block  # the rows ascend, and so do the blocks
                is_home[p] = self.row[at].block == block
                if is_home[p] and i[at] == j[at]:
                    sign[0] += 1 if A.value[p] < 0 else -1
        return block != 0
