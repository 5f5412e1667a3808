"""Branch and bound. Both children of a node are solved at once, each from the parent's point."""

from __future__ import annotations

import math

import numpy as np

from cvxpy_nonsym.arrays import Vector
from cvxpy_nonsym.integers.bounding import NEARLY_WHOLE, Goal, Relaxed
from cvxpy_nonsym.integers.branching import Pseudocosts, branch
from cvxpy_nonsym.integers.domain import Box
from cvxpy_nonsym.integers.formulation import Formulation, bound_by_box
from cvxpy_nonsym.integers.heuristics import Heuristics
from cvxpy_nonsym.integers.incumbent import Incumbent
from cvxpy_nonsym.integers.proof_pool import ProofPool
from cvxpy_nonsym.integers.record import Record, Stopped
from cvxpy_nonsym.integers.relaxation import Relaxation
from cvxpy_nonsym.integers.tree import Node, Tree
from cvxpy_nonsym.linalg.vectors import max_abs
from cvxpy_nonsym.records import Status

PLUNGE = 0.6  # a child goes next while it is within this share of the gap from the lowest bound
HEURISTIC_SHARE = 0.05  # the solves that heuristics may take, for each node
ROUNDINGS_PER_DIVE = 4
ACCURACY = 0.1  # the most that a node's objective needs, in gaps allowed
# Over integers with no bounds a search may never end. It is given up after this many branchings on
# them in which the gap, which takes a point, has not narrowed.
MOST_IDLE_BRANCHINGS = 1000
LARGEST_INTEGER = 2.0**53  # beyond it, a double cannot count
UNSOLVED = {Status.SOLVER_ERROR, Status.UNBOUNDED_INACCURATE}


class Endless(Exception):
    """The search shows no sign of ending."""


