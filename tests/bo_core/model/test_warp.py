import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from bo_core.model.warp import Warp

values = st.lists(st.floats(-1e30, 1e30, allow_subnormal=False), min_size=2, max_size=30)


@given(values, st.sampled_from([-1, 0, 1]))
def test_any_results_become_finite_and_keep_their_order(y, direction):
    y = np.sort(y)
    latent = Warp.fit(y, direction).to_latent(y)
    assert np.abs(latent).max() < 10
    assert (np.diff(latent) * (direction or 1) >= 0).all()


@pytest.mark.parametrize("direction", [-1, 0, 1])
def test_round_trip_and_slope(direction):
    y = -(direction or 1) * np.random.default_rng(0).lognormal(0, 1.5, 40)
    warp = Warp.fit(y, direction)
    assert warp.logarithmic == bool(direction)
    beyond = np.append(y, direction * 0.5)
    assert warp.to_natural(torch.tensor(warp.to_latent(beyond))).numpy() == pytest.approx(beyond)
    change = (warp.to_latent(beyond + 1e-7) - warp.to_latent(beyond - 1e-7)) / 2e-7
    assert np.abs(change) == pytest.approx(warp.slope(beyond), rel=1e-4)


@pytest.mark.parametrize(
    "y", [[0.3, 0.4, 1e30], [0.3, 0.4, 1e30, 1e30, 1e25], [0.3, 0.4, 0.35, 1e4]]
)
def test_absurd_values_leave_the_good_ones_apart(y):
    latent = Warp.fit(np.array(y), -1).to_latent(np.array(y))
    assert latent[0] - latent[1] > 0.5


def test_a_near_tie_is_no_reason_to_cut_off_the_rest():
    y = np.array([0.3, 0.3 + 1e-12, 0.5, 0.9, 1.4, 2.0])
    assert (np.diff(Warp.fit(y, -1).to_latent(y))[1:] < -0.1).all()
