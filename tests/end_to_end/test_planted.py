from dataclasses import replace

import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from tests.planted import KINDS, plant
from tests.planted_cones import FAMILIES
from tests.planted_spoilers import SPOILERS


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("degenerate", [False, True])
def test_planted_pairs_are_complementary_and_in_their_cones(family, degenerate):
    rng = np.random.default_rng(0)
    for _ in range(30):
        shape = FAMILIES[family][0](rng)
        s, z = shape.pair(rng, degenerate)
        assert abs(s @ z) < 1e-12
        assert shape.holds(s, dual=False, tolerance=1e-12)
        assert shape.holds(z, dual=True, tolerance=1e-12)


def test_the_judge_rejects_spoilt_answers():
    planted = plant(0, kind="solution", families=list(FAMILIES), degenerate=False, scaled=False)
    result = nonsym.solve(planted.problem)
    assert planted.judge(result).grade == "solved"
    for spoilt in (
        {"x": result.x + 1e-3},
        {"s": -result.s},
        {"z": result.z + 1e-3},
        {"objective": result.objective + 0.1},
        {"status": nonsym.Status.INFEASIBLE},
    ):
        assert planted.judge(replace(result, **spoilt)).grade == "false", list(spoilt)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("family", FAMILIES)
def test_each_cone_alone_gets_the_planted_answer(family, kind):
    for seed in range(3):
        planted = plant(seed, kind=kind, families=[family], degenerate=False)
        assert planted.judge(nonsym.solve(planted.problem)) == ("solved", KINDS[kind]), seed


def test_every_mix_is_solved_however_untidy():
    failures = {}
    for seed in range(250):
        planted = plant(seed)
        verdict = planted.judge(nonsym.solve(planted.problem))
        if verdict.grade != "solved":
            failures[seed] = verdict
    assert not failures


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("spoiler", SPOILERS)
def test_each_kind_of_untidiness_alone_keeps_the_planted_answer(spoiler, kind):
    for seed in range(4):
        planted = plant(seed, kind=kind, scaled=False, spoilt=[spoiler])
        assert planted.judge(nonsym.solve(planted.problem)) == ("solved", KINDS[kind]), seed


@pytest.mark.parametrize("seed", range(40))
def test_typed_equalities_beside_a_penalty_do_not_let_their_multipliers_run_off(seed):
    """The planted value is no guide: the penalty multiplies the digits that were not typed."""
    spoilt = ["fading", "typed_equalities", "penalty"]
    planted = plant(seed, kind="solution", scaled=False, degenerate=False, spoilt=spoilt)
    assert nonsym.solve(planted.problem).status == "optimal"


@pytest.mark.parametrize("seed", [20021, 102591, 104321, 105666, 108189])
def test_rows_of_noise_do_not_hide_that_typed_equalities_nearly_agree(seed):
    planted = plant(seed)
    assert {"noise_rows", "typed_equalities"} <= {*planted.traits}
    assert planted.judge(nonsym.solve(planted.problem)) == ("solved", "optimal")
