import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from cvxpy_nonsym.linalg.ldl.analysis import analyse, lay_out, ordering_of
from tests.linalg import patterns


def order_of(pattern, rng, waits=None):
    waits = np.zeros(len(pattern), bool) if waits is None else waits
    return np.argsort(analyse(len(pattern), *patterns.entries(pattern, rng), waits).place_of)


@pytest.mark.parametrize("shape", patterns.PATTERNS)
def test_each_node_has_one_place_and_the_factor_has_room_for_its_fill(shape):
    rng = np.random.default_rng(0)
    pattern = shape(rng)
    size = len(pattern)
    structure = analyse(size, *patterns.entries(pattern, rng), rng.random(size) < 0.3)
    assert sorted(structure.place_of) == list(range(size))
    order = np.argsort(structure.place_of)
    below = patterns.filled(pattern, order)
    rows, columns = (order[i].astype(np.intc) for i in np.nonzero(below | np.eye(size, dtype=bool)))
    positions = structure.positions(rows, columns)
    assert np.unique(positions).size == positions.size
    assert np.all((positions >= 0) & (positions < structure.entries))


@pytest.mark.parametrize("shape", [patterns.tree, patterns.diagonal, patterns.dense])
def test_a_tree_or_a_clique_is_ordered_without_fill(shape):
    rng = np.random.default_rng(1)
    pattern = shape(rng)
    assert patterns.filled(pattern, order_of(pattern, rng)).sum() == pattern.sum()


def test_the_rows_of_a_tall_data_matrix_go_before_its_columns():
    rng = np.random.default_rng(2)
    pattern = patterns.data_matrix(rng)
    width = pattern[-1].sum()
    fill = patterns.filled(pattern, order_of(pattern, rng)).sum() - pattern.sum()
    assert fill == width * (width - 1) // 2


@pytest.mark.parametrize("shape", patterns.PATTERNS[2:])
@pytest.mark.parametrize("seed", range(2))
def test_the_fill_is_near_that_of_multiple_minimum_degree(shape, seed):
    rng = np.random.default_rng(seed)
    pattern = shape(rng)
    dominant = sp.csc_array((pattern | pattern.T) + len(pattern) * np.eye(len(pattern)))
    reference = splu(dominant, "MMD_AT_PLUS_A", options={"SymmetricMode": True}).perm_c
    theirs = patterns.filled(pattern, np.argsort(reference)).sum()
    assert patterns.filled(pattern, order_of(pattern, rng)).sum() <= 1.2 * theirs


def test_a_grid_takes_less_work_than_with_multiple_minimum_degree():
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(14, 14))
    grid = sp.csc_array(sp.kronsum(sp.kronsum(line, line), line))
    options = {"options": {"SymmetricMode": True}, "diag_pivot_thresh": 0}
    rows, columns = (i.astype(np.intc) for i in grid.nonzero())
    order = np.argsort(analyse(14**3, rows, columns, np.zeros(14**3, bool)).place_of)
    ours = splu(sp.csc_array(grid[order][:, order]), "NATURAL", **options)
    theirs = splu(grid, "MMD_AT_PLUS_A", **options)
    work = [(np.diff(factor.L.indptr) ** 2.0).sum() for factor in (ours, theirs)]
    assert work[0] < 0.9 * work[1]


@pytest.mark.parametrize("shape", patterns.PATTERNS[2:])
def test_an_ordering_knows_its_work_and_is_the_same_after_pauses(shape):
    rng = np.random.default_rng(0)
    pattern = shape(rng)
    arguments = len(pattern), *patterns.entries(pattern, rng), np.zeros(len(pattern), bool)
    place, paused = analyse(*arguments).place_of, ordering_of(*arguments)
    heights = patterns.filled(pattern, np.argsort(place)).sum(axis=0)
    flops = (heights**2 + heights + 1 / 3).sum()
    assert [paused.costs_at_most(share * flops) for share in (0.01, 0.5, 1.5)] == [0, 0, 1]
    assert not paused.costs_at_most(0.5 * flops)
    assert (lay_out(paused).place_of == place).all()


def test_a_node_with_no_diagonal_waits_for_a_neighbour_of_like_degree():
    rng = np.random.default_rng(3)
    path, waits = np.eye(41, k=-1, dtype=bool), np.arange(41) % 2 == 0
    place = np.r_[np.inf, np.argsort(order_of(path, rng, waits)), np.inf]
    first_neighbour = np.minimum(place[:-2], place[2:])
    assert np.all(first_neighbour[waits] < place[1:-1][waits])
