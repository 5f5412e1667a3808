import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from cvxpy_nonsym.cones.semidefinite import SemidefiniteBatch
from cvxpy_nonsym.kkt.newton import NewtonSystem
from cvxpy_nonsym.kkt.planner import system_for
from cvxpy_nonsym.kkt.schur import entry_costs, matrix_variables
from cvxpy_nonsym.kkt.schur.cliques import Cliques
from cvxpy_nonsym.kkt.schur.frobenius_system import FrobeniusSystem, fold_costs
from cvxpy_nonsym.kkt.schur.matrix_inequalities import Reduced
from cvxpy_nonsym.kkt.schur.matrix_variables import find_owners
from cvxpy_nonsym.kkt.schur.orthogonal_system import is_affordable
from cvxpy_nonsym.kkt.system import Regularisation
from cvxpy_nonsym.kkt.weights import Blocks, Congruence, LowRank, RankThreeUpdate
from cvxpy_nonsym.linalg import memory
from cvxpy_nonsym.linalg.matrix import Matrix


@pytest.fixture(autouse=True)
def small_blocks_count_as_large(monkeypatch):
    monkeypatch.setattr(matrix_variables, "LEAST_SAVING", 0)
    monkeypatch.setattr(matrix_variables, "MARGIN", 1)
    monkeypatch.setattr(entry_costs, "SMALLEST_SIDE", 10)


def well_conditioned(rng, count, size):
    rotations = np.linalg.qr(rng.normal(size=(count, size, size)))[0]
    return rotations * rng.uniform(0.6, 1.6, (count, size, 1))


def congruence(rng, side, count=1, updated=False):
    G, update = well_conditioned(rng, count, side), None
    if updated:
        core = well_conditioned(rng, 1, 3)[0]
        update = RankThreeUpdate(
            np.linalg.qr(rng.normal(size=(side, 2)))[0], core, np.linalg.inv(core).T
        )
    return Congruence(G, np.ascontiguousarray(np.linalg.inv(G).mT), update)


def low_rank(rng, *sizes):
    d, a, b = rng.uniform(0.2, 0.4, (3, sum(sizes)))
    return LowRank(np.cumsum([0, *sizes]), 3 * d, 2 * a, b * rng.choice([-1, 1], b.size))


def dense(weight):
    """W from the definition of its form."""
    if isinstance(weight, Blocks):
        return block_diag(*(weight.factors.mT @ weight.factors))
    if isinstance(weight, LowRank):
        grow, shrink = (block_diag(*np.split(v, weight.starts[1:-1])) for v in weight[2:])
        inner = np.eye(weight.rows) + grow.T @ grow - shrink.T @ shrink
        return np.linalg.inv(inner) * np.outer(weight.diagonal, weight.diagonal)
    G, update = weight.factors, weight.update
    batch = SemidefiniteBatch(G.shape[1], len(G))
    V = np.array([batch.packed(G @ batch.matrices(unit) @ G.mT) for unit in np.eye(batch.rows)]).T
    if update:
        Q = block_diag(np.array([batch.packed(np.diag(v)[None]) for v in update.basis.T]).T, 1)
        V = (np.eye(len(Q)) + Q @ (update.core - np.eye(3)) @ Q.T) @ block_diag(V, 1)
    if weight.gains is not None:
        V *= weight.gains.reshape(-1, 1)
    return V.T @ V


def sparse(rng, rows, columns, density=0.3):
    return rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < density)


def owned(rng, rows):
    return np.diag(rng.uniform(0.5, 2, rows) * rng.choice([-1, 1], rows))[rng.permutation(rows)]


def inequalities(rng):
    weights = [congruence(rng, 5, 2), Blocks(well_conditioned(rng, 2, 3)), congruence(rng, 6)]
    return np.r_[sparse(rng, 2, 9, 1), sparse(rng, 57, 9)], 2, weights, []


def variable_with_equalities(rng):
    return np.r_[sparse(rng, 4, 21), owned(rng, 21)], 4, [congruence(rng, 6)], [[True]]


def variable_alone(rng):
    return owned(rng, 21), 0, [congruence(rng, 6)], [[True]]


