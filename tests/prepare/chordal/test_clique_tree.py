import numpy as np
import pytest

from cvxpy_nonsym.prepare.chordal.clique_tree import clique_tree, entry_at, packed_place
from cvxpy_nonsym.prepare.chordal.merging import PER_BATCH, clique_cost, merged

NONE = np.empty(0, np.intp)


def cliques_of(tree):
    return [tree.order[own].tolist() for own in np.split(tree.members, tree.starts[1:-1])]


def random_graph(seed):
    """Sparse or dense, connected or not, and some with a few vertices that touch many."""
    rng = np.random.default_rng(seed)
    side = int(rng.integers(1, 90))
    adjacent = rng.random((side, side)) < 10 ** rng.uniform(-2.5, -0.5)
    adjacent[: seed % 4] = rng.random(side) < 0.8
    return side, *np.nonzero(adjacent)


@pytest.mark.parametrize("seed", range(40))
def test_cliques_hold_every_edge_and_meet_earlier_ones_only_in_their_parents(seed):
    side, i, j = random_graph(seed)
    plain = clique_tree(side, i, j)
    chained = plain.with_siblings_in_chains()
    for tree in plain, chained, merged(chained, NONE, NONE)[0]:
        cliques, covered, seen = cliques_of(tree), np.zeros((side, side), bool), []
        for k, (clique, separator) in enumerate(zip(cliques, tree.separators, strict=True)):
            parent = cliques[tree.parents[k]] if separator else []
            assert tree.parents[k] < k
            assert set(clique) & set(seen) == set(clique) & set(parent) == set(clique[:separator])
            assert np.all(tree.owners()[clique[separator:]] == k)
            seen += clique[separator:]
            covered[np.ix_(clique, clique)] = True
        assert seen == tree.order.tolist()
        assert sorted(seen) == list(range(side))
        assert covered[i, j].all()

        places, repeated, in_parent = tree.entries()
        assert np.array_equal(places[repeated], places[in_parent])
        assert np.array_equal(
            np.sort(places[~repeated]), np.flatnonzero(covered[np.tril_indices(side)])
        )


def test_a_tree_has_its_edges_for_cliques():
    children = np.arange(1, 40)
    assert clique_tree(40, children, children // 3).sides.tolist() == [2] * 39


def test_the_cliques_of_an_arrow_form_a_chain():
    i, j = np.nonzero(np.arange(50)[:, None] * np.ones(50) < 3)
    parents = clique_tree(50, i, j).with_siblings_in_chains().parents
    assert parents.size > 40
    assert np.bincount(parents + 1).max() == 1


def test_packed_places_are_exact_for_a_vast_side():
    j = np.r_[0, 1, 5000, 10**6, 10**6]
    i = np.r_[0, 0, 5000, 0, 10**6]
    assert np.array_equal(entry_at(packed_place(j, i)), (i, j))


@pytest.mark.parametrize("seed", range(8))
def test_the_cost_that_merging_tracks_is_that_of_its_result(seed):
    side, i, j = random_graph(seed)
    tree, unknowns = clique_tree(side, i, j), np.arange(side) % 7
    tree, cost = merged(tree, tree.owners(), unknowns)
    shared = tree.separators * (tree.separators + 1) // 2
    expected = PER_BATCH * len(set(tree.sides))
    for k, own_side in enumerate(tree.sides):
        touched = len(set(unknowns[tree.owners() == k]))
        expected += clique_cost(own_side, touched + shared[k] + shared[tree.parents == k].sum())
    assert cost == pytest.approx(expected)


def test_wide_overlaps_are_merged_and_narrow_ones_are_not():
    def sides(width):
        i, j = np.nonzero(np.tri(400, k=0) - np.tri(400, k=-width - 1))
        return merged(clique_tree(400, i, j), NONE, NONE)[0].sides

    assert sides(1).max() == 2
    assert 24 < np.median(sides(12)) < 100
