# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The same loops, eight cones to an instruction, for processors with AVX-512."""

include "_triples.pyx"
