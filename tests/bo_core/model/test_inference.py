import math

import numpy as np
import pytest
import torch
from scipy import optimize, stats

from bo_core.model.inference import Inference
from bo_core.model.likelihood import LogPosterior
from bo_core.model.map_fit import fit_map
from bo_core.model.mcmc import sample_theta
from bo_core.model.theta import ThetaPrior
from bo_core.problem.priors import Prior
from bo_core.problem.settings import ModelSettings
from tests.bo_core.model.problems import Reference, thetas, training_data


def prior_for(data, **overrides):
    return ThetaPrior(data.kernel, overrides)


@pytest.mark.parametrize("choices", [0, 3])
def test_vectorised_likelihood_matches_gpytorch(choices):
    data, theta = training_data(choices=choices), thetas(5, 3)
    prior = prior_for(data)
    found = LogPosterior(data, prior)(theta.numpy()) - prior.log_density(theta.numpy())
    truth = [Reference(data, row, choices).log_likelihood() for row in theta]
    assert found - len(data) / 2 * math.log(2 * math.pi) == pytest.approx(truth, abs=1e-8)


def test_priors_are_densities_of_the_logarithms():
    prior = ThetaPrior(
        training_data(dimension=1).kernel,
        {
            "lengthscale": Prior("gamma", 2, 6),
            "variance": Prior("lognormal", 0.3, 0.7),
            "noise": Prior("lognormal", -4, 2),
            "mean": Prior("uniform", -3, 3),
        },
    )
    theta = thetas(6, 1).numpy()
    scale, variance, noise = np.exp(theta[:, :3].T)
    truth = (
        stats.gamma(2, scale=1 / 6).logpdf(scale)
        + stats.lognorm(0.7, scale=math.exp(0.3)).logpdf(variance)
        + stats.lognorm(2, scale=math.exp(-4)).logpdf(noise)
        + theta[:, :3].sum(-1)
    )
    assert np.ptp(prior.log_density(theta) - truth) < 1e-10
    assert prior.log_density(np.array([0, 0, -4, 3.1])) == -np.inf


def test_the_default_lengthscales_are_correlated_and_those_of_choices_are_not():
    prior, theta = prior_for(training_data(choices=3)), thetas(6, 3).numpy()
    covariance = np.diag(np.square([0.95, 0.95, 0.75, 1.2, 1]))
    covariance[0, 1] = covariance[1, 0] = 0.95**2 / 2
    truth = stats.multivariate_normal(np.delete(prior.mode, 4), covariance).logpdf(
        np.delete(theta, 4, 1)
    )
    truth += stats.gamma(0.5, scale=1 / 2).logpdf(np.exp(theta[:, 4])) + theta[:, 4]
    assert np.ptp(prior.log_density(theta) - truth) < 1e-10


@pytest.mark.parametrize(("kernel", "choices"), [("matern52", 0), ("matern52", 3), ("rbf", 0)])
def test_map_fit_finds_the_optimum_of_a_search_without_gradients(kernel, choices):
    data = training_data(kernel=kernel, choices=choices)
    prior = prior_for(data)
    density = LogPosterior(data, prior)
    mode, value = fit_map(density, prior.mode, evaluations=100)
    polished = optimize.minimize(lambda t: -density(t[None])[0], mode, method="Nelder-Mead")
    assert value == pytest.approx(density(mode[None])[0], abs=1e-6)
    assert value == pytest.approx(-polished.fun, abs=5e-3)


@pytest.fixture(scope="module")
def small_problem():
    """One input, and the marginals of θ by quadrature on a grid, with NumPy and SciPy alone."""
    data = training_data(10, dimension=1)
    x, y = data.x.numpy(), data.y.numpy()
    priors = {
        "lengthscale": Prior("lognormal", -1.2, 0.7),
        "variance": Prior("lognormal", 0, 1),
        "noise": Prior("lognormal", -5, 1.5),
        "mean": Prior("normal", 0, 1),
    }
    axes = [
        np.linspace(p.first - 4 * p.second, p.first + 4 * p.second, 33) for p in priors.values()
    ]
    scale, variance, noise = (
        np.exp(a)[..., None, None] for a in np.meshgrid(*axes[:3], indexing="ij")
    )
    r = 5**0.5 * np.abs(x - x.T) / scale
    covariance = variance * (1 + r + r**2 / 3) * np.exp(-r) + noise * np.eye(len(x))
    residuals = y[:, None] - axes[3]
    misfit = (residuals * (np.linalg.inv(covariance) @ residuals)).sum(-2)
    log_density = -0.5 * (misfit + np.linalg.slogdet(covariance)[1][..., None])
    grids = np.meshgrid(*axes, indexing="ij")
    for grid, p in zip(grids, priors.values(), strict=True):
        log_density += stats.norm(p.first, p.second).logpdf(grid)
    weights = np.exp(log_density - log_density.max()).ravel()
    table = np.array([grid.ravel() for grid in grids])
    mean = np.average(table, axis=1, weights=weights)
    deviation = np.average((table - mean[:, None]) ** 2, axis=1, weights=weights) ** 0.5
    return data, ModelSettings(priors=priors), mean, deviation


@pytest.mark.slow
def test_a_long_chain_matches_quadrature(small_problem):
    data, settings, mean, deviation = small_problem
    rng = np.random.default_rng(0)
    inference = Inference.resume(data, settings, {}).fitted(rng)
    samples = inference.more_samples(4000, rng).samples
    assert np.abs((samples.mean(0) - mean) / deviation).max() < 0.1
    assert np.abs(samples.std(0) / deviation - 1).max() < 0.08


def test_the_default_short_chain_matches_quadrature_over_repeats(small_problem):
    data, settings, mean, deviation = small_problem
    inference = Inference.resume(data, settings, {}).fitted(np.random.default_rng(0))
    samples = np.vstack([inference.sample(np.random.default_rng(s)).walkers for s in range(30)])
    assert np.abs((samples.mean(0) - mean) / deviation).max() < 0.2
    assert np.abs(samples.std(0) / deviation - 1).max() < 0.2


def test_walkers_carry_over_and_stranded_ones_are_spread_again():
    data, rng = training_data(), np.random.default_rng(0)
    cold = Inference.resume(data, ModelSettings(), {}).fitted(rng)
    first = cold.sample(rng)
    stored = {"map": cold.mode.tolist(), "walkers": first.walkers.tolist()}
    warm = Inference.resume(data, ModelSettings(steps=1), stored).fitted(rng).sample(rng)
    assert (warm.walkers == first.walkers).all(-1).mean() > 0.3

    density, stranded = LogPosterior(data, cold.prior), first.walkers.copy()
    stranded[0, :3] = -9
    revived = sample_theta(density, cold.mode, stranded, 1, 4, rng)
    assert np.isfinite(density(revived.walkers)).all()
    collapsed = sample_theta(density, cold.mode, np.tile(cold.mode, (24, 1)), 1, 4, rng)
    assert collapsed.walkers.std(0).min() > 0.01


def test_sampling_leaves_global_random_state_alone():
    data = training_data()
    inference = Inference.resume(data, ModelSettings(warmup=3), {})
    runs = []
    for seed in (1, 2):
        np.random.seed(seed)
        torch.manual_seed(seed)
        runs.append(inference.sample(np.random.default_rng(0)).samples)
        assert np.random.random() == np.random.RandomState(seed).random()
    assert np.array_equal(*runs)
