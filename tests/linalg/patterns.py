"""Symmetric patterns that between them reach every path of the ordering and the factorisation.

Each is a dense Boolean matrix of the entries below the diagonal.
"""

import numpy as np


def _bipartite(coupling):
    rows, columns = coupling.shape
    pattern = np.zeros(2 * [rows + columns], bool)
    pattern[columns:, :columns] = coupling
    return pattern


def empty(rng):
    return np.zeros((0, 0), bool)


def single(rng):
    return np.zeros((1, 1), bool)


def diagonal(rng):
    return np.zeros((17, 17), bool)


def band(rng):
    """Its columns form a chain, in which each updates the next."""
    distances = abs(np.subtract.outer(*2 * [np.arange(200)]))
    return np.tril(distances <= 3, -1)


def tree(rng):
    """Thin columns only."""
    pattern = np.zeros((90, 90), bool)
    pattern[np.arange(1, 90), rng.integers(np.arange(1, 90))] = True
    return pattern


def scattered(rng):
    """Thin columns below panels of many shapes."""
    size = rng.integers(2, 260)
    return np.tril(rng.random((size, size)) < rng.uniform(1, 8) / size, -1)


def mesh(rng):
    """Panels that update each other."""
    line = np.eye(rng.integers(15, 22), k=-1)
    return (np.kron(line, np.eye(len(line))) + np.kron(np.eye(len(line)), line)) > 0


def data_matrix(rng):
    """More sibling leaves than one stack holds, under columns so long that they are deferred."""
    return _bipartite(np.ones((rng.integers(300, 560), rng.integers(12, 40)), bool))


def ragged_data_matrix(rng):
    """Leaves that each miss some of their parent's rows."""
    return _bipartite(rng.random((400, 45)) < rng.uniform(0.05, 0.9, (400, 1)))


def grouped_data_matrix(rng):
    """Twin leaves in groups of many sizes, some of which differ in a single row."""
    kinds = rng.random((12, 40)) < 0.5
    kinds[1::2] = kinds[::2] ^ np.eye(6, 40, dtype=bool)
    return _bipartite(rng.permutation(kinds.repeat(rng.geometric(1 / 30, 12), axis=0)))


def dense(rng):
    """One supernode, too wide for one panel."""
    return np.tri(rng.integers(257, 300), k=-1, dtype=bool)


def overlapping_cliques(rng):
    """Wide panels that update parts of other wide panels."""
    pattern = np.zeros((420, 420), bool)
    for _ in range(7):
        members = rng.choice(420, rng.integers(10, 150), replace=False)
        pattern[np.ix_(members, members)] = True
    return np.tril(pattern, -1)


def arrow(rng):
    """A few dense nodes that touch every node of a sparse graph."""
    pattern = rng.random((300, 300)) < 0.005
    pattern[-3:] = True
    return np.tril(pattern, -1)


PATTERNS = [empty, single, diagonal, band, tree, scattered, mesh, data_matrix]
PATTERNS += [ragged_data_matrix, grouped_data_matrix, dense, overlapping_cliques, arrow]


def entries(pattern, rng):
    """The pattern's rows and columns in any order and either triangle, some of them repeated."""
    pairs = np.argwhere(pattern | np.eye(len(pattern), dtype=bool))
    pairs = np.vstack([pairs, pairs[rng.random(len(pairs)) < 0.1]])
    rows, columns = rng.permuted(rng.permutation(pairs), axis=1).T
    return np.ascontiguousarray(rows, np.intc), np.ascontiguousarray(columns, np.intc)


def filled(pattern, order):
    """The factor's pattern below the diagonal when the nodes are eliminated in this order."""
    factor = np.tril((pattern | pattern.T)[np.ix_(order, order)], -1)
    for j in range(len(factor)):
        if (below := np.flatnonzero(factor[:, j])).size:
            factor[below[1:], below[0]] = True
    return factor
