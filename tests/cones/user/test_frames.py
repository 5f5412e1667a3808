import numpy as np

from cvxpy_nonsym.cones.user.frames import factors


def test_a_collapsed_frame_is_lost_without_harm_to_the_others():
    with np.errstate(all="ignore"):
        found = factors(np.array([[[2.0, 0], [0, 4]], [[1, 1], [1, 1]]]))
    assert found[0].tolist() == [[0.5, 0], [0, 0.25]]
    assert np.isnan(found[1]).all()
