"""Small models of the kinds on which conic solvers fail, with answers obtained without one.

Variant 0 is the model as described; the others have other data or sizes.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import optimize, special

MODELS = []
SOLVED = ("optimal",)
NEARLY_SOLVED = ("optimal", "optimal_inaccurate")
INFEASIBLE = ("infeasible", "infeasible_inaccurate")
UNBOUNDED = ("unbounded", "unbounded_inaccurate")


class Case(NamedTuple):
    problem: cp.Problem
    statuses: tuple
    value: float | None
    tolerance: float = 1e-6  # times max(1, |value|)
    mode: str | None = None  # "gp" or "qcp"


def hard(model):
    MODELS.append(model)
    return model


@hard
def kl_divergence_of_large_counts(variant):
    """Bounded sample weights move label totals of 1e7 to 1e10 towards their targets.
    Planted: each weight sits at the bound that the sign of its gradient selects."""
    rng = np.random.default_rng(1 + 100 * variant)
    shape = (3000, 12)
    counts = rng.poisson(10 ** rng.uniform(3, 6, 12), shape) * (rng.random(shape) < 0.4)
    log_ratio = rng.normal(0, 0.5, 12)
    totals = counts.T @ np.where(counts @ log_ratio > 0, 1.0, 50.0)
    targets = totals * np.exp(-log_ratio)
    w = cp.Variable(3000)
    objective = cp.Minimize(cp.sum(cp.kl_div(counts.T @ w, targets)))
    value = special.kl_div(totals, targets).sum()
    return Case(cp.Problem(objective, [w >= 1, w <= 50]), SOLVED, value)


@hard
def table_balancing_with_redundant_margins(variant):
    """Cells from 1e3 to 1e9; the row, column and grand totals are linearly dependent.
    Planted: the optimum is the prior with its rows and columns rescaled."""
    rng = np.random.default_rng(2 + 100 * variant)
    best = np.round(10 ** rng.uniform(3, 9, (15, 20)))
    prior = best * np.outer(rng.uniform(0.5, 2, 15), rng.uniform(0.5, 2, 20))
    x = cp.Variable((15, 20), nonneg=True)
    margins = [cp.sum(x, axis=k) == best.sum(axis=k) for k in (0, 1, None)]
    problem = cp.Problem(cp.Minimize(cp.sum(cp.kl_div(x, prior))), margins)
    return Case(problem, SOLVED, special.kl_div(best, prior).sum())


@hard
def entropy_without_interior(variant):
    """The constraints force 150 of 200 probabilities to zero, so no point is strictly feasible.
    Closed form: the log-partition function of the other 50."""
    rng = np.random.default_rng(3 + 100 * variant)
    reward = rng.normal(0, 3, 200)
    excess = np.r_[np.zeros(50), rng.uniform(1, 10, 150)]
    p = cp.Variable(200, nonneg=True)
    objective = cp.Maximize(cp.sum(cp.entr(p)) + reward @ p)
    problem = cp.Problem(objective, [cp.sum(p) == 1, (2 + excess) @ p == 2])
    return Case(problem, NEARLY_SOLVED, special.logsumexp(reward[:50]), tolerance=1e-5)


@hard
def log_utility_with_large_budget(variant):
    """A budget of 1e10 makes the multiplier about 1e-9 while the objective stays moderate.
    Closed form: spending is proportional to the weights."""
    rng = np.random.default_rng(4 + 100 * variant)
    weight, price, budget = rng.uniform(0.1, 1, 30), rng.uniform(1, 20, 30), 1e10
    x = cp.Variable(30)
    problem = cp.Problem(cp.Maximize(weight @ cp.log(x)), [price @ x <= budget])
    return Case(problem, SOLVED, weight @ np.log(budget * weight / weight.sum() / price))


@hard
def water_filling_in_physical_units(variant):
    """Received powers and noise of about 1e-12 appear inside the logarithms.
    Planted: the budget is what a chosen water level uses."""
    rng = np.random.default_rng(5 + 100 * variant)
    gain, noise, level = 10 ** rng.uniform(-13, -9, 40), 1e-13, 0.1
    best = np.maximum(level - noise / gain, 0)
    p = cp.Variable(40, nonneg=True)
    rate = cp.sum(cp.log(noise + cp.multiply(gain, p)) - np.log(noise))
    problem = cp.Problem(cp.Maximize(rate), [cp.sum(p) <= best.sum()])
    return Case(problem, SOLVED, np.log1p(gain * best / noise).sum())


@hard
def poisson_regression_with_large_counts(variant):
    """Counts of 1e6 to 1e9 put the three entries of each exponential cone far apart.
    Planted: the residuals are orthogonal to the features."""
    rng = np.random.default_rng(6 + 100 * variant)
    features = np.c_[np.ones(200), rng.normal(size=(200, 5))]
    best = np.r_[17.0, rng.normal(0, 0.5, 5)]
    mean = np.exp(features @ best)
    basis = np.linalg.qr(np.sqrt(mean)[:, None] * features)[0]
    noise = rng.normal(size=200)
    counts = mean + np.sqrt(mean) * (noise - basis @ (basis.T @ noise))
    beta = cp.Variable(6)
    loss = cp.sum(cp.exp(features @ beta)) - (counts @ features) @ beta
    return Case(cp.Problem(cp.Minimize(loss)), SOLVED, mean.sum() - counts @ features @ best)


@hard
def logistic_regression_on_raw_features(variant):
    """Uncentred feature columns range from 1e-9 to 1e9 in size.
    Newton's method on the standardised features, which span the same space."""
    rng = np.random.default_rng(7 + 100 * variant)
    standard = np.c_[np.ones(400), rng.normal(size=(400, 7))]
    labels = (rng.random(400) < special.expit(standard @ rng.normal(0, 0.8, 8))).astype(float)
    raw = np.c_[np.ones(400), (standard[:, 1:] + 4) * np.logspace(-9, 9, 7)]
    best = np.zeros(8)
    for _ in range(30):
        p = special.expit(standard @ best)
        best -= np.linalg.solve(standard.T * (p * (1 - p)) @ standard, standard.T @ (p - labels))
    signs, beta = 1 - 2 * labels, cp.Variable(8)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.logistic(cp.multiply(signs, raw @ beta)))))
    return Case(problem, SOLVED, np.logaddexp(0, signs * (standard @ best)).sum())


