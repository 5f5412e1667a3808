"""Random production plans, and ways to state them that must not change their least cost."""

from dataclasses import dataclass, replace
from itertools import product

import cvxpy as cp
import numpy as np

GOODS = 8
LOSSES = {
    "linear": lambda x, rng: rng.uniform(1, 4, GOODS) @ x,
    "squares": lambda x, rng: cp.sum_squares(x - rng.normal(size=GOODS)),
    "deviation": lambda x, rng: cp.norm(rng.normal(size=(5, GOODS)) @ x - 1) + 1,
    "divergence": lambda x, rng: cp.sum(cp.kl_div(x, rng.uniform(1, 2, GOODS))),
    "wear": lambda x, rng: cp.sum(cp.exp(cp.multiply(rng.normal(size=GOODS), x))),
    "yield": lambda x, rng: 30 - rng.uniform(1, 2, GOODS) @ cp.power(x, 0.4),
    "load": lambda x, rng: cp.lambda_max((F := rng.normal(size=(3, GOODS))) @ cp.diag(x) @ F.T),
}


@dataclass(frozen=True)
class Plan:
    """Amounts x >= 0 with recipe @ x == demand. The first two need a line, which has a fee."""

    loss: str
    seed: int
    recipe: np.ndarray
    demand: np.ndarray
    lines: tuple | None  # which are open; None leaves that to the solver

    @staticmethod
    def draw(loss, seed, *, with_integers):
        rng = np.random.default_rng(seed)
        recipe = np.vstack([np.ones(GOODS), rng.uniform(0, 0.5, (2, GOODS))])
        amounts = rng.uniform(0.3, 1, GOODS) * (np.arange(GOODS) > 1)
        return Plan(loss, seed, recipe, recipe @ amounts, None if with_integers else (1, 1))

    def stated(self, x=None, *, rows=(), short=0, extra=0, weight=1):
        x = cp.Variable(GOODS) if x is None else x
        lines = cp.Variable(2, boolean=True) if self.lines is None else np.array(self.lines)
        cost = LOSSES[self.loss](x, np.random.default_rng(self.seed))
        cost += 3 * cp.sum_squares(x[:2] - [0.2, 0.6]) + 0.4 * cp.sum(lines)
        rows = [x >= 0, x[:2] <= 5 * lines, self.recipe @ x + short == self.demand, *rows]
        return cp.Problem(cp.Minimize(weight * cost + extra), rows)

    def least_cost(self):
        """By enumeration, so that no search has a part in it."""
        choices = product((0, 1), repeat=2) if self.lines is None else [self.lines]
        return min(replace(self, lines=own).stated().solve(solver="NONSYM") for own in choices)


def in_other_units(plan, rng):
    units = 10 ** (rng.uniform(-9, 9) + rng.uniform(-3, 3, GOODS))
    return plan.stated(cp.multiply(units, cp.Variable(GOODS))), 1


def in_another_currency(plan, rng):
    weight = 10 ** rng.uniform(-12, 12)
    return plan.stated(weight=weight), weight


def from_another_origin(plan, rng):
    return plan.stated(cp.Variable(GOODS) - 10 ** rng.uniform(2, 6)), 1


def with_small_costs_far_from_the_origin(plan, rng):
    weight = 10 ** rng.uniform(-10, -6)
    return plan.stated(cp.Variable(GOODS) - 1e4, weight=weight), weight


def with_priced_shortfalls(plan, rng):
    short = cp.Variable((2, 3), nonneg=True)
    price = 10 ** rng.uniform(6, 38)
    return plan.stated(short=short[0] - short[1], extra=price * cp.sum(short)), 1


def with_a_masked_entropy(plan, rng):
    other = cp.Variable()
    extra = -float(np.finfo(np.float32).min) * other - cp.entr(other)
    return plan.stated(short=rng.random(3) * other, extra=extra), 1


def with_limits_that_stand_for_none(plan, rng):
    x, limit = cp.Variable(GOODS), 10 ** rng.uniform(9, 30)
    return plan.stated(x, rows=[rng.normal(size=GOODS) @ x <= limit, cp.norm(x) <= limit]), 1


def beside_a_vast_stock(plan, rng):
    stock, size = cp.Variable(2, nonneg=True), 10 ** rng.uniform(5, 13)
    return plan.stated(rows=[cp.sum(stock) == size], extra=stock[0]), 1


def with_a_starved_root(plan, rng):
    x, left = cp.Variable(GOODS), cp.Variable()
    rows = [cp.sum(x) + left <= plan.demand[0]]
    return plan.stated(x, rows=rows, extra=-cp.power(left, rng.choice([0.2, 0.5, 0.8]))), 1


def with_an_exact_repeat(plan, rng):
    x, mix = cp.Variable(GOODS), rng.normal(size=3)
    return plan.stated(x, rows=[mix @ plan.recipe @ x == mix @ plan.demand]), 1


def with_a_rounded_repeat(plan, rng):
    table = np.column_stack([plan.recipe, plan.demand])
    table = np.vstack([table, table[0] - table[1] - table[2]])
    places = rng.choice([0, 8, 9, 11])
    table = table.round(places) if places else table.astype(np.float32).astype(float)
    return replace(plan, recipe=table[:, :-1], demand=table[:, -1]).stated(), 1


def with_a_row_of_noise(plan, rng):
    x, noise = cp.Variable(GOODS), 10 ** rng.uniform(-17, -10) * rng.normal(size=GOODS)
    return plan.stated(x, rows=[(noise - noise.mean()) @ x == 0]), 1


def with_a_row_in_tiny_units(plan, rng):
    units = np.array([1, 1, 10 ** rng.uniform(-25, -10)])
    return replace(
        plan, recipe=units[:, None] * plan.recipe, demand=units * plan.demand
    ).stated(), 1


# Each returns a problem, and the ratio of its least cost to the plan's.
CLEAN = (
    in_other_units, in_another_currency, from_another_origin, with_priced_shortfalls,
    with_a_masked_entropy, with_limits_that_stand_for_none, beside_a_vast_stock,
    with_a_starved_root, with_an_exact_repeat, with_small_costs_far_from_the_origin,
)  # fmt: skip
AMBIGUOUS = with_a_rounded_repeat, with_a_row_of_noise, with_a_row_in_tiny_units
