# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""What a long kernel may use, and when it must stop: the calling thread's limits."""

import threading
from time import perf_counter

from cpython.exc cimport PyErr_CheckSignals
from libc.limits cimport INT_MAX


cdef extern from "threads.h" nogil:
    int thread_limit
    void open_pool()
    bint run_on_pool(Task task, void *context, Py_ssize_t parts)

cdef object own = threading.local()

open_pool()


class OutOfTime(Exception):
    """A kernel was stopped at the deadline."""


cdef class Limits:
    """Within it, kernels called on this thread use up to `threads` and stop at the `deadline`."""

    cdef int threads
    cdef double deadline

    def __init__(self, threads, double deadline):
        self.threads, self.deadline = min(threads, INT_MAX), deadline

    def __enter__(self):
        self.swap()

    def __exit__(self, kind, error, trace):
        self.swap()

    cdef swap(self):
        global thread_limit
        self.threads, thread_limit = thread_limit, self.threads
        self.deadline, own.deadline = getattr(own, "deadline", float("inf")), self.deadline


cdef void run_parts(Task task, void *context, Py_ssize_t parts) noexcept nogil:
    """task(context, k) for each k < parts, in any order and on any threads."""
    cdef Py_ssize_t k
    if parts < 2 or not run_on_pool(task, context, parts):
        for k in range(parts):
            task(context, k)


cdef int checkpoint() except -1 nogil:
    """Raise if the deadline has passed, or if a signal's handler does. Not for a task."""
    with gil:
        PyErr_CheckSignals()
        if perf_counter() >= getattr(own, "deadline", float("inf")):
            raise OutOfTime
    return 0