def variable_in_other_cones(rng):
    """Their rows touch the owned variables and three free ones."""
    weights = [Blocks(rng.uniform(1, 2, (3, 1, 1))), congruence(rng, 9), low_rank(rng, 3, 4)]
    own = np.c_[owned(rng, 45), np.zeros((45, 3))]
    return np.r_[sparse(rng, 5, 48, 0.6), own, sparse(rng, 7, 48, 0.6)], 2, weights, [[True]]


def variable_with_fixed_and_shifted_entries(rng):
    own = np.c_[owned(rng, 28)[:, 4:], sparse(rng, 28, 2, 0.6)]
    return np.r_[sparse(rng, 3, 26), own], 3, [congruence(rng, 7)], [[True]]


def one_batch_of_both_kinds(rng):
    A = np.r_[sparse(rng, 2, 24), block_diag(sparse(rng, 21, 3, 1), owned(rng, 21))]
    return A, 2, [congruence(rng, 6, 2)], [[False, True]]


def variable_inside_a_smaller_block(rng):
    A = np.r_[sparse(rng, 1 + 6, 36), owned(rng, 36)]
    return A, 1, [congruence(rng, 3), congruence(rng, 8)], [[True], [True]]


def updated_inequality(rng):
    return sparse(rng, 1 + 22, 6, 0.5), 1, [congruence(rng, 6, updated=True)], []


def updated_variable(rng):
    return (
        np.r_[sparse(rng, 3, 22, 0.6), owned(rng, 22)],
        3,
        [congruence(rng, 6, 1, True)],
        [[True]],
    )


FORMS = [
    inequalities,
    variable_with_equalities,
    variable_alone,
    variable_in_other_cones,
    variable_with_fixed_and_shifted_entries,
    one_batch_of_both_kinds,
    variable_inside_a_smaller_block,
    updated_inequality,
    updated_variable,
]


def curvature(rng, n, quadratic):
    F = np.c_[np.zeros((2, n - 3)), quadratic * rng.normal(size=(2, 3))]
    return F.T @ F


def assert_solves_the_equations(solve, P, A, weights, rng):
    W = block_diag(*map(dense, weights))
    (m, n), equalities = A.shape, len(A) - len(W)
    f, t = rng.normal(size=n + m), np.r_[np.zeros(equalities), rng.normal(size=len(W))]
    dx, dz, ds = np.split(solve(f, t), [n, n + m])
    assert_allclose(np.r_[P @ dx + A.T @ dz, A @ dx + ds], f, atol=1e-4)
    assert_allclose(dz[equalities:] + W @ ds[equalities:], t[equalities:], atol=1e-8)
    assert not ds[:equalities].any()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("orthogonal", [False, True], ids=["cliques", "orthogonal"])
def test_the_direction_solves_the_newton_equations(form, quadratic, orthogonal):
    rng = np.random.default_rng(0)
    A, equalities, weights, _ = form(rng)
    P = curvature(rng, A.shape[1], quadratic)
    system = system_for(Matrix.from_scipy(P), Matrix.from_scipy(A), equalities, weights)
    for _ in range(2):
        weights = form(rng)[2]
        if orthogonal:
            system = system.stabilised()
        system.factor(weights, Regularisation(1e-9, 1e-9))
        assert_solves_the_equations(system.solve, P, A, weights, rng)


@pytest.mark.parametrize("form", FORMS)
def test_a_block_is_a_matrix_variable_when_that_clique_is_smaller(form):
    A, equalities, weights, expected = form(np.random.default_rng(0))
    P = Matrix.from_scipy(np.zeros(2 * [A.shape[1]]))
    owners = find_owners(P, Matrix.from_scipy(A), equalities, weights)
    assert [chosen.tolist() for chosen in owners.blocks.values()] == expected


@pytest.mark.parametrize("form", [inequalities, variable_in_other_cones])
def test_new_values_in_the_same_pattern_take_effect(form):
    rng = np.random.default_rng(1)
    A, equalities, weights, _ = form(rng)
    P = curvature(rng, A.shape[1], True)
    system = NewtonSystem(Matrix.from_scipy(P), Matrix.from_scipy(A), equalities)
    system.factor(weights)
    P, A = 3 * P, A * rng.uniform(0.5, 2, A.shape)
    system.update(Matrix.from_scipy(P), Matrix.from_scipy(A))
    system.factor(weights)
    assert_solves_the_equations(system.estimate, P, A, weights, rng)


