from functools import cache

import numpy as np
import pytest

from bo_core.strategies.bop import VarianceControl
from tests.bo_core.strategies.support import (
    Textbook,
    batch_of,
    context_of,
    known_model,
    picks,
    tensor,
)

NOISE = 0.09
THRESHOLD = 0.5 * NOISE**0.5


@cache
def measured_often():
    """The peak at 0.5 has been measured so often that σ is under the threshold around it."""
    x = np.concatenate([np.linspace(0.44, 0.56, 16), [0.02, 0.25, 0.75, 0.98]])
    return known_model(x, -np.abs(x - 0.5), lengthscale=0.25, noise=NOISE)


def deviations(strategy, count=10):
    """σ at each proposal given those before it, the random fallback aside."""
    gp, proposals = (
        Textbook(measured_often()),
        batch_of(measured_often(), strategy, count).proposals,
    )
    x = np.array([[proposal.params["x0"]] for proposal in proposals])
    chosen = [i for i, proposal in enumerate(proposals) if not proposal.reason.startswith("random")]
    assert len(chosen) >= 3
    return np.array([gp.moments(x[[i]], x[:i])[1][0] for i in chosen])


def test_bop_never_proposes_where_the_deviation_is_under_its_threshold():
    assert deviations("bop").min() > THRESHOLD
    assert deviations({"name": "bop", "rho": 0.0}).min() < THRESHOLD
    assert deviations("p-ts").min() < THRESHOLD


def test_the_barrier_is_soft_and_hardens_with_z():
    assert deviations({"name": "fubar", "z": 1}).min() < THRESHOLD
    assert deviations({"name": "fubar", "z": 50}).min() > 0.95 * THRESHOLD


def test_the_barrier_has_its_closed_form():
    x = np.linspace(0, 1, 21)[:, None]
    control = VarianceControl(context_of(measured_often()).incumbents.outlook(), 0.5, 10.0)
    expected = (THRESHOLD / Textbook(measured_often()).moments(x)[1]) ** 10
    assert np.allclose(control.barrier(tensor(x)), expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["bop", "fubar"])
def test_the_reason_names_the_step(name):
    beliefs = known_model([0.1, 0.5, 0.9], [0, 1, 0], lengthscale=0.1)

    def proposal(**options):
        return batch_of(beliefs, {"name": name, **options}, 1).proposals[0]

    assert proposal().reason.startswith("largest improvement")
    poll = proposal(epsilon=100.0)
    assert poll.reason.startswith("poll")
    assert abs(poll.params["x0"] - 0.5) < 4 * 0.2 * 0.1
    if name == "bop":
        assert proposal(epsilon=100.0, rho=100.0).reason.startswith("random")


def test_boundary_avoidance():
    beliefs = known_model([0.1, 0.3, 0.5, 0.8], [0, 1, 2, 3], lengthscale=0.5)
    assert picks(beliefs, "bop", 4).max() > 0.98
    assert picks(beliefs, {"name": "bop", "avoid_boundary": True}, 4).max() <= 0.98


def test_pending_trials_make_their_place_known():
    beliefs = known_model([0.1, 0.3, 0.5, 0.8], [0, 1, 2, 3], lengthscale=0.5, noise=NOISE)
    pending = np.linspace(0.85, 0.99, 30)[:, None]
    for batch in range(3):
        proposal = batch_of(beliefs, "bop", 1, pending, batch).proposals[0]
        deviation = Textbook(beliefs).moments(np.array([[proposal.params["x0"]]]), pending)[1]
        assert deviation > THRESHOLD or proposal.reason.startswith("random")
