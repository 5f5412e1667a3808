"""Gauss's rule for the weight 1 / p^2 along a segment (Myklebust and Tunçel, Theorem C.1).

For F = -log p, the entries of p^2 F'' have degree 2 nu - 2 along any line. So the rule with nu
nodes gives the mean of F'' exactly.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cvxpy_nonsym.arrays import Vector

# The weight's moments need only values of p. They come from the trapezoidal rule in the logit of t,
# where the roots of p are all at a distance of pi, however near they are to the segment's ends.
LONGEST_LOGIT = 36.0
SPACING = 0.7  # over the square root of the degree


def exact_rule(barrier: Callable[[Vector], Vector], degree: int) -> tuple[Vector, Vector]:
    """The places r in [0, 1] and the shares w p(r)^2 by which F'' there makes up its mean.

    `barrier` takes places to values of F. All have a row for each place and a column for each cone.
    """
    spacing = SPACING / np.sqrt(degree)
    logits = np.arange(-LONGEST_LOGIT, LONGEST_LOGIT, spacing)[:, None]
    t = 1 / (1 + np.exp(-logits))
    values = barrier(t)
    highest = values.max(axis=0)
    roots = np.exp(values - highest) * np.sqrt(spacing) / (2 * np.cosh(logits / 2))

    # Lanczos's method gives the recurrence of the orthonormal polynomials (Golub and Welsch, 1969).
    mass = np.linalg.norm(roots, axis=0)
    basis, jacobi = [roots / mass], np.zeros((degree + 1, degree + 1, mass.size))
    for k in range(degree):
        new = t * basis[k]
        jacobi[k, k] = (new * basis[k]).sum(axis=0)
        for old in 2 * basis[::-1]:
            new -= (new * old).sum(axis=0) * old
        jacobi[k, k + 1] = jacobi[k + 1, k] = np.linalg.norm(new, axis=0)
        basis.append(new / jacobi[k, k + 1])
    places = np.linalg.eigvalsh(np.nan_to_num(jacobi[:-1, :-1].T)).T

    # Each w is 1 / (the sum of their squares), which keeps the digits of the smallest.
    last, terms = 0 * places, [np.exp(barrier(places) - highest) / mass]
    for k in range(degree - 1):
        following = (places - jacobi[k, k]) * terms[k] - last
        last = jacobi[k, k + 1] * terms[k]
        terms.append(following / jacobi[k, k + 1])
    return places, 1 / np.square(terms).sum(axis=0)
