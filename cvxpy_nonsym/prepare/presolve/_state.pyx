# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""What a round of presolve has decided about each row and column, and the steps that it took.

A is never changed. Most decisions rest on a *combination*: multipliers y in the dual cones with
A'y = 0 on the live columns, so that y's = b'y, the *margin*, at every feasible point. A negative
margin refutes the model. A zero margin makes each of its rows tight, and any multiple of y may
then be added to z, which is how the duals return to their cones.
"""

from libc.stdlib cimport free, malloc
from numpy cimport NPY_INT, import_array

from cvxpy_nonsym.linalg.access cimport address, empty

from cvxpy_nonsym.linalg.memory import amount

import_array()

# A conflict counts from the first share of its terms, a tenth of the default tol_feas. Far from the
# origin it counts from the second, if it is plain in the caller's units.
cdef double VIOLATION = 1e-9, OFFSET_VIOLATION = 1e-12
cdef double PLAIN_VIOLATION = 1e-5
cdef double EVIDENT = 1e-12  # of the largest b; a smaller violation may be the caller's rounding


cdef class Reductions:
    """`parts` lists (shape, first row, the cones' starts, their exponents or None) by batch."""

    def __init__(self, Matrix A, Matrix P, b, b_size, list parts):
        self.A, self.b, self.b_size = A, b, b_size
        cdef Py_ssize_t m = A.rows, n = A.columns, i, j
        self.row = <Row *> _allocate(m, sizeof(Row))
        self.column = <Column *> _allocate(n, sizeof(Column))
        self.cone = <Cone *> _allocate(m // 2, sizeof(Cone))
        # A row is tightened once, with at most a header and one equality beside it. Then come the
        # pivots and the combination on trial. Pages that are never written cost nothing.
        self.step = <Step *> _allocate(4 * m + n + 2, sizeof(Step))
        cdef Row *row
        for j in range(n):
            self.column[j] = Column(0, [-1, -1], -1, 0, 0, FREE)
            if P.start[j] < P.start[j + 1]:
                self.column[j].usage = NEEDED
        for i in range(m):
            row = &self.row[i]
            row[0] = Row(self.b[i], fabs(self.b_size[i]), 0, -1, 0, -1, 0, EQUALITY, 1, False)
            row.count = A.start[i + 1] - A.start[i]
            if row.count:
                row.lead, row.column = A.value[A.start[i]], A.column[A.start[i]]
                row.seen = -(row.lead == 0)
        for shape, first, starts, alpha in parts:
            _describe(self, shape, first, starts, alpha)

    def __dealloc__(self):
        free(self.row)
        free(self.column)
        free(self.cone)
        free(self.step)

    def single_rows(self, bint sides):
        """The rows, columns and coefficients of the bounds and the cones' bodies, or of the sides
        with no constant.

        Each has one variable. Ask before any rule is applied.
        """
        cdef Py_ssize_t i, count = 0
        for i in range(self.A.rows):
            count += _is_single(&self.row[i], sides)
        rows, columns, coefficients = empty(count, NPY_INT), empty(count, NPY_INT), empty(count)
        cdef int *row = <int *> address(rows)
        cdef int *column = <int *> address(columns)
        cdef double *lead = <double *> address(coefficients)
        for i in range(self.A.rows):
            if _is_single(&self.row[i], sides):
                count -= 1
                row[count], column[count], lead[count] = i, self.row[i].column, self.row[i].lead
        return rows, columns, coefficients

    def history(self):
        """The steps, as bytes."""
        return (<char *> self.step)[:self.steps * sizeof(Step)]

    cdef void refresh(self, int i) noexcept nogil:
        """Account for the columns that were fixed since row i was last seen."""
        cdef Row *row = &self.row[i]
        if row.seen == self.fixed:
            return
        cdef double b = self.b[i], size = fabs(self.b_size[i]), term
        cdef Py_ssize_t p, first = -1
        cdef int count = 0
        for p in range(self.A.start[i + 1] - 1, self.A.start[i] - 1, -1):
            if self.column[self.A.column[p]].usage == FIXED:
                term = self.A.value[p] * self.column[self.A.column[p]].x
                b, size = b - term, size + fabs(term)
            elif self.A.value[p] != 0:
                first, count = p, count + 1
        row.b, row.size, row.count, row.seen = row.sign * snapped(b, size), size, count, self.fixed
        if count:
            row.lead, row.column = row.sign * self.A.value[first], self.A.column[first]

    cdef void drop(self, int i, Role role) noexcept nogil:
        cdef Row *row = &self.row[i]
        if row.role == EQUALITY:
            row.b, role = 0, CONSTANT
            self.dropped_equalities += 1
        elif row.role == INEQUALITY and role == CONSTANT:
            row.b = max(row.b, 0)
        row.role = role
        self.changes += 1

    cdef void eliminate(self, int i, int j, double coefficient, Usage usage) noexcept nogil:
        """Let equality i determine variable j."""
        cdef Step *step = &self.step[self.steps]
        step.action, step.row, step.column, step.weight = PIVOT, i, j, coefficient
        self.column[j].usage, self.column[j].pivot = usage, self.steps
        self.steps += 1
        if usage == FIXED:
            self.column[j].x = self.row[i].b / coefficient
            self.fixed += 1
            self.dropped_equalities -= 1
            self.drop(i, CONSTANT)
        else:
            self.substituted += 1
            self.changes += 1
            self.row[i].role = CONSTANT  # its b is still needed

    cdef void begin(self) noexcept nogil:
        """Start a trial combination, which only `tighten` and `refute` record."""
        self.step[self.steps].action = COMBINATION
        self.terms = 0

    cdef void add(self, int i, double weight) noexcept nogil:
        self.terms += 1
        cdef Step *step = &self.step[self.steps + self.terms]
        step.action, step.row, step.weight = FREE_TERM, i, weight

    cdef int margin_sign(self) noexcept nogil:
        cdef double margin = 0, size = 0, weight = 0
        cdef Step *step
        cdef Py_ssize_t k
        for k in range(1, self.terms + 1):
            step = &self.step[self.steps + k]
            margin += step.weight * self.row[step.row].b
            size += fabs(step.weight) * self.row[step.row].size
            weight = max(weight, fabs(step.weight))
        if -margin > min(VIOLATION * size, max(OFFSET_VIOLATION * size, PLAIN_VIOLATION * weight)):
            return -1
        return not snapped(margin, size) <= 0

    cdef void tighten(self) noexcept nogil:
        """The combination's rows become equalities."""
        cdef Step *step
        cdef Row *row
        cdef Py_ssize_t k
        for k in range(1, self.terms + 1):
            step = &self.step[self.steps + k]
            row = &self.row[step.row]
            step.cone = self.cone[row.cone] if row.cone >= 0 else Cone(0, 0, 0, LINEAR)
            if row.role == SIDE:
                step.action = FACE_TERM
                self._enter_face(&step.cone, step.row)
            elif row.role == INEQUALITY:
                step.action = SIGNED_TERM
            row.role = EQUALITY
        self.steps += 1 + self.terms
        self.changes += 1

    cdef void _enter_face(self, Cone *cone, int side) noexcept nogil:
        """With a side at zero, what is left of the cone is linear."""
        cdef int i
        for i in range(cone.start, cone.start + cone.size):
            self.row[i].role = INEQUALITY if self.row[i].role == SIDE else EQUALITY
        if cone.shape == EXPONENTIAL:  # x <= 0 and y = 0
            self.row[cone.start + 1].role = EQUALITY
            self.row[cone.start].role, self.row[cone.start].sign = INEQUALITY, -1
            self.row[cone.start].b *= -1
            self.row[cone.start].lead *= -1

    cdef void refute(self) noexcept nogil:
        """Record the combination as the last step, scaled to a margin of -1."""
        cdef double margin = 0, largest_weight = 0, largest_b = 0
        cdef Step *term = &self.step[self.steps + 1]
        cdef Py_ssize_t k
        if self.refuted:
            return
        for k in range(self.terms):
            margin += term[k].weight * self.row[term[k].row].b
            largest_weight = max(largest_weight, fabs(term[k].weight))
        for k in range(self.terms):
            term[k].weight /= -margin
        for k in range(self.A.rows):
            largest_b = max(largest_b, fabs(self.b[k]))
        self.refuted, self.undecided = True, -margin < EVIDENT * largest_weight * largest_b
        self.steps += 1 + self.terms
        self.changes += 1


cdef inline bint _is_single(const Row *row, bint side) noexcept nogil:
    if row.count != 1 or row.lead == 0:
        return False
    return row.role == SIDE and row.b == 0 if side else row.role in (INEQUALITY, BODY)


cdef void *_allocate(size_t count, size_t size) except NULL:
    cdef void *memory = malloc((count + 1) * size)
    if memory == NULL:
        raise MemoryError(f"presolve needs {amount(count * size)} more")
    return memory


cdef int _describe(
    Reductions state, Shape shape, int first, const Py_ssize_t[::1] starts, const double[::1] alpha
) except -1:
    cdef Py_ssize_t count = starts.shape[0] - 1, end = first + starts[count], i, k, p
    cdef Cone *cone
    if shape == LINEAR or shape == OPAQUE:
        for i in range(first, end):
            state.row[i].role = INEQUALITY if shape == LINEAR else UNTOUCHED
        if shape == OPAQUE:
            for p in range(state.A.start[first], state.A.start[end]):
                state.column[state.A.column[p]].usage = LOCKED
        return 0
    for k in range(count):
        cone = &state.cone[state.cones]
        cone[0] = Cone(0.5, first + starts[k], starts[k + 1] - starts[k], shape)
        if shape == POWER:
            cone.alpha = alpha[k]
        for i in range(cone.start, cone.start + cone.size):
            state.row[i].role, state.row[i].cone = BODY, state.cones
        state.row[first_side(cone)].role = state.row[first_side(cone) + 1].role = SIDE
        state.cones += 1
    return 0
