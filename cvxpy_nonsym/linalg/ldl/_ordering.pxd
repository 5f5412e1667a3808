cimport cython

cdef struct Node:
    Py_ssize_t start  # of its list: in `adjacent` for a variable, in `members` for an element
    Py_ssize_t mark  # a visit stamp; for an element, the stamp plus |L_e - L_pivot|
    int length
    int elements  # how many of the list's first entries are elements
    int weight  # how many variables it stands for; negative while in the pivot's pattern
    int degree  # for an element, the weight of its pattern
    int joined  # how many of its neighbours the last elimination beside it joined to each other
    int rank  # the bucket that holds it, then a hash while it is in the pivot's pattern
    int previous, following  # in its bucket; `following` is the absorber of an absorbed element
    int next_merged, last_merged
    char state, waits
    char is_stale  # an elimination beside it may have changed its list since the last `refresh`

cdef struct Member:  # of an element's pattern: a variable, and its weight then
    int node, weight


@cython.final
cdef class QuotientGraph:
    cdef Py_ssize_t size, pivot_count
    cdef int *order
    cdef int *pivot_start
    cdef Py_ssize_t *pattern_start
    cdef Member *members  # only grows
    cdef object storage, member_storage
    cdef double flops  # of the pivots so far
    cdef double least_flops  # with those that the rows below one of them must yet cost

    # These last only while it is ordering.
    cdef list workspace
    cdef Node *node
    cdef int *adjacent
    cdef int *bucket
    cdef int *hashed
    cdef int *scratch
    cdef int *pivots
    cdef int *deferred
    cdef Py_ssize_t room, used, stamp, remaining, deferrals, lowest
    cdef Py_ssize_t ceiling  # the highest rank that this stage takes

    cpdef bint costs_at_most(self, double flops) except -1
    cdef void connect(self, const int[::1] rows, const int[::1] columns,
                      const unsigned char[::1] waits) noexcept nogil
    cdef inline int rank_of(self, int i) noexcept nogil
    cdef inline void enlist(self, int i) noexcept nogil
    cdef inline void delist(self, int i) noexcept nogil
    cdef int eliminate_until(self, double flops) except -1 nogil
    cdef void next_stage(self) noexcept nogil
    cdef inline bint same_list(self, int i, int j) noexcept nogil
    cdef void refresh(self, int i) noexcept nogil
    cdef inline void join_pattern(self, int i) noexcept nogil
    cdef inline void merge(self, int into, int i) noexcept nogil
    cdef void eliminate(self, int pivot) noexcept nogil
    cdef void update_neighbours(self, int pivot, Py_ssize_t first) noexcept nogil
    cdef void merge_twins(self, Py_ssize_t first) noexcept nogil
    cdef void write_order(self) noexcept nogil


cdef void list_neighbours(
    Py_ssize_t size, const int[::1] rows, const int[::1] columns, Py_ssize_t *start, int *adjacent
) noexcept nogil
