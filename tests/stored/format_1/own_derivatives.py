"""The functions that more_objects.pickle names."""

import numpy as np


def barrier(x):
    return -np.log(x).sum()


def gradient(x):
    return -1 / x


def hessian(x):
    return np.diag(x**-2.0)


def product(x):
    return x[0] * x[1] * x[2]
