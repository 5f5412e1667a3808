"""How small a number must be, as a share of the terms that made it, to be put down to rounding."""

import numpy as np

from cvxpy_nonsym.arrays import Mask, Vector

EPSILON = 2.0**-53  # the most that one operation loses
ROUNDING = 9 * EPSILON  # 1e-15: what a few operations lose
NOISE = 90 * EPSILON  # 1e-14: what is left of a zero that a short formula computed
ACCUMULATED = 900 * EPSILON  # 1e-13: what a long sum or a refined solve may lose
NEAR_UNDERFLOW = 1e-300  # stands for zero in a logarithm or a divisor, with room to multiply


def has_few_digits(values: Vector) -> Mask:
    """Whether single precision holds them, as it does a difference of nearly equal doubles."""
    fractions = np.frexp(values)[0]
    return fractions == fractions.astype(np.float32)