@hard
def logistic_regression_with_separated_classes(variant):
    """The classes overlap at one score only, so the infimum is finite but not attained.
    Closed form: the binomial log-likelihood of the tied samples."""
    score = np.r_[np.arange(0.0, 30), np.full(10, 30.0), np.arange(31.0, 61)] * 10.0**variant
    signs = np.r_[np.ones(37), -np.ones(33)]
    slope, offset = cp.Variable(), cp.Variable()
    loss = cp.sum(cp.logistic(cp.multiply(signs, slope * score + offset)))
    value = -7 * np.log(0.7) - 3 * np.log(0.3)
    return Case(cp.Problem(cp.Minimize(loss)), NEARLY_SOLVED, value, tolerance=1e-5)


@hard
def exponentials_with_slow_rates(variant):
    """Rates down to 1e-8 put the minimiser near 2e9, so the model looks unbounded for long.
    Closed form: exp(rate * x) = 1 / rate in each coordinate."""
    rate = np.logspace(-8 - variant / 2, 0, 9)
    x = cp.Variable(9)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.exp(cp.multiply(rate, x)) - x)))
    return Case(problem, SOLVED, ((1 + np.log(rate)) / rate).sum())


@hard
def quadratic_with_huge_and_infinite_bounds(variant):
    """Inactive bounds of 1e8 to 1e18 and infinity stand beside data of size one.
    Planted through the optimality conditions."""
    rng = np.random.default_rng(10 + 100 * variant)
    factor, rows = rng.normal(size=(12, 12)), rng.normal(size=(4, 12))
    best = np.r_[np.zeros(4), rng.uniform(1, 2, 8)]
    multiplier = np.r_[rng.uniform(1, 2, 4), np.zeros(8)]
    cost = multiplier + rows.T @ rng.normal(size=4) - 2 * factor.T @ factor @ best
    upper = np.r_[np.logspace(8, 18, 6), np.full(6, np.inf)]
    x = cp.Variable(12)
    objective = cp.Minimize(cp.sum_squares(factor @ x) + cost @ x)
    problem = cp.Problem(objective, [rows @ x == rows @ best, x >= 0, x <= upper])
    return Case(problem, SOLVED, np.sum((factor @ best) ** 2) + cost @ best)


@hard
def distance_between_thin_rods(variant):
    """Two nearly parallel boxes, 2e4 long and 2e-3 thick, pass 1e-2 apart; the cost is quadratic.
    By construction the gap lies along a face normal that the two share."""
    rng = np.random.default_rng(11 + 100 * variant)
    frame = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    cos, sin = np.cos(1e-4), np.sin(1e-4)
    turned = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]) @ frame
    half, centre = np.array([1e4, 1e-3, 1e-3]), rng.normal(0, 1e3, 3)
    p, q = cp.Variable(3), cp.Variable(3)
    first, second = frame @ (p - centre), turned @ (q - centre - 1.2e-2 * frame[2])
    boxes = [first <= half, first >= -half, second <= half, second >= -half]
    return Case(cp.Problem(cp.Minimize(1e4 * cp.sum_squares(p - q)), boxes), SOLVED, 1.0)