class Search:
    """`undecided` has the statuses that did not settle some values of the integers."""

    def __init__(self, formulation: Formulation, incumbent: Incumbent, record: Record) -> None:
        problem, self._domain, self._box = formulation.problem, formulation.domain, formulation.box
        self._integer, self._incumbent, self._record = problem.integer, incumbent, record
        self._relaxation = Relaxation(problem, record)
        self._heuristics = Heuristics(self._domain, self._relax, incumbent)
        self._costs, self._proofs = Pseudocosts(self._integer.size), ProofPool(self._integer.size)
        self._bounds = self._box.of(problem.integer)
        self.bound_by_box = bound_by_box(formulation)
        self._tree = Tree(self._bounds)
        self._nodes = self._roundings = self._heuristic_solves = self._idle = 0
        self._gap_at_progress = math.inf
        self.undecided = set[Status]()
        self._node: Node | None = None  # the next to be branched on

    @property
    def bound(self) -> float:
        own = self._node.bound if self._node else math.inf
        return min(own, self._tree.bound, self._incumbent.lowest_dropped)

    @property
    def open_nodes(self) -> int:
        return len(self._tree) + 1 if self._node else 0

    @property
    def work(self) -> float:
        return self._relaxation.work

    def complete(self, start: Vector) -> None:
        """Offer a point with these values of the integers, of which some may be NaN."""
        is_given = ~np.isnan(start)
        if is_given.all():
            self._incumbent.offer(start)
        elif box := self._domain.fixed(self._box, self._integer[is_given], start[is_given]):
            self._heuristics.dive(box, self._relax(box, None))

    def solve_root(self) -> None:
        self._node = self._solved(Node(-math.inf, self._bounds, None), None)

    def has_point_without_bound(self) -> bool:
        """Whether the root's nearest integers leave a problem with no bound and no answer."""
        y = self._node.relaxed.y if self._node and self._node.relaxed else None
        y = np.floor(_middle(self._bounds)) if y is None else y.round()
        point = self._domain.fixed(self._box, self._integer, y)
        if not point or self._relax(point, None).bound > -math.inf:
            return False
        return self._incumbent.offer(point.lower[self._integer]) in UNSOLVED

    def branch(self) -> None:
        """Branch on one open node; or raise Stopped, Unbounded or Endless."""
        incumbent = self._incumbent
        assert self._node
        if incumbent.drops(self.bound_by_box):
            self._node = None
            self._tree.clear()
            return
        children = self._children(self._node)
        self._node = self._next([child for child in children if not incumbent.drops(child.bound)])

    def _next(self, children: list[Node]) -> Node | None:
        """Plunge into the better child while it is promising; otherwise take the lowest bound."""
        tree, cutoff = self._tree, self._incumbent.cutoff
        children.sort(key=lambda child: child.value, reverse=True)
        lowest, best = min([tree.bound, *(child.bound for child in children)]), None
        if children and not children[-1].bound - lowest > PLUNGE * (cutoff - lowest):
            best = children.pop()
        for child in children:
            tree.push(child)
        if not tree.has_room():
            raise Stopped("the memory was nearly used up")
        if not best and self._incumbent.drops(tree.bound):
            tree.clear()
        return best or (tree.pop() if tree else None)

    def _children(self, node: Node) -> tuple[Node, ...]:
        incumbent = self._incumbent
        if node.relaxed is None:
            node = self._solved(node, None)
        self._seek_points(node)
        if not node.relaxed or incumbent.drops(node.bound):
            return ()
        y = node.relaxed.y
        if node.relaxed.proof:
            self._proofs.pin(node.relaxed.proof)
        if not (bounds := self._not_ruled_out(node.bounds)):
            return ()
        node = node._replace(bounds=bounds)
        if (node.bounds.lower == node.bounds.upper).all():
            self._settle_leaf(node)
            return ()
        y = _middle(node.bounds) if y is None else y
        return branch(node, y, self._costs, self._split, incumbent.cutoff)

    def _settle_leaf(self, node: Node) -> None:
        """A leaf that the full solver cannot settle either stays in the bound for good."""
        incumbent = self._incumbent
        status = incumbent.offer(node.bounds.lower)
        if not (status in (Status.OPTIMAL, Status.INFEASIBLE) or incumbent.drops(node.bound)):
            self.undecided.add(status)
            incumbent.lowest_dropped = min(incumbent.lowest_dropped, node.bound)

    def _seek_points(self, node: Node) -> None:
        relaxed, before = node.relaxed, self._relaxation.solves
        if not relaxed or relaxed.y is None or node.bound >= self._incumbent.cutoff:
            return
        is_whole = max_abs(relaxed.y - relaxed.y.round()) < NEARLY_WHOLE
        is_due = self._heuristic_solves <= HEURISTIC_SHARE * self._nodes
        if not (is_whole or is_due) or not (box := self._box_of(node)):
            return
        self._heuristics.round(box, relaxed, relaxed.y)
        if not is_whole:
            if self._roundings % ROUNDINGS_PER_DIVE == 0 or not self._record.best:
                self._heuristics.dive(box, relaxed)
            self._roundings += 1
            self._heuristic_solves += max(self._relaxation.solves - before, 1)

    def _split(self, node: Node, j: int, at: float) -> tuple[Node, Node]:
        if abs(at) >= LARGEST_INTEGER:
            raise Endless
        if self._bounds.upper[j] - self._bounds.lower[j] == math.inf:
            self._check_progress()
        down, up = (Node(node.bound, node.bounds.copy(), None) for _ in range(2))
        down.bounds.upper[j], up.bounds.lower[j] = at, at + 1
        return self._solved(down, node.relaxed), self._solved(up, node.relaxed)

    def _check_progress(self) -> None:
        record, self._idle = self._record, self._idle + 1
        gap = record.value - record.bound
        if gap + ACCURACY * record.allowed_gap(record.value) < self._gap_at_progress:
            self._gap_at_progress, self._idle = gap, 0
        if self._idle > MOST_IDLE_BRANCHINGS:
            raise Endless

    def _solved(self, node: Node, near: Relaxed | None) -> Node:
        self._record.count_nodes(1)
        self._nodes += 1
        if not (box := self._box_of(node)):
            return node._replace(bound=math.inf)
        relaxed = self._relax(box, near)
        return Node(max(node.bound, relaxed.bound), box.of(self._integer), relaxed)

    def _box_of(self, node: Node) -> Box | None:
        """Return what the linear rows and the other nodes' proofs leave of it."""
        domain, integer = self._domain, self._integer
        box = domain.within(self._box, integer, node.bounds)
        bounds = box and self._not_ruled_out(box.of(integer))
        return box and bounds and domain.within(box, integer, bounds)

    def _not_ruled_out(self, bounds: Box) -> Box | None:
        bounds, incumbent = bounds.copy(), self._incumbent
        is_left = self._proofs.tighten(*bounds, incumbent.cutoff)
        incumbent.drops(self._proofs.lowest_cut)
        return bounds if is_left else None

    def _relax(self, box: Box, near: Relaxed | None) -> Relaxed:
        incumbent = self._incumbent
        value = near.value if near and near.point else math.inf
        size = incumbent.value if self._record.best else value if value < math.inf else 0.0
        goal = Goal(incumbent.cutoff, ACCURACY * incumbent.allowed_gap(size), value)
        relaxed = self._relaxation.solve(box, goal, near)
        if relaxed.proof:
            self._proofs.add(relaxed.proof)
        return relaxed


def _middle(bounds: Box) -> Vector:
    """Where to branch if a relaxation gives no hint: halfway, or else as near zero as can be."""
    lower, upper = bounds
    middle = np.where(upper - lower < np.inf, (lower + upper) / 2, np.clip(0, lower, upper))
    return np.floor(middle) + 0.5
