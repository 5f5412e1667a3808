import numpy as np
import pytest
from numpy.testing import assert_allclose

from cvxpy_nonsym.cones.semidefinite import SemidefiniteBatch
from cvxpy_nonsym.prepare.chordal._completion import complete
from cvxpy_nonsym.prepare.chordal.clique_tree import clique_tree

SIDE = 120
WHOLE = SemidefiniteBatch(SIDE, 1)


def random_tree(rng):
    i = np.repeat(np.arange(SIDE), 2)
    return clique_tree(SIDE, i, (i + rng.integers(0, 6, i.size)) % SIDE).with_siblings_in_chains()


def completed(tree, roots):
    """From blocks R R', where `roots` gives each clique's R. Also the worst change of an entry."""
    blocks = []
    for clique in np.split(tree.order[tree.members], tree.starts[1:-1]):
        R = roots(clique)
        blocks.append(SemidefiniteBatch(clique.size, 1).packed((R @ R.T)[None]))
    blocks, out = np.concatenate(blocks), np.empty(WHOLE.rows)
    complete(tree.starts, tree.members, tree.separators, tree.order, blocks, out)
    return WHOLE.matrices(out)[0], abs(out[tree.entries().places] - blocks).max()


def test_the_completions_inverse_is_zero_off_the_pattern():
    """That is the condition for the largest determinant."""
    rng = np.random.default_rng(0)
    tree, R = random_tree(rng), rng.normal(size=(SIDE, 200)) / 14
    M, change = completed(tree, R.__getitem__)
    assert change < 1e-13
    assert_allclose(
        np.delete(WHOLE.packed(np.linalg.inv(M)[None]), tree.entries().places), 0, atol=1e-12
    )


@pytest.mark.parametrize("rank", [1, 2, 5])
@pytest.mark.parametrize("noise", [0, 1e-13, 1e-9, 1e-5])
def test_singular_blocks_that_disagree_give_a_semidefinite_matrix_as_near(rank, noise):
    rng = np.random.default_rng(rank)
    tree, R = random_tree(rng), rng.normal(size=(SIDE, rank))
    R[::7] *= 1e-6
    R[::11] = 0
    M, change = completed(tree, lambda own: R[own] + noise * rng.normal(size=(own.size, rank)))
    spectrum = np.linalg.eigvalsh(M)
    assert spectrum[0] > -1e-13 * spectrum[-1]
    assert change < 1e-12 + 200 * noise


def test_an_indefinite_block_spoils_the_matrix_visibly():
    tree, out = clique_tree(2, np.array([0]), np.array([1])), np.empty(3)
    complete(tree.starts, tree.members, tree.separators, tree.order, np.array([1.0, 2, 1]), out)
    assert np.isnan(out).any()