@pytest.mark.parametrize("ending", ["plain", "update", "gains"])
def test_cliques_are_the_weighted_products_of_dense_arrow_and_single_entry_columns(ending):
    rng = np.random.default_rng(2)
    weight = congruence(rng, 30, 1 if ending == "update" else 2, ending == "update")
    if ending == "gains":
        weight.gains = rng.uniform(0.5, 2, (2, weight.block_rows))
    later, earlier = np.tril_indices(30)
    arrows = np.resize([(later == k) | (earlier == k) for k in range(20)], (20, weight.rows))
    densities = [1, 0.4, 0.1, 0.02, *20 * [0.004]]
    B = np.c_[
        arrows.T * rng.normal(size=(weight.rows, 20)), sparse(rng, weight.rows, 24, densities)
    ]
    B[-1, -1] = 1
    assert_cliques_are_products(B, weight)


def test_cliques_are_the_weighted_products_of_columns_that_share_a_few_entries():
    rng = np.random.default_rng(2)
    weight, later = congruence(rng, 40), np.tril_indices(40)[0]
    assert_cliques_are_products(sparse(rng, 820, 30, 0.9) * (later == 12)[:, None], weight)


def assert_cliques_are_products(B, weight):
    cliques = Cliques(Matrix.from_scipy(B), weight, first_node=0, sign=1)
    values, ends = np.empty(cliques.size), np.empty((2, cliques.size), np.intc)
    cliques.write_pattern(*ends)
    cliques.write_values(weight, values)
    half = sp.coo_array((values, tuple(ends)), 2 * B.shape[1:]).toarray()
    assert_allclose(half + half.T - np.diag(half.diagonal()), B.T @ dense(weight) @ B, atol=1e-10)


@pytest.mark.parametrize("density", [0, 0.02, 1])
@pytest.mark.parametrize("spread", [0, 3], ids=["through T", "through its factors"])
def test_a_large_weight_multiplies_sparse_and_dense_matrices(density, spread):
    rng, batch = np.random.default_rng(5), SemidefiniteBatch(70, 2)
    G = well_conditioned(rng, 2, 70) * np.logspace(0, -2 * spread, 70)[:, None]
    v, T = sparse(rng, 1, batch.rows, density)[0], G.mT @ G
    product = Congruence(G, np.ascontiguousarray(np.linalg.inv(G).mT)).times(v)
    assert_allclose(product, batch.packed(T @ batch.matrices(v) @ T), atol=1e-12)


def test_solutions_are_linear_in_right_hand_sides_that_share_their_primal_part():
    rng = np.random.default_rng(9)
    A, f = sparse(rng, 210, 5), rng.normal(size=215)
    system = system_for(
        Matrix.from_scipy(np.eye(5)), Matrix.from_scipy(A), 0, [congruence(rng, 20)]
    )
    for _ in range(2):
        weight = congruence(rng, 20)
        system.factor([weight], Regularisation(1e-14, 1e-14))
        W = dense(weight)
        for own in f, 0.3 * f, 0 * f, f, f + 1e-8 * rng.normal(size=215):
            dx, dz, ds = np.split(system.solve(own, np.zeros(210)), [5, 215])
            assert_allclose(np.r_[dx + A.T @ dz, A @ dx + ds], own, atol=1e-10)
            assert_allclose(dz, -W @ ds, atol=1e-10)


def frobenius_costs(rng, kinds, side=12):
    """A block in units of its own, with a fixed entry, two equalities and a spare variable."""
    size, (later, earlier), k = (
        side * (side + 1) // 2,
        np.tril_indices(side),
        rng.uniform(1, 2, side),
    )
    own = np.c_[owned(rng, size), np.zeros(size)]
    own = np.delete(own, own[3].nonzero()[0], axis=1)
    costs = own * np.sqrt(k[later] * k[earlier])[:, None]
    if "irregular" in kinds:
        costs[[0, 7]] *= [[0], [3]]
    P, equalities = costs.T @ costs * ("quadratic" in kinds), sparse(rng, 2, size, 0.5)
    weights, A = [congruence(rng, side)], [own]
    if "cone" in kinds:
        cones = low_rank(rng, 3, size + 1)
        cones.diagonal[4:], cones.shrink[3:] = rng.uniform(1, 2), cones.shrink[3:] / 5
        weights, A = [*weights, cones], [own, sparse(rng, 4, size, 0.5), costs]
    A = np.concatenate([equalities, *A])
    if "private" not in kinds:
        return P, A, 2, weights
    slopes = rng.uniform(0.5, 2, size)
    A = np.block([[costs, np.diag(slopes)], [A, np.zeros((len(A), size))]])
    return block_diag(P, np.diag(3 * slopes**2)), A, size + 2, weights


