# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""A few passes over A, which tell exposure.py where to look, and usually that it need not."""

from numpy cimport NPY_BOOL, NPY_INT8, NPY_INTP, import_array

from cvxpy_nonsym.linalg.access cimport address, converted, doubles, empty, reserve_zeros, zeros
from cvxpy_nonsym.linalg.matrix cimport Matrix

from cvxpy_nonsym.cones.cone import RowKind

import_array()

cdef signed char CURVED = RowKind.CURVED, EQUALITY = RowKind.EQUALITY

cdef struct Entries:  # how many a matrix has on its diagonal, by sign, and beside it
    Py_ssize_t positive, negative, beside

cdef struct Row:
    Py_ssize_t block  # counted from 1, and 0 outside the blocks
    Py_ssize_t length
    Entries G


cdef class Survey:
    """Of A, given by its columns, and the semidefinite `blocks`, each a (first row, side).

    The sides of all the blocks are numbered as one *axis*, on which a block's row is the entry
    (`i`, `j`). A variable's *home* is a row that is that variable alone, in the first block to have
    one. A *candidate* is a linear row with b = 0 whose variables all have homes, so that it states
    some <G, S>. A first face needs an empty diagonal entry, or a G that may be semidefinite.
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
        self.A, self.b = columns, doubles(rhs, m)
        self.kind = <signed char *> address(self.storage[1])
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
        cdef Entries own
        cdef Entries *G
        cdef Py_ssize_t k, p
        for k in range(A.columns):
            is_candidate[k] = self.kind[k] != CURVED and self.b[k] == 0 and self.row[k].length > 0
        for k in range(A.rows):
            own = self.homes_of(k)
            for p in range(A.start[k], A.start[k + 1]):
                is_candidate[A.column[p]] &= own.positive + own.negative + own.beside > 0
                if A.value[p]:
                    G = &self.row[A.column[p]].G
                    G.positive += own.positive if A.value[p] > 0 else own.negative
                    G.negative += own.negative if A.value[p] > 0 else own.positive
                    G.beside += own.beside
        for k in range(A.columns):
            if is_candidate[k]:
                self.may_expose |= _may_be_semidefinite(self.row[k].G, self.kind[k] == EQUALITY)

    cdef Entries homes_of(self, Py_ssize_t variable) noexcept:
        """Mark them, and count the entries of S that the variable is."""
        cdef const Py_ssize_t *i = <Py_ssize_t *> address(self.i)
        cdef const Py_ssize_t *j = <Py_ssize_t *> address(self.j)
        cdef char *is_home = <char *> address(self.is_home)
        cdef Matrix A = self.A
        cdef Entries own = Entries(0, 0, 0)
        cdef Py_ssize_t p, at, block = 0
        for p in range(A.start[variable], A.start[variable + 1]):
            at = A.column[p]
            if self.row[at].block and self.row[at].length == 1 and A.value[p] and not self.b[at]:
                block = block or self.row[at].block  # the rows ascend, and so do the blocks
                is_home[p] = self.row[at].block == block
            if is_home[p] and i[at] != j[at]:
                own.beside += 1
            elif is_home[p] and A.value[p] < 0:
                own.positive += 1
            elif is_home[p]:
                own.negative += 1
        return own


cdef inline bint _may_be_semidefinite(Entries G, bint of_either_sign) noexcept:
    """Its diagonal must have one sign, and an entry for both ends of each entry beside it."""
    cdef Py_ssize_t order = G.positive + G.negative
    cdef bint has_sign = G.negative == 0 or (of_either_sign and G.positive == 0)
    return has_sign and order > 0 and 2 * G.beside <= order * (order - 1)
