# cython: boundscheck=False, wraparound=False, initializedcheck=False
"""The lines of a CBF text, with the long lists read in compiled loops."""

from cpython.bytes cimport PyBytes_AS_STRING
from cpython.conversion cimport PyOS_string_to_double
from libc.math cimport NAN, isfinite
from libc.stdint cimport int64_t

import numpy as np

cdef enum:
    MOST_FIELDS = 5  # of an FCOORD or HCOORD entry
    LONGEST_INDEX = 18  # digits, so that it cannot overflow
    LONGEST_QUOTE = 40  # characters of a faulty field that an error repeats


cdef inline bint is_blank(char c) noexcept:
    return c == c' ' or c == c'\t' or c == c'\v' or c == c'\f'


cdef inline bint ends_line(char c) noexcept:
    return c == c'\n' or c == c'\r'


cdef class Lines:
    """A cursor over the lines that hold more than blanks and comments.

    `number` is that of the line read last, counting every line from 1.
    """

    cdef bytes text
    cdef str name
    cdef const char *at
    cdef const char *end
    cdef const char *starts[MOST_FIELDS]
    cdef const char *stops[MOST_FIELDS]
    cdef readonly Py_ssize_t number

    def __init__(self, bytes text not None, str name):
        self.text, self.name = text, name
        self.at = PyBytes_AS_STRING(text)
        self.end = self.at + len(text)

    def error(self, message, number=None):
        return ValueError(f"{self.name}, line {number or self.number or 1}: {message}")

    def keyword(self):
        """The next line, or None at the end of the text."""
        cdef Py_ssize_t found = self.advance()
        return self.quote(0, found) if found else None

    def word(self, str what):
        self.expect(1, what)
        return self.quote(0, 1)

    def counts(self, int size, str what):
        """A line of `size` nonnegative integers."""
        self.expect(size, what)
        return [self.integer(k, what) for k in range(size)]

    def value(self, str what):
        self.expect(1, what)
        return self.real(0)

    def entries(self, str keyword, Py_ssize_t count, int width):
        """`count` lines of `width` indices and a value: (indices, values, line numbers)."""
        cdef Py_ssize_t room = self.room(count), k
        cdef int column
        indices, values = np.empty((width, room), np.int64), np.empty(room)
        numbers = np.empty(room, np.int64)
        cdef int64_t[:, ::1] index = indices
        cdef double[::1] value = values
        cdef int64_t[::1] number = numbers
        cdef str what = (
            f"one of {keyword}'s {count} entries "
            f"({'an index' if width == 1 else f'{width} indices'} and a value)"
        )
        for k in range(count):
            self.expect(width + 1, what)
            for column in range(width):
                index[column, k] = self.integer(column, what)
            value[k], number[k] = self.real(width), self.number
        return indices, values, numbers

    def cones(self, str keyword, Py_ssize_t count):
        """`count` lines of a name and a size.

        Returns the distinct (name, size, first line number), and which of them each line is.
        """
        which = np.empty(self.room(count), np.int64)
        cdef int64_t[::1] chosen = which
        cdef Py_ssize_t k
        cdef str what = f"one of {keyword}'s {count} cones (a name and a size)"
        cdef list distinct = []
        cdef dict seen = {}
        for k in range(count):
            self.expect(2, what)
            line = self.starts[0][:self.stops[1] - self.starts[0]]
            if line not in seen:
                seen[line] = len(distinct)
                distinct.append((self.quote(0, 1), self.integer(1, what), self.number))
            chosen[k] = seen[line]
        return distinct, which

    cdef Py_ssize_t room(self, Py_ssize_t count) noexcept:
        """A line of two fields takes four bytes, so a false count cannot claim the memory."""
        return min(count, (self.end - self.at) // 4 + 1)

    cdef Py_ssize_t advance(self) noexcept:
        """Split the next line into fields and count them; 0 at the end of the text."""
        cdef const char *at = self.at
        cdef const char *end = self.end
        cdef const char *start
        cdef Py_ssize_t found = 0
        while at < end and not found:
            self.number += 1
            while at < end and not ends_line(at[0]):
                if is_blank(at[0]):
                    at += 1
                elif at[0] == c'#':
                    while at < end and not ends_line(at[0]):
                        at += 1
                else:
                    start = at
                    while at < end and not (is_blank(at[0]) or ends_line(at[0]) or at[0] == c'#'):
                        at += 1
                    if found < MOST_FIELDS:
                        self.starts[found], self.stops[found] = start, at
                    found += 1
            if at < end:  # bytes end in a NUL, so at[1] can be read
                at += 2 if at[0] == c'\r' and at[1] == c'\n' else 1
        self.at = at
        return found

    cdef int expect(self, Py_ssize_t fields, str what) except -1:
        cdef Py_ssize_t found = self.advance()
        if not found:
            raise self.error(f"the file ends where {what} should follow; it may have been cut")
        if found != fields:
            raise self.error(f"expected {what}, but found {self.quote(0, found)!r}")
        return 0

    cdef str quote(self, Py_ssize_t first, Py_ssize_t last):
        cdef Py_ssize_t size = self.stops[min(last, MOST_FIELDS) - 1] - self.starts[first]
        text = self.starts[first][:min(size, LONGEST_QUOTE)].decode("utf-8", "replace")
        return text + "..." if size > LONGEST_QUOTE or last > MOST_FIELDS else text

    cdef int64_t integer(self, int field, str what) except -1:
        cdef const char *at = self.starts[field]
        cdef const char *stop = self.stops[field]
        cdef int64_t total = 0
        if at[0] == c'+' and at + 1 < stop:
            at += 1
        cdef const char *first = at
        while at < stop and c'0' <= at[0] <= c'9':
            if at - first == LONGEST_INDEX:
                raise self.error(f"{self.quote(field, field + 1)} is beyond every limit of size")
            total = 10 * total + (at[0] - c'0')
            at += 1
        if at != stop:
            raise self.error(
                f"expected {what}, but {self.quote(field, field + 1)!r} "
                "is not a nonnegative integer"
            )
        return total

    cdef double real(self, int field) except? -1:
        cdef char *stop = NULL
        cdef double value
        try:
            value = PyOS_string_to_double(self.starts[field], &stop, NULL)
        except ValueError:
            value = NAN
        if stop != self.stops[field] or not isfinite(value):
            raise self.error(
                f"{self.quote(field, field + 1)!r} is not a finite number such as -1.5 or 2e-3"
            )
        return value
