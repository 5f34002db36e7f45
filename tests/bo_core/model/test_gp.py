import gpytorch
import numpy as np
import pytest
import torch
from torch.testing import assert_close

from bo_core.model.gp import GP
from bo_core.numerics import cholesky, log_unit_improvement
from tests.bo_core.model.problems import Reference, one_hot, thetas, training_data

EXACT = {"rtol": 0, "atol": 1e-8}


@pytest.mark.parametrize("choices", [0, 3])
@pytest.mark.parametrize("kernel", ["matern52", "rbf"])
def test_posterior_matches_gpytorch(kernel, choices):
    data, theta = training_data(kernel=kernel, choices=choices), thetas(4, 3)
    x = training_data(9, choices=choices, seed=5).x
    gp = GP.exact(data, theta)
    mean, variance = gp.marginals(x)
    joint_mean, covariance = gp.joint(x[None])
    for s in range(len(theta)):
        with torch.no_grad(), gpytorch.settings.fast_computations(False, False, False):
            truth = Reference(data, theta[s], choices).eval()(one_hot(x, choices))
            assert_close(mean[0, s], truth.mean, **EXACT)
            assert_close(joint_mean[0, s, 0], truth.mean, **EXACT)
            assert_close(variance[s], truth.variance, **EXACT)
            assert_close(covariance[s, 0], truth.covariance_matrix, **EXACT)


def test_sparse_posterior_matches_gpytorch():
    data, theta = training_data(200), thetas(1, 3)
    inducing, x = data.x[:30].clone(), training_data(9, seed=5).x
    mean, variance = GP.sparse(data, theta, inducing).marginals(x)
    with torch.no_grad():
        truth = Reference(data, theta[0], inducing=inducing).eval()(x)
        assert_close(mean[0, 0], truth.mean, rtol=0, atol=1e-5)
        assert_close(variance[0], truth.variance, rtol=0, atol=1e-5)


@pytest.mark.parametrize("cached", [False, True])
def test_conditioning_equals_a_new_fit(cached):
    data, theta = training_data(choices=3), thetas(3, 3)
    x = training_data(9, choices=3, seed=5).x
    gp = GP.exact(data.rows(np.arange(20)), theta)
    before = gp.marginals(x)
    grown = gp.cached_at(x) if cached else gp
    for rows in (slice(20, 21), slice(21, 24), slice(24, 25)):
        grown = grown.condition(data.x[rows], data.y[rows].expand(1, 3, -1))
    assert_close(grown.marginals(x), GP.exact(data, theta).marginals(x), **EXACT)
    assert_close(gp.marginals(x), before, rtol=0, atol=0)
    picked = grown.pick(torch.tensor([2, 0]))
    assert_close(picked.marginals(x), GP.exact(data, theta[[2, 0]]).marginals(x), **EXACT)


def test_fantasies_are_draws_that_the_gp_then_believes():
    gp, x = GP.exact(training_data(), thetas(2, 3)), training_data(3, seed=5).x
    normals = torch.tensor(np.random.default_rng(0).standard_normal((20_000, 2, 3)))
    conditioned, values = gp.fantasise(x, normals, noisy=False)
    mean, covariance = gp.joint(x[None])
    assert_close(values.mean(0), mean[0, :, 0], rtol=0, atol=0.02)
    assert_close(values[:, 1].T.cov(), covariance[1, 0], rtol=0.05, atol=0.003)
    assert_close(conditioned.marginals(x)[0], values, rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    ("kernel", "sparse"), [("matern52", False), ("rbf", False), ("matern52", True)]
)
def test_function_draws_have_the_posterior_moments(kernel, sparse, monkeypatch):
    monkeypatch.setattr("bo_core.model.ard.FOURIER_FEATURES", 64)
    data, theta = training_data(16, kernel=kernel, choices=3), thetas(1, 3)
    x = training_data(4, choices=3, seed=5).x
    gp = GP.sparse(data, theta, data.x[:9]) if sparse else GP.exact(data, theta)
    many = gp.pick(torch.zeros(3000, dtype=torch.long))
    values = many.draw(np.random.default_rng(0), x[:0])(x)
    mean, covariance = gp.joint(x[None])
    spread = covariance[0, 0].diagonal().sqrt()
    assert ((values.mean(0) - mean[0, 0, 0]) / spread).abs().max() < 0.08
    assert ((values.T.cov() - covariance[0, 0]) / spread.outer(spread)).abs().max() < 0.12


def test_gradients_match_finite_differences_even_at_a_training_point():
    data = training_data()
    gp = GP.exact(data, thetas(2, 3))
    x = torch.cat([data.x[:1], training_data(2, seed=5).x]).requires_grad_()
    assert torch.autograd.gradcheck(gp.marginals, x, atol=1e-5)


def test_jitter_goes_only_to_the_matrix_that_needs_it():
    singular, fine = torch.ones(3, 3, dtype=torch.float64), torch.eye(3, dtype=torch.float64)
    factors, jitter = cholesky(torch.stack([singular, fine]))
    assert 0 < jitter < 1e-6
    assert torch.equal(factors[1], fine)
    with pytest.raises(ArithmeticError):
        cholesky(-fine)


def test_log_improvement_is_exact_in_the_tail_and_falls_beyond_it():
    import mpmath

    z = [5.0, 0.0, -3.0, -12.0, -29.0]
    with mpmath.workdps(50):
        truth = [float(mpmath.log(mpmath.npdf(v) + v * mpmath.ncdf(v))) for v in z]
    found = log_unit_improvement(torch.tensor([*z, -50, -1e4], dtype=torch.float64))
    assert found[:5].tolist() == pytest.approx(truth, rel=1e-9)
    assert (found.diff() < 0).all()