@pytest.mark.parametrize("orthogonal", [False, True], ids=["cliques", "orthogonal"])
@pytest.mark.parametrize("irregular", ["", "irregular"])
@pytest.mark.parametrize("kinds", ["quadratic", "private", "cone", "quadratic private cone"])
def test_frobenius_costs_join_the_weight_and_solve_the_same_equations(kinds, irregular, orthogonal):
    rng = np.random.default_rng(6)
    P, A, equalities, weights = frobenius_costs(rng, kinds + irregular)
    system = system_for(Matrix.from_scipy(P), Matrix.from_scipy(A), equalities, weights)
    assert isinstance(system, FrobeniusSystem)
    system = system.stabilised() if orthogonal else system
    for _ in range(2):
        weights = frobenius_costs(rng, kinds)[3]
        system.factor(weights, Regularisation(1e-9, 1e-9))
        assert_solves_the_equations(system.solve, P, A, weights, rng)


def test_costs_that_are_no_frobenius_distance_are_left_to_the_dense_factorisation():
    rng = np.random.default_rng(7)
    P, A, equalities, weights = frobenius_costs(rng, "quadratic")
    P = Matrix.from_scipy(P * rng.uniform(1, 2, len(P)))
    assert fold_costs(P, Matrix.from_scipy(A), equalities, weights) is None


def test_the_orthogonal_factorisation_does_not_run_off_along_a_null_vector():
    rng = np.random.default_rng(8)
    A, weights = 1e4 * sparse(rng, 28, 7, 1) @ sparse(rng, 7, 8, 1), [congruence(rng, 7)]
    system = system_for(Matrix.from_scipy(np.zeros((8, 8))), Matrix.from_scipy(A), 0, weights)
    system = system.stabilised()
    system.factor(weights, Regularisation(1e-10, 1e-10))
    dx, dz, _ = np.split(system.solve(np.zeros(36), rng.normal(size=28)), [8, 36])
    assert np.abs(dx).max() < 1e-2
    assert np.abs(A.T @ dz).max() < 1e-6


def test_the_orthogonal_factorisation_keeps_the_digits_that_squaring_loses():
    rng = np.random.default_rng(3)
    U, V = (np.linalg.qr(rng.normal(size=(rows, 8)))[0] for rows in (28, 8))
    A, weights = U * np.logspace(3, -6, 8) @ V, [congruence(rng, 7)]
    system = system_for(Matrix.from_scipy(np.zeros((8, 8))), Matrix.from_scipy(A), 0, weights)
    errors = []
    for _ in range(2):
        system.factor(weights, Regularisation(1e-14, 1e-14))
        ds = system.solve(np.r_[np.zeros(8), U[:, -1]], np.zeros(28))[-28:]
        errors.append(np.abs(ds).max())  # the right-hand side is in A's range
        system = system.stabilised()
    assert errors[1] < 1e-3 < 1e-2 < errors[0]


def test_a_small_block_does_not_make_a_large_sparse_problem_dense():
    identity = Matrix.from_scipy(sp.eye_array(2000))
    assert not is_affordable(Reduced(identity, identity, 0, []), block_flops=1e5)
    assert is_affordable(Reduced(identity, identity, 0, []), block_flops=2000**3)


def test_a_clique_that_cannot_fit_is_refused_with_its_order(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 2**30)
    B, weight = Matrix.from_scipy(sp.eye_array(11325)), congruence(np.random.default_rng(4), 150)
    with pytest.raises(MemoryError, match=r"order 11325, needs 2\.9 GiB"):
        Cliques(B, weight, first_node=0, sign=1)
