from cvxpy_nonsym.linalg.ldl._pivot_tree cimport PivotTree

cdef struct Panel:
    Py_ssize_t values  # where its column-major block starts
    Py_ssize_t rows  # where its rows start in `row`
    Py_ssize_t updates  # where the updates that it receives start
    Py_ssize_t middle_update  # where the second half of their work starts
    double work  # the multiplications of those updates, and of its own elimination
    int first, width, height
    int head  # its first rows are its own columns; twin leaves share one such row, for their pivots
    int tail  # from this row on, the indices are consecutive

cdef struct Update:
    int source, begin, end  # rows begin..end of the source panel are the target's columns


cdef class Structure:
    cdef readonly Py_ssize_t size, entries, tallest
    cdef readonly object place_of
    cdef int *place  # of each node in the elimination order

    cdef Py_ssize_t thin  # the number of thin columns
    cdef Py_ssize_t thin_half  # the first of those that no earlier one updates; or `thin`
    cdef Py_ssize_t chain_start[2]  # in each half; from there on, most columns update the next
    cdef int *thin_start
    cdef int *thin_row  # in the second half, a row that is not thin counts from `size`
    cdef int *thin_column
    cdef int *thin_target
    cdef Py_ssize_t first_half_updates
    cdef Py_ssize_t copied  # the panels' entries, if the second half updates a copy of them

    cdef Py_ssize_t panel_count
    cdef Panel *panel
    cdef Update *update
    cdef int *row
    cdef int *panel_of
    cdef int *schedule  # the panels: two independent halves, then those above them
    cdef Py_ssize_t half_start[3]
    cdef Py_ssize_t row_count
    cdef list storage

    cdef inline Py_ssize_t position(self, int i, int j) noexcept nogil
    cdef int lay_out(self, PivotTree tree, check_size) except -1
    cdef int fill_patterns(self, PivotTree tree) except -1
    cdef int plan_thin_updates(self) except -1
    cdef void find_thin_targets(self, Py_ssize_t half) noexcept nogil
    cdef Py_ssize_t start_of_chain(self, Py_ssize_t first, Py_ssize_t end) noexcept
    cdef int plan_panel_updates(self) except -1
    cdef int plan_halves(self) except -1
