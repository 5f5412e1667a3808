"""Random models of every kind, in random units, against the plainest search in plain units."""

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.integers import search
from cvxpy_nonsym.integers.proof_pool import ProofPool

# On three, HiGHS's presolve cuts off the master's optimum; on the last, ours refutes a node.
TREACHEROUS = [100050, 200104, 200277, 100829]


def random_model(seed, *, is_scaled):
    """Return it and the unit of its cost."""
    rng, for_units = np.random.default_rng(seed), np.random.default_rng(seed + 10**6)

    def units(least, most, count=None):
        return 10 ** (is_scaled * for_units.uniform(least, most, count))

    n = rng.integers(5, 13)
    x = cp.multiply(1 / (units(-4, 5, n) if seed % 2 else units(-5, 6)), cp.Variable(n))
    y, whole = cp.Variable(n, boolean=True), cp.Variable(3, integer=True)
    reach, centre = rng.choice([3, 20, 2000]), rng.choice([0, 0, 1000])
    big_m, k = 4 * (units(0, 7) if seed % 3 == 0 else 1), (whole - centre) / reach * 3
    rows = [x <= big_m * y, x >= rng.choice([0, 0.3]) * y, x <= 4]
    rows += [whole >= centre - reach, whole <= centre + reach]
    A, B = rng.normal(size=(3, n)) * (rng.random((3, n)) < 0.7), 0.4 * rng.normal(size=(3, 3))
    size = units(-4, 4, 3)
    rows += [cp.multiply(size, A @ x + B @ k) <= size * rng.normal(size=3)]
    rows += [cp.sum(y) <= rng.integers(2, n)]
    if rng.random() < 0.4:
        rows += [rng.integers(1, 9, n) @ y + whole[0] - centre == rng.integers(5, 20)]
    if rng.random() < 0.4:
        rows += [cp.sum(x) == rng.uniform(2, 8)]
    if rng.random() < 0.3:
        rows += [cp.norm(rng.normal(size=(n, n)) @ x) <= rng.uniform(4, 14)]
    if rng.random() < 0.2:
        rows += [cp.log_sum_exp(x) <= rng.uniform(3, 4)]
    error = rng.normal(size=(n + 2, n)) @ x - 3 * rng.normal(size=n + 2)
    curved = [
        0, cp.sum_squares(error) / 5, cp.norm(error), cp.sum(cp.exp(x / 2)), cp.norm1(error),
        cp.max(error), cp.sum(x) - 3 * cp.sum(cp.log(1 + x)), cp.sum(cp.power(x, 1.5)),
        cp.sum_squares(x) / 2 + cp.sum_squares(k - 0.77),
    ][rng.integers(9)]  # fmt: skip
    cost = curved + rng.uniform(0, 2, n) @ y - rng.uniform(0, 2, n) @ x
    cost, unit = cost + rng.normal(size=3) @ k * 0.3, units(-5, 6)
    return nonsym.from_cvxpy(cp.Problem(cp.Minimize(unit * cost), rows)), unit


def plainly_solved(seed):
    problem, _ = random_model(seed, is_scaled=False)
    return problem, nonsym.solve(problem, presolve_enable=False, linear_master=False)


@pytest.mark.parametrize("is_scaled", [False, True])
@pytest.mark.parametrize("seed", [*range(12), *TREACHEROUS])
def test_the_master_proves_the_optimum_of_the_tree(seed, is_scaled, master_first):
    (_, plain), (problem, unit) = plainly_solved(seed), random_model(seed, is_scaled=is_scaled)
    result = nonsym.solve(problem)
    assert result.status == plain.status in ("optimal", "infeasible")
    assert result.objective / unit == pytest.approx(plain.objective, rel=2e-4)
    assert result.bound / unit <= plain.objective + 1e-6


@pytest.mark.parametrize("seed", [*range(12), *TREACHEROUS])
def test_no_nodes_proof_rules_out_the_optimum(seed, monkeypatch):
    (original, plain), (problem, unit) = plainly_solved(seed), random_model(seed, is_scaled=True)
    y, excesses = plain.x[original.integer], [-np.inf]

    class Checked(ProofPool):
        def add(self, proof):
            value = proof.intercept + proof.slopes @ y
            excesses.append(value if proof.is_certificate else value / unit - plain.objective)
            super().add(proof)

    monkeypatch.setattr(search, "ProofPool", Checked)
    assert nonsym.solve(problem, linear_master=False).status == plain.status
    assert plain.status == "infeasible" or max(excesses) <= 1e-6
