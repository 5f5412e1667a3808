# The data of NumPy vectors, checked on the way in. A typed memoryview costs ten times as much to
# acquire, which on a small model is more than the arithmetic. Users must call `import_array()`.

cimport numpy as cnp


cdef inline Py_ssize_t length(vector) except -1:
    if not (
        cnp.PyArray_Check(vector)
        and cnp.PyArray_TYPE(<cnp.ndarray> vector) == cnp.NPY_DOUBLE
        and cnp.PyArray_ISCARRAY_RO(<cnp.ndarray> vector)
    ):
        raise TypeError("expected a contiguous array of float64")
    return cnp.PyArray_SIZE(<cnp.ndarray> vector)


cdef inline double *doubles(vector, Py_ssize_t expected) except NULL:
    if length(vector) != expected:
        raise ValueError(f"a vector's length is {length(vector)}, not {expected}")
    return <double *> cnp.PyArray_DATA(<cnp.ndarray> vector)


cdef inline object empty(Py_ssize_t size, int kind=cnp.NPY_DOUBLE):
    cdef cnp.npy_intp shape = size
    return cnp.PyArray_EMPTY(1, &shape, kind, False)


cdef inline object zeros(Py_ssize_t size, int kind=cnp.NPY_DOUBLE):
    cdef cnp.npy_intp shape = size
    return cnp.PyArray_ZEROS(1, &shape, kind, False)


cdef inline object converted(values, int kind):
    """The values as a contiguous array of this kind; copied only if they are not one."""
    return cnp.PyArray_FROM_OTF(values, kind, cnp.NPY_ARRAY_IN_ARRAY | cnp.NPY_ARRAY_FORCECAST)


cdef inline void *address(array) noexcept:
    """Unchecked, for an array from one of the three functions above."""
    return cnp.PyArray_DATA(<cnp.ndarray> array)


cdef inline object view(vector, Py_ssize_t first, Py_ssize_t size):
    """vector[first : first + size], for a vector that has been checked."""
    cdef cnp.npy_intp shape = size
    cdef double *data = <double *> cnp.PyArray_DATA(<cnp.ndarray> vector)
    part = cnp.PyArray_SimpleNewFromData(1, &shape, cnp.NPY_DOUBLE, data + first)
    cnp.set_array_base(<cnp.ndarray> part, vector)
    return part


cdef inline void *reserve(list storage, Py_ssize_t count, Py_ssize_t each) except NULL:
    """Memory for `count` items, which lasts as long as `storage` does."""
    array = empty((count * each + 7) // 8)
    storage.append(array)
    return cnp.PyArray_DATA(<cnp.ndarray> array)


cdef inline void *reserve_zeros(list storage, Py_ssize_t count, Py_ssize_t each) except NULL:
    array = zeros((count * each + 7) // 8)
    storage.append(array)
    return cnp.PyArray_DATA(<cnp.ndarray> array)