@hard
def hanging_chain_with_many_links(variant):
    """A thousand links with squared lengths of 1e-6 give badly centred second-order cones.
    Force balance fixes every slope up to the horizontal tension, found by root finding."""
    links = 1000 - 300 * variant
    length = (1.25 + variant) / links
    load = np.arange(links) - (links - 1) / 2
    tension = optimize.brentq(lambda h: length * np.sum(h / np.hypot(h, load)) - 1, 1, 1e5)
    heights = np.cumsum(length * load / np.hypot(tension, load))
    x, y = cp.Variable(links + 1), cp.Variable(links + 1)
    ends = [x[0] == 0, y[0] == 0, x[links] == 1, y[links] == 0]
    taut = cp.square(cp.diff(x)) + cp.square(cp.diff(y)) <= length**2
    problem = cp.Problem(cp.Minimize(cp.sum(y)), [*ends, taut])
    return Case(problem, SOLVED, heights.sum(), tolerance=1e-5)


@hard
def feasibility_with_empty_rows(variant):
    """No objective, rows of zeros, a repeated equality and a variable that nothing restricts.
    Feasible by construction: the centre of the small ball satisfies everything."""
    centre = np.array([0.3, -0.7, 1.9 * 1e3**variant])
    x, free = cp.Variable(3), cp.Variable()
    constraints = [
        cp.SOC(cp.Constant(0.05), x - centre),
        np.zeros((2, 3)) @ x <= 0,
        np.zeros(3) @ x + 0 * free == 0,
        cp.sum(x) == centre.sum(),
        2 * cp.sum(x) == 2 * centre.sum(),
        cp.exp(x[0]) <= x[2],
    ]
    return Case(cp.Problem(cp.Minimize(0), constraints), SOLVED, 0.0)


@hard
def barely_infeasible_level_set(variant):
    """No objective; the level asked of x * y exceeds its maximum by 1 %.
    Closed form: under a x + b y <= c the largest product is c^2 / (4 a b)."""
    a, b, c = 2.0, 3.0, 9000.0 * 100**variant
    level = c**2 / (4 * a * b) * 1.01
    x, y = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    constraints = [a * x + b * y <= c, level * cp.inv_pos(y) <= x]
    return Case(cp.Problem(cp.Minimize(0), constraints), INFEASIBLE, None)


@hard
def unreachable_entropic_risk_limit(variant):
    """A limit on the entropic value at risk lies 1 % below the least that can be reached.
    The scenarios are closed under cyclic shifts, so equal weights are best; then a 1-d search."""
    rng = np.random.default_rng(15 + 100 * variant)
    base = 0.01 * rng.standard_t(4, (60, 10))
    losses = np.vstack([np.roll(base, k, axis=1) for k in range(10)])
    tail = np.log(0.05 * 600)
    least = optimize.minimize_scalar(
        lambda s: s * (special.logsumexp(losses.mean(axis=1) / s) - tail),
        bounds=(1e-5, 1),
        method="bounded",
        options={"xatol": 1e-12},
    ).fun
    w, u, t, s = cp.Variable(10, nonneg=True), cp.Variable(600), cp.Variable(), cp.Variable()
    constraints = [
        cp.sum(w) == 1,
        cp.ExpCone(losses @ w - t, s * np.ones(600), u),
        cp.sum(u) <= s,
        t - tail * s <= 0.99 * least,
    ]
    problem = cp.Problem(cp.Maximize(rng.normal(5e-4, 5e-4, 10) @ w), constraints)
    return Case(problem, INFEASIBLE, None)


@hard
def quasiconcave_ratio(variant):
    """Bisection poses feasibility problems ever closer to the edge of feasibility.
    Closed form: sqrt(x) / exp(x / 2c) is largest at x = c."""
    x, best = cp.Variable(), 100 / 7**variant
    problem = cp.Problem(cp.Maximize(cp.sqrt(x) / cp.exp(x / (2 * best))))
    return Case(problem, NEARLY_SOLVED, np.sqrt(best / np.e), mode="qcp", tolerance=1e-5)


@hard
def geometric_program_for_a_buffer_chain(variant):
    """Three hundred stage sizes climb from 1e-15 to 1e-3 along one long chain of ratios.
    Closed form: all ratios are equal, by the inequality of the means."""
    stages, first, load = 300, 1e-15, 1e-3 * 1e4**variant
    size = cp.Variable(stages + 1, pos=True)
    delay = cp.sum(size[1:] / size[:-1])
    problem = cp.Problem(cp.Minimize(delay), [size[0] <= first, size[stages] >= load])
    return Case(problem, SOLVED, stages * (load / first) ** (1 / stages), mode="gp")


