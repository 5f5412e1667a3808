"""Each setting reaches a solve, a node and a batch, or docs/settings.md says why it does not."""

import dataclasses
import re
from pathlib import Path
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.driver import resources
from cvxpy_nonsym.driver.run import Run
from cvxpy_nonsym.integers.bounding import UntilBounded

MANUAL = (Path(__file__).parents[2] / "docs/settings.md").read_text(encoding="utf-8")
SECTION = MANUAL.partition("## In searches and batches")[2].partition("\n## ")[0]
NOT_FOR_NODES = {
    name for row in re.findall(r"^\| (`.*?) \|", SECTION, re.M) for name in row.split("`")[1::2]
}


def weights(x, scores):
    """Badly scaled, and with a variable that presolve fixes."""
    rows = [x[0] == 0.1, 1e3 * cp.sum(x) <= 1e3]
    return scores @ x + cp.sum(cp.entr(x)), rows


def band(x, scores):
    """A semidefinite block with a tridiagonal pattern."""
    block = 2 * np.eye(60) + np.eye(60, k=1) + np.eye(60, k=-1) - cp.diag(x[np.arange(60) % 5])
    return scores @ x, [block >> 0, x >= -1]


def solve(model, **settings):
    objective, rows = model(cp.Variable(5), np.arange(1.0, 6))
    nonsym.solve(nonsym.from_cvxpy(cp.Problem(cp.Maximize(objective), rows)), **settings)


def node(model, **settings):
    x, k = cp.Variable(5), cp.Variable(integer=True)
    objective, rows = model(x, np.arange(1.0, 6))
    prob = cp.Problem(cp.Maximize(objective), [*rows, 10 * x[3] == k, cp.abs(k) <= 20])
    nonsym.solve(nonsym.from_cvxpy(prob), **settings)


def batch(model, **settings):
    objective, rows = model(cp.Variable(5), scores := cp.Parameter(5))
    values = {scores: np.arange(1.0, 6) + np.arange(4)[:, None] / 10}
    nonsym.solve_batch(cp.Problem(cp.Maximize(objective), rows), values, **settings)


@pytest.fixture
def watched(monkeypatch, capsys):
    """Returns what the runs of a solve, of a search's nodes or of a batch were like."""
    follow, limits, seen = Run.follow, resources.Limits, SimpleNamespace()

    def watching(run, path, rule, limit):
        if seen.way is node and not isinstance(rule, UntilBounded):
            return follow(run, path, rule, limit)
        seen.runs.append(run)
        return follow(run, (seen.iterates.append(step[1]) or step for step in path), rule, limit)

    monkeypatch.setattr(Run, "follow", watching)
    monkeypatch.setattr(resources, "Limits", lambda *own: seen.limits.append(own) or limits(*own))

    def watch(way, model, **settings):
        vars(seen).update(way=way, runs=[], iterates=[], limits=[])
        way(model, **settings)
        return SimpleNamespace(**vars(seen), printed=capsys.readouterr().out)

    return watch


def runs_have(name):
    return lambda seen, usual: all(getattr(r.settings, name) == VALUES[name] for r in seen.runs)


def second_point(seen):
    return seen.iterates[1].point.vector.tolist()


def sides(seen):
    return [getattr(batch, "side", 0) for batch, _ in seen.runs[0].model.cones.parts]


def system_of(seen):
    return seen.runs[0].embedding.system.describe()


CALLS = []
VALUES = {
    "max_iter": 2, "time_limit": 1e5, "verbose": True, "callback": CALLS.append,
    "presolve_enable": False, "equilibrate_enable": False, "chordal_decomposition_enable": False,
    "algorithm": "badenbroek_dahl", "scaling": "hessian", "proven_steps": True, "max_threads": 7,
    "max_step_fraction": 0.5, "accept_unknown": True, "polish_enable": True,
    "linear_solver": "iterative", "mip_rel_gap": 0.1, "mip_abs_gap": 0.1, "mip_max_nodes": 7,
    "linear_master": False,
} | {
    f"{tier}tol_{name}": 3e-7
    for tier in ("", "reduced_")
    for name in ("feas", "gap_abs", "gap_rel", "infeas_abs", "infeas_rel")
}  # fmt: skip
# What a setting needs beside it, and what shows that it has acted. The rules read the others.
BESIDE = {
    "chordal_decomposition_enable": {"presolve_enable": False},  # or a node splits only a vast one
    "proven_steps": {"algorithm": "schurr_oleary_tits", "max_iter": 5},
    "polish_enable": {"algorithm": "badenbroek_dahl"},
}
EFFECTS = {
    "max_iter": lambda seen, usual: max(run.iterations for run in seen.runs) == 2,
    "time_limit": lambda seen, usual: max(deadline for _, deadline in seen.limits) < np.inf,
    "verbose": lambda seen, usual: "NONSYM" in seen.printed,
    "callback": lambda seen, usual: bool(CALLS),
    "presolve_enable": lambda seen, usual: seen.runs[0].model.q.size > usual.runs[0].model.q.size,
    "equilibrate_enable": lambda seen, usual: not any(run.units.rows.any() for run in seen.runs),
    "chordal_decomposition_enable": lambda seen, usual: 60 in sides(seen),
    "algorithm": lambda seen, usual: second_point(seen) != second_point(usual),
    "scaling": lambda seen, usual: second_point(seen) != second_point(usual),
    "proven_steps": lambda seen, usual: second_point(seen) != second_point(usual),
    "max_threads": lambda seen, usual: {threads for threads, _ in seen.limits} == {7},
    "max_step_fraction": lambda seen, usual: seen.iterates[1].step < usual.iterates[1].step,
    "polish_enable": lambda seen, usual: all(run.has_finish for run in seen.runs),
    "linear_solver": lambda seen, usual: "conjugate" in system_of(seen).name,
}  # fmt: skip


@pytest.mark.parametrize("way", [solve, node, batch], ids=lambda way: way.__name__)
@pytest.mark.parametrize("name", [field.name for field in dataclasses.fields(nonsym.Settings)])
def test_a_setting_reaches_each_kind_of_run_unless_the_manual_says_not(name, way, watched):
    CALLS.clear()
    model = band if name == "chordal_decomposition_enable" else weights
    has_acted, beside = EFFECTS.get(name, runs_have(name)), BESIDE.get(name, {})
    usual = watched(way, model, **beside)
    assert usual.runs and not has_acted(usual, usual)
    seen = watched(way, model, **beside, **{name: VALUES[name]})
    assert seen.runs and has_acted(seen, usual) != (way is node and name in NOT_FOR_NODES)
