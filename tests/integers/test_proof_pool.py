"""What one node's multipliers say of the others."""

import itertools

import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.integers import search
from cvxpy_nonsym.integers.bounding import Proof
from cvxpy_nonsym.integers.proof_pool import ProofPool
from tests.integers.models import COSTS, LIMITS, assignments, lattice, switched


def test_a_bound_cuts_off_exactly_the_values_that_pass_the_cutoff():
    """From a least value of 10, a slope of 3 affords three steps below a cutoff of 20."""
    pool, lower, upper = ProofPool(3), np.full(3, 2.0), np.full(3, 12.0)
    pool.add(Proof(np.array([3, -3, 0.5]), 39, is_certificate=False))
    assert pool.tighten(lower, upper, 20)
    assert (lower.tolist(), upper.tolist(), pool.lowest_cut) == ([2, 9, 2], [5, 12, 12], 22)
    assert not pool.tighten(lower, upper, 9) and pool.lowest_cut == 10


def test_a_certificate_needs_no_cutoff_and_no_bound_on_the_other_side():
    pool, lower, upper = ProofPool(2), np.array([1, -np.inf]), np.full(2, np.inf)
    pool.add(Proof(np.array([2.0, 0]), -9, is_certificate=True))
    assert pool.tighten(lower, upper, np.inf)
    assert (upper.tolist(), pool.lowest_cut) == ([4, np.inf], np.inf)


@pytest.mark.parametrize("seed", range(20))
def test_no_point_is_lost_that_the_proofs_allow(seed):
    rng, pool, lower, upper = (
        np.random.default_rng(seed),
        ProofPool(3),
        np.zeros(3),
        np.full(3, 6.0),
    )
    slopes, intercepts = rng.normal(size=(4, 3)), rng.normal(-2, 2, 4)
    for k in range(4):
        pool.add(Proof(slopes[k], intercepts[k], is_certificate=k == 0))
    is_left = pool.tighten(lower, upper, 1)
    for y in itertools.product(range(7), repeat=3):
        if not (is_left and (lower <= y).all() and (y <= upper).all()):
            infeasibility, *bounds = slopes @ y + intercepts
            assert infeasibility >= 0 or max(bounds) >= pool.lowest_cut - 1e-12 >= 1 - 1e-12


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", [*COSTS, *LIMITS, "lattice"])
def test_each_nodes_proof_holds_at_every_assignment(name, seed, monkeypatch):
    proofs = []

    class Recording(ProofPool):
        def add(self, proof):
            proofs.append(proof)

    monkeypatch.setattr(search, "ProofPool", Recording)
    is_general = name == "lattice"
    problem = nonsym.from_cvxpy(lattice(seed) if is_general else switched(name, seed))
    nonsym.solve(problem, presolve_enable=False, linear_master=False)
    assert proofs
    for y, optimum in assignments(problem, range(-1, 3) if is_general else (0, 1)):
        value = -optimum if problem.maximize else optimum
        for slopes, intercept, is_certificate in proofs if value < np.inf else ():
            assert intercept + slopes @ y <= (0 if is_certificate else value + 1e-7)
