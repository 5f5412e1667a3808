"""Why a CVXPY model is infeasible or unbounded."""

from cvxpy_nonsym.plugin.explain.diagnosis import explain

__all__ = ["explain"]
