import numpy as np
import pytest

from bo_core import Optimizer
from tests.bo_core.test_choosing import UNIT

pytestmark = pytest.mark.filterwarnings("error")


def batch_after(function, xs, count):
    optimizer = Optimizer({"x": UNIT}, {"maximize": "y"})
    optimizer.tell([{"x": x} for x in xs], [function(x) for x in xs])
    optimizer.ask(count)
    return [(p.reason, p.params["x"]) for p in optimizer.last_batch.proposals]


def test_a_batch_comes_near_the_summit_and_one_hill_has_no_rival():
    batch = batch_after(lambda x: -((x - 0.43) ** 2), np.linspace(0, 1, 8), 8)
    assert min(abs(x - 0.43) for _, x in batch) < 0.03
    assert {reason for reason, _ in batch} == {"most expected improvement"}


def test_a_lower_hill_is_followed_up_once_the_best_is_known():
    def hills(x):
        return np.exp(-(((x - 0.25) / 0.12) ** 2)) + 0.6 * np.exp(-(((x - 0.76) / 0.12) ** 2))

    batch = batch_after(hills, [*np.linspace(0, 1, 11), 0.24, 0.25, 0.26], 10)
    followed = [x for reason, x in batch if "another promising region" in reason]
    assert followed
    assert all(reason != "following up another promising region" for reason, _ in batch[:2])
    assert followed[0] == pytest.approx(0.76, abs=0.04)


def test_a_known_summit_takes_two_points_of_a_batch_and_no_more():
    xs = [*np.linspace(0, 1, 11), 0.24, 0.26]
    batch = batch_after(lambda x: np.exp(-(((x - 0.252) / 0.12) ** 2)), xs, 10)
    assert abs(batch[0][1] - 0.252) < 0.005
    assert all(abs(x - 0.252) > 0.01 for _, x in batch[2:])
