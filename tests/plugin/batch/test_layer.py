"""`LayerSolver` in real PyTorch and JAX; .ci/libraries installs them."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import softmax

import cvxpy_nonsym as nonsym

torch = pytest.importorskip("torch")
CvxpyLayer = pytest.importorskip("cvxpylayers.torch").CvxpyLayer

x, c = cp.Variable(4), cp.Parameter(4)
X, C, F = cp.Variable((3, 3), symmetric=True), cp.Parameter((3, 3)), cp.Parameter((2, 4))
SOFTMAX = cp.Problem(cp.Maximize(c @ x + cp.sum(cp.entr(x))), [cp.sum(x) == 1])
NEAR = cp.Minimize(cp.sum_squares(x - c))
PROBLEMS = {
    "exponential": SOFTMAX,
    "nonnegative": cp.Problem(NEAR, [x >= 0, F @ x <= 0.3]),
    "second-order": cp.Problem(cp.Minimize(c @ x), [cp.norm(x) + cp.norm(F @ x - 1) <= 3]),
    "power": cp.Problem(NEAR, [cp.PowCone3D(x[0], x[1], x[2] + 4, 0.3)]),
    "generalised power": cp.Problem(NEAR, [cp.geo_mean(x, approx=False) >= 3]),
    "semidefinite": cp.Problem(cp.Minimize(cp.sum_squares(X - C)), [X >> 0]),
    "no constraint": cp.Problem(cp.Minimize(cp.sum_squares(x) + c @ x)),
}


def layer_of(prob, outputs=None, kind=CvxpyLayer, **options):
    outputs = outputs or prob.variables()
    return kind(prob, prob.parameters(), outputs, solver=nonsym.LayerSolver(), **options)


def inputs_for(prob, *count, dtype=torch.float64):
    rng = np.random.default_rng(0)
    arrays = (rng.normal(size=(*count, *p.shape)) for p in prob.parameters())
    return [torch.tensor(array, dtype=dtype, requires_grad=True) for array in arrays]


@pytest.mark.parametrize("count", [(), (4,)])
@pytest.mark.parametrize("name", PROBLEMS)
def test_gradcheck_of_solutions_and_duals(name, count):
    prob = PROBLEMS[name]
    duals = [k.dual_variables[0] for k in prob.constraints if name != "power"]
    layer = layer_of(prob, prob.variables() + duals)
    assert torch.autograd.gradcheck(layer, inputs_for(prob, *count), atol=1e-7, rtol=1e-5)


def test_a_semidefinite_dual_is_the_part_that_the_projection_removed():
    prob = PROBLEMS["semidefinite"]
    (given,) = inputs_for(prob, 5)
    near, dual = layer_of(prob, [X, prob.constraints[0].dual_variables[0]])(given)
    assert torch.allclose(dual, 2 * near - given - given.mT, atol=1e-12)


def test_a_quadratic_cost_and_a_geometric_program_may_have_parameters():
    P = cp.Parameter((4, 4), PSD=True)
    prob = cp.Problem(cp.Minimize(cp.quad_form(x, P) / 2 + c @ x), [x >= -0.3])
    layer, (root, cost) = layer_of(prob), inputs_for(prob, 4)
    identity = torch.eye(4, dtype=torch.float64)
    assert torch.autograd.gradcheck(lambda R, q: layer(R @ R.mT + identity, q), (root, cost))

    y, area = cp.Variable(2, pos=True), cp.Parameter(pos=True)
    layer = layer_of(cp.Problem(cp.Minimize(cp.sum(y)), [cp.prod(y) >= area]), gp=True)
    areas = torch.arange(1.0, 6, dtype=torch.float64, requires_grad=True)
    layer(areas)[0].sum().backward()
    assert torch.allclose(areas.grad, areas**-0.5, atol=1e-12)


def test_single_precision_and_several_forward_passes_of_two_layers_on_one_solver():
    solver, (given,) = nonsym.LayerSolver(), inputs_for(SOFTMAX, 8, dtype=torch.float32)
    first = CvxpyLayer(SOFTMAX, [c], [x], solver=solver)
    second = CvxpyLayer(cp.Problem(NEAR, [x >= 0.2]), [c], [x], solver=solver)
    (found,) = second(first(3 * first(given)[0])[0])
    expected = (3 * given.softmax(1)).softmax(1).clamp(min=0.2)
    assert found.dtype == torch.float32 and torch.allclose(found, expected, atol=1e-6)
    gradients = (torch.autograd.grad(y.square().sum(), given)[0] for y in (found, expected))
    assert torch.allclose(*gradients, atol=1e-6)


def test_a_member_without_an_optimum_is_named():
    layer = layer_of(cp.Problem(cp.Minimize(cp.sum(x)), [x >= c, x <= 1]))
    with pytest.raises(cp.SolverError, match=r"member 1 .* infeasible"):
        layer(torch.tensor([[0.0, 0, 0, 0], [0, 2, 0, 0]]))


@pytest.mark.parametrize("count", [(), (6,)])
def test_jax_has_the_gradient_of_softmax(count):
    jax = pytest.importorskip("jax")
    jax.config.update("jax_enable_x64", True)
    layer = layer_of(SOFTMAX, kind=pytest.importorskip("cvxpylayers.jax").CvxpyLayer)
    scores, weights = np.random.default_rng(0).normal(size=(2, *count, 4))
    assert np.allclose(layer(jax.numpy.array(scores))[0], softmax(scores, axis=-1), atol=1e-14)
    found = jax.grad(lambda v: (layer(v)[0] * weights).sum())(jax.numpy.array(scores))
    expected = jax.grad(lambda v: (jax.nn.softmax(v) * weights).sum())(scores)
    assert abs(found - expected).max() < 1e-12
