import numpy as np

import cvxpy_nonsym as nonsym

TIGHT = {"tol_feas": 1e-11, "tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "warm_start": False}


def delta_of(prob, variable, **options):
    prob.solve(solver="NONSYM", **options)
    nonsym.derivative(prob)
    return variable.delta


def assert_close(found, expected, tolerance=1e-5):
    assert np.abs(found - expected).max() <= tolerance * np.abs(expected).max()
