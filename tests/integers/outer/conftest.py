import math

import pytest

from cvxpy_nonsym.integers import turns


@pytest.fixture
def master_first(monkeypatch):
    """Give the master nearly all the work, from the root on and on any model that it can take."""
    for name in "HEAD_START", "LINEAR_HEAD_START":
        monkeypatch.setattr(turns, name, 0)
    for name in "HEADWAY", "CURVED_ENTRIES", "CURVED_ROWS":
        monkeypatch.setattr(turns, name, math.inf)
    monkeypatch.setattr(turns.Turns, "_is_masters_turn", lambda own: own._outer.work < 1e8)
