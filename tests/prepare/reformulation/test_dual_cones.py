import numpy as np
import scipy.sparse as sp
from numpy.testing import assert_allclose

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.cones.dual import DualCone, as_image
from cvxpy_nonsym.prepare.reformulation import dual_cones


def on(cones):
    rows = sum(cone.rows for cone in cones)
    return nonsym.Problem(np.ones(rows), -sp.eye_array(rows), np.zeros(rows), cones)


def test_the_maps_are_those_of_each_cone_in_its_place():
    kinds = [
        nonsym.PowerCone([0.2, 0.7]),
        nonsym.ZeroCone(2),
        nonsym.ExponentialCone(2),
        nonsym.GeneralizedPowerCone([0.2, 0.3, 0.5]),
        nonsym.NonnegativeCone(4),
        nonsym.PowerCone(0.4),
    ]
    cones = [*kinds, *map(DualCone, 2 * kinds), DualCone(DualCone(kinds[0]))]
    cones = [cones[k] for k in np.random.default_rng(0).permutation(len(cones))]
    mapped, *maps = dual_cones.image_of(on(cones))
    images, *each = zip(*map(as_image, cones), strict=True)
    assert list(mapped.cones) == list(images)
    for whole, parts in zip(maps, each, strict=True):
        assert_allclose(whole.toarray(), sp.block_diag(parts).toarray())


def test_many_distinct_cones_take_one_map_for_each_kind(monkeypatch):
    made = []
    monkeypatch.setattr(dual_cones, "as_image", lambda cone: made.append(cone) or as_image(cone))
    powers = [nonsym.PowerCone(alpha) for alpha in np.linspace(0.1, 0.9, 50)]
    dual_cones.image_of(on([*powers, *map(DualCone, [*powers, nonsym.ExponentialCone()])]))
    assert len(made) == 2
