import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from bo_core import Optimizer
from bo_core.model.warp import Warp
from bo_core.steps import fit

values = st.lists(st.floats(-1e30, 1e30, allow_subnormal=False), min_size=2, max_size=30)


@given(values, st.sampled_from([-1, 0, 1]), st.sampled_from([0, 3]))
def test_any_results_become_finite_and_keep_their_order(y, direction, bend):
    y = np.sort(y)
    latent = Warp.straight(y, direction).bent(bend * abs(direction), y).to_latent(y)
    assert np.abs(latent).max() < 10
    assert (np.diff(latent) * (direction or 1) >= 0).all()


@pytest.mark.parametrize(("direction", "bend"), [(-1, 3), (0, 0), (1, 1), (1, -0.02)])
def test_round_trip_and_slope(direction, bend):
    y = -(direction or 1) * np.random.default_rng(0).lognormal(0, 1.5, 40)
    warp = Warp.straight(y, direction).bent(bend, y)
    beyond = np.append(y, [direction * 0.5, 2 * y.min(), 2 * y.max()])
    assert warp.to_natural(torch.tensor(warp.to_latent(beyond))).numpy() == pytest.approx(beyond)
    change = (warp.to_latent(beyond + 1e-7) - warp.to_latent(beyond - 1e-7)) / 2e-7
    assert np.abs(change) == pytest.approx(warp.slope(beyond), rel=1e-4)


@pytest.mark.parametrize(
    "y", [[0.3, 0.4, 1e30], [0.3, 0.4, 1e30, 1e30, 1e25], [0.3, 0.4, 0.35, 1e4]]
)
def test_absurd_values_leave_the_good_ones_apart(y):
    latent = Warp.straight(np.array(y), -1).to_latent(np.array(y))
    assert latent[0] - latent[1] > 0.5


def test_a_near_tie_is_no_reason_to_cut_off_the_rest():
    y = np.array([0.3, 0.3 + 1e-12, 0.5, 0.9, 1.4, 2.0])
    assert (np.diff(Warp.straight(y, -1).to_latent(y))[1:] < -0.1).all()


@pytest.mark.parametrize(
    ("distort", "low", "high"),
    [
        (lambda f: f, -0.01, 0.07),
        (lambda f: np.exp(3 * f), 0.9, 10),
        (lambda f: -np.exp(-2 * f), -1, -0.1),
    ],
)
def test_the_warp_undoes_a_distortion_of_a_smooth_function(distort, low, high):
    unit = {"low": 0, "high": 1}
    optimizer = Optimizer({"a": unit, "b": unit}, {"minimize": "y"})
    points = optimizer.ask(40)
    optimizer.tell(points, [distort(np.sin(5 * p["a"]) + np.cos(4 * p["b"])) for p in points])
    assert low < fit(optimizer.problem, optimizer.history).warps[0].bend < high
