from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats
from torch.testing import assert_close

from bo_core import Optimizer
from bo_core.model.gp import GP
from bo_core.model.likelihood import LogPosterior
from bo_core.model.map_fit import fit_map
from bo_core.model.theta import ThetaPrior
from bo_core.model.trend import Trend
from tests.bo_core.model.problems import thetas, training_data

UNIT = {"low": 0, "high": 1}
CENTRE = torch.tensor([-0.4, 0.0, -0.1, -0.4], dtype=torch.float64)
COVARIANCE = CENTRE.outer(CENTRE) + 0.09 * torch.eye(4)
TREND = Trend(torch.tensor([0, 2]), CENTRE, COVARIANCE)
DATA = replace(training_data(), trend=TREND)
PRIOR = ThetaPrior(DATA.kernel, {})
NEW = training_data(9, seed=5).x


def joint_prior(theta, x):
    """The textbook GP with linear basis functions (Rasmussen and Williams, section 2.7)."""
    basis = TREND.outwardness(x)
    own = DATA.kernel.at(theta[None, :-2]).among(x)[0]
    return theta[-1] + basis @ CENTRE, own + basis @ COVARIANCE @ basis.T


def test_outwardness_is_centred_and_level_outside_the_box():
    values = TREND.outwardness(torch.tensor(np.random.default_rng(0).random((200_000, 3))))
    assert values.mean(0).abs().max() < 0.005
    corner, beyond = TREND.outwardness(torch.tensor([[1.0, 0.5, 0.0], [40.0, 0.0, -3.0]]))
    assert corner.tolist() == beyond.tolist() == [7 / 8, -1 / 8, -1 / 8, 7 / 8]


def test_the_likelihood_and_the_mean_integrate_the_slope_out():
    theta, count = thetas(3, 3), len(DATA)
    found = LogPosterior(DATA, PRIOR)(theta.numpy()) - PRIOR.log_density(theta.numpy())
    gp = GP.exact(DATA, theta)
    for s, row in enumerate(theta):
        mean, covariance = joint_prior(row, torch.cat([DATA.x, NEW]))
        seen = covariance[:count, :count] + row[-2].exp() * torch.eye(count, dtype=row.dtype)
        truth = stats.multivariate_normal(mean[:count], seen).logpdf(DATA.y)
        assert found[s] - count / 2 * np.log(2 * np.pi) == pytest.approx(truth, abs=1e-8)
        weights = torch.linalg.solve(seen, DATA.y - mean[:count])
        expected = mean[count:] + covariance[count:, :count] @ weights
        picked = gp.pick(torch.tensor([s]))
        assert_close(picked.marginals(NEW)[0][0, 0], expected)
        assert_close(picked.cached_at(NEW).marginals(NEW)[0][0, 0], expected)
        assert_close(picked.joint(NEW[None])[0][0, 0, 0], expected)


def test_the_map_fit_maximises_the_same_density():
    density = LogPosterior(DATA, PRIOR)
    mode, value = fit_map(density, PRIOR.mode, evaluations=100)
    assert value == pytest.approx(density(mode[None])[0], abs=1e-6)
    assert (density(mode + 0.05 * np.vstack([np.eye(6), -np.eye(6)])) < value).all()


def test_draws_and_conditioning_carry_the_trend(monkeypatch):
    monkeypatch.setattr("bo_core.model.ard.FOURIER_FEATURES", 64)
    gp, corners = GP.exact(DATA, thetas(1, 3)), NEW[:4].round()
    mean, variance = gp.marginals(corners)
    draws = gp.pick(torch.zeros(3000, dtype=torch.long)).draw(np.random.default_rng(0), NEW)(
        corners
    )
    assert ((draws.mean(0) - mean[0, 0]) / variance[0].sqrt()).abs().max() < 0.08
    told = torch.full((1, 1, 2), 2.0, dtype=torch.float64)
    after = gp.condition(NEW[:2], told, noisy=False).marginals(NEW[:2])[0]
    assert_close(after, told, rtol=0, atol=1e-4)


def test_an_optimum_in_a_corner_is_still_found():
    optimizer = Optimizer({f"x{i}": UNIT for i in range(5)}, {"maximize": "y"}, initial=6)
    for _ in range(5):
        points = optimizer.ask(6)
        optimizer.tell(points, [sum(point.values()) for point in points])
    assert optimizer.best().recommended.params == pytest.approx(dict.fromkeys(points[0], 1.0))


def test_only_ends_toward_which_the_results_fall_have_a_trend():
    def trends(truth):
        for seed in range(10):
            rng = np.random.default_rng(seed)
            x = torch.tensor(rng.random((30, 6)))
            y = truth(x)
            y = (y - y.mean()) / y.std() + torch.tensor(rng.normal(0, 0.2, 30))
            yield Trend.along(torch.ones(6, dtype=torch.bool), x, y)

    assert sum(trend is not None for trend in trends(lambda x: x.sum(-1))) <= 1
    mixed = list(trends(lambda x: x[:, 0] - 3 * (x[:, 1:] - 0.5).square().sum(-1)))
    centres = torch.stack([trend.centre for trend in mixed])
    assert (centres[:, 0] == 0).all()  # The top of the range in which more is better.
    assert (centres[:, 1:].mean(0) < -0.1).all()