@hard
def enclosing_ellipsoid_far_from_origin(variant):
    """log_det couples semidefinite and exponential cones; the points are far off centre.
    They are an affine image of points in the unit ball that include all the unit vectors."""
    rng = np.random.default_rng(19 + 100 * variant)
    inner = rng.normal(size=(80, 3))
    inner *= rng.uniform(0.2, 0.99, (80, 1)) / np.linalg.norm(inner, axis=1, keepdims=True)
    axes = np.array([2e4, 5e3, 50.0])
    shape = axes[:, None] * np.linalg.qr(rng.normal(size=(3, 3)))[0]
    points = np.vstack([np.eye(3), -np.eye(3), inner]) @ shape + np.array([4e5, 5e6, 300])
    matrix, shift = cp.Variable((3, 3), PSD=True), cp.Variable((1, 3))
    inside = cp.norm(points @ matrix + np.ones((86, 1)) @ shift, axis=1) <= 1
    problem = cp.Problem(cp.Maximize(cp.log_det(matrix)), [inside])
    return Case(problem, SOLVED, -np.log(axes).sum())


@hard
def sum_of_squares_with_double_roots(variant):
    """The lower bound of a degree-10 polynomial whose coefficients span six decades.
    It is a square with real roots plus 3, so the bound is 3 and the Gram matrix has rank one."""
    root = np.polynomial.polynomial.polyfromroots([-10 + variant, -4, 0, 3 + 2 * variant, 12])
    coefficients = np.convolve(root, root)
    coefficients[0] += 3
    gram, bound = cp.Variable((6, 6), PSD=True), cp.Variable()
    degree = np.add.outer(np.arange(6), np.arange(6))
    match = [
        cp.sum(cp.multiply(degree == k, gram)) + (k == 0) * bound == coefficients[k]
        for k in range(11)
    ]
    return Case(cp.Problem(cp.Maximize(bound), match), NEARLY_SOLVED, 3.0, tolerance=1e-5)


@hard
def power_cones_with_extreme_exponents(variant):
    """Exponents come within 1e-7 of 0 and of 1, and the prices range from 1e-5 to 1e5.
    Closed form: each unit budget is split in the ratio of the exponents."""
    rng = np.random.default_rng(20 + 100 * variant)
    small = np.logspace(-7, -1, 20)
    alpha = np.r_[small, 1 - small]
    a, b = 10 ** rng.uniform(-5, 5, (2, 40))
    x, y, z = cp.Variable(40), cp.Variable(40), cp.Variable(40)
    constraints = [cp.PowCone3D(x, y, z, alpha), cp.multiply(a, x) + cp.multiply(b, y) <= 1]
    value = np.sum((alpha / a) ** alpha * ((1 - alpha) / b) ** (1 - alpha))
    return Case(cp.Problem(cp.Maximize(cp.sum(z)), constraints), SOLVED, value)


@hard
def trading_cost_in_currency_units(variant):
    """Trades of up to 1e8 pay a 3/2-power cost, so the cone entries run from 1 to 1e12.
    Planted: the expected returns equal the marginal costs plus a common multiplier."""
    rng = np.random.default_rng(21 + 100 * variant)
    best = rng.choice([-1, 1], 50) * 10 ** rng.uniform(5, 8, 50)
    impact = 10 ** rng.uniform(-7, -6, 50)
    returns = 1.5 * impact * np.sign(best) * np.sqrt(np.abs(best)) + 1e-3
    x, t = cp.Variable(50), cp.Variable(50)
    constraints = [cp.PowCone3D(t, np.ones(50), x, 2 / 3), cp.sum(x) == best.sum()]
    problem = cp.Problem(cp.Maximize(returns @ x - impact @ t), constraints)
    return Case(problem, SOLVED, returns @ best - impact @ np.abs(best) ** 1.5)


@hard
def unbounded_along_a_shallow_ray(variant):
    """The objective falls by only 1e-3 a unit along a ray, and the offsets are far apart.
    Adding a constant to x raises log_sum_exp by that constant, and the prices sum to 1.001."""
    rng = np.random.default_rng(22 + 100 * variant)
    prices, offsets = 1.001 * rng.dirichlet(np.ones(30)), rng.normal(0, 20, 30)
    x = cp.Variable(30)
    problem = cp.Problem(cp.Minimize(cp.log_sum_exp(x + offsets) - prices @ x), [x >= 0])
    return Case(problem, UNBOUNDED, None)
