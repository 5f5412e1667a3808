"""How small a number must be, as a share of the terms that made it, to be put down to rounding."""

EPSILON = 2.0**-53  # the most that one operation loses
ROUNDING = 9 * EPSILON  # 1e-15: what a few operations lose
NOISE = 90 * EPSILON  # 1e-14: what is left of a zero that a short formula computed
ACCUMULATED = 900 * EPSILON  # 1e-13: what a long sum or a refined solve may lose
EXACT = 3 * ACCUMULATED  # 3e-13: the most that a solution may leave, and be called exact
NEAR_UNDERFLOW = 1e-300  # stands for zero in a logarithm or a divisor, with room to multiply
