"""The 95% intervals, on noisy functions that are as rough everywhere as a GP takes them to be."""

import numpy as np
import pytest
from sklearn.gaussian_process.kernels import Matern

from bo_core import Optimizer
from tests.bo_core.test_choosing import LOW, UNIT


def coverage(seed, tried=40, unseen=200):
    rng = np.random.default_rng(seed)
    x = rng.random((tried + unseen, 3))
    covariance = Matern(0.5, nu=2.5)(x) + 1e-9 * np.eye(len(x))
    truth = np.linalg.cholesky(covariance) @ rng.standard_normal(len(x))
    points = [dict(zip("abc", row, strict=True)) for row in x]
    optimizer = Optimizer(dict.fromkeys("abc", UNIT), LOW, seed=seed)
    optimizer.tell(points[:tried], truth[:tried] + rng.normal(0, 0.25, tried))
    estimates = [row["y"] for row in optimizer.predict(points[tried:])]
    return np.mean([e.low <= y <= e.high for e, y in zip(estimates, truth[tried:], strict=True)])


@pytest.mark.slow
def test_the_intervals_hold_the_true_value():
    assert 0.92 <= np.mean([coverage(seed) for seed in range(20)]) <= 0.98
