"""A processor uses one width of lanes, but both are built, and both run anywhere."""

import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.cones import _triples, _wide_triples, triples
from tests.planted import KINDS, plant


@pytest.mark.parametrize("module", [_triples, _wide_triples])
@pytest.mark.parametrize("kind", KINDS)
def test_either_width_finds_the_planted_answer(module, kind, monkeypatch):
    monkeypatch.setattr(triples, "Triples", module.Triples)
    for seed in range(10):
        planted = plant(seed, kind=kind, families=["exponential", "power"], scaled=False)
        assert planted.judge(nonsym.solve(planted.problem)) == ("solved", KINDS[kind]), seed
