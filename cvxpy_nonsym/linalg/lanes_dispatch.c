/* The entry point of a module that is compiled twice, where the loader cannot pick among clones.
 * _build.py gives the two copies' own entry points these names, and defines ENTRY_POINT.
 */
#include <Python.h>

#include "lanes.h"

PyObject *init_baseline(void), *init_vectorised(void);

PyMODINIT_FUNC ENTRY_POINT(void) {
    __builtin_cpu_init();
#ifdef WIDE_LANES
    return HAS_WIDE_LANES ? init_vectorised() : init_baseline();
#else
    return HAS_AVX2 ? init_vectorised() : init_baseline();
#endif
}
