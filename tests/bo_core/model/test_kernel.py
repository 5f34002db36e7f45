import json
from dataclasses import replace
from pathlib import Path

import gpytorch
import numpy as np
import pytest
import torch
from scipy import stats
from torch.testing import assert_close

from bo_core import InputError, Optimizer, steps
from bo_core.analysis import Analysis
from bo_core.model.ard import ARD
from bo_core.model.features import FeatureMap
from bo_core.model.gp import GP
from bo_core.model.kernel import Covariance, Kernel
from bo_core.model.likelihood import LogPosterior
from bo_core.model.theta import ThetaPrior
from bo_core.model.user_kernel import user_kernel
from bo_core.problem.space import Space
from tests.bo_core.model import kernels
from tests.bo_core.model.problems import Reference, feature_map, thetas, training_data

EXACT = {"rtol": 0, "atol": 1e-9}
UNIT = {"low": 0, "high": 1}


def using(name, parameters=None, **model):
    model = {"kernel": f"{kernels.__name__}:{name}", "warmup": 4, "steps": 2, **model}
    return Optimizer(parameters or {"a": UNIT, "b": UNIT}, {"maximize": "y"}, model=model)


def play(optimizer, *sizes):
    for size in sizes:
        points = optimizer.ask(size)
        assert optimizer.last_batch.warnings == []
        optimizer.tell(points, [np.sin(4 * p["a"]) + p["b"] for p in points])
    return optimizer


@pytest.mark.parametrize("choices", [0, 3])
@pytest.mark.parametrize("profile", ["matern52", "rbf"])
def test_the_fast_path_equals_the_definition(profile, choices):
    data, theta = training_data(24, kernel=profile, choices=choices), thetas(4, 3)[:, :-2]
    fast, defined, x = data.kernel.at(theta), Covariance(data.kernel, theta), data.x
    assert type(fast) is not Covariance
    for ask in (
        lambda k: k(x[:5], x),
        lambda k: k(x.view(4, 6, 3), x),
        lambda k: k.among(x.view(2, 12, 3)),
        lambda k: k.between(x.view(1, 2, 12, 3), x.view(4, 2, 3, 3)),
        lambda k: k.diagonal(x[:4]).expand(4, 4),
        lambda k: k.pick(torch.tensor([3, 3, 0])).among(x),
    ):
        assert_close(ask(fast), ask(defined), **EXACT)
    assert_close(data.kernel.gram(x)(theta).tril(), defined.among(x).tril(), **EXACT)
    moving = (x[:5] + 0.01 * ~data.kernel.features.categorical).requires_grad_()
    slopes = [torch.autograd.grad(k(moving, x).sum(), moving)[0] for k in (fast, defined)]
    assert_close(*slopes, **EXACT)


def test_probed_lengthscales_are_those_of_an_rbf():
    kernel, theta = training_data(kernel="rbf").kernel, thetas(4, 3)[:, :-2]
    assert_close(Covariance(kernel, theta).lengthscales, theta[:, :3].exp(), rtol=0.02, atol=0)


def test_absent_and_retired_choices_have_features_of_their_own():
    space = Space({"a": {"choices": ["x", "y"]}, "b": {"choices": ["p", "q"], "when": {"a": "x"}}})
    x = torch.tensor(space.encode([{"a": "x", "b": "p"}, {"a": "y"}, {"a": "x", "b": "gone"}]))
    features = FeatureMap(space, x[2:])(x)
    assert (features[:, None] - features).square().sum(-1).numpy() == pytest.approx(
        np.array([[0, 2, 1], [2, 0, 2], [1, 2, 0]])
    )


def test_a_users_posterior_is_gpytorchs_likelihood_times_its_own_priors():
    data, theta = training_data(), thetas(5, 3)
    # GPyTorch lists a ScaleKernel's own parameter first.
    reordered = theta[:, [3, 0, 1, 2, 4, 5]].numpy()
    own = replace(data, kernel=Kernel(kernels.matern, feature_map()))
    found = LogPosterior(own, ThetaPrior(own.kernel, {}))(reordered)
    logs = theta.numpy()
    truth = np.array([Reference(data, row).log_likelihood() for row in theta])
    truth += (stats.gamma(3, scale=1 / 6).logpdf(np.exp(logs[:, :3])) + logs[:, :3]).sum(-1)
    truth += stats.norm([0.25, 0], [0.75, 1]).logpdf(logs[:, [3, 5]]).sum(-1)
    truth += stats.gamma(0.5, scale=1 / 2).logpdf(np.exp(logs[:, 4])) + logs[:, 4]
    assert np.ptp(found - truth) < 1e-6


def composed(dimension, batch_shape):
    built_in = ARD("matern52", feature_map(), dimension, batch_shape)
    slope = gpytorch.priors.LogNormalPrior(0, 1)
    return built_in + gpytorch.kernels.LinearKernel(batch_shape=batch_shape, variance_prior=slope)


def test_the_built_in_kernel_keeps_its_names_and_priors_in_a_sum():
    data, theta = training_data(), thetas(3, 3)
    kernel, slope = Kernel(composed, feature_map()), theta.new_tensor([[0.3], [-1], [1]])
    rows = torch.cat([theta[:, :4], slope, theta[:, 4:]], dim=1)
    alone, prior = ThetaPrior(data.kernel, {}), ThetaPrior(kernel, {})
    assert set(prior.named(rows.numpy())) == {*alone.named(theta.numpy()), "kernels.1.variance"}
    added = prior.log_density(rows.numpy()) - alone.log_density(theta.numpy())
    assert added == pytest.approx(stats.norm.logpdf(slope[:, 0]), abs=1e-6)
    expected = data.kernel.at(theta[:, :4]).among(data.x)
    expected += slope.exp()[..., None] * (data.x @ data.x.T)
    assert_close(kernel.at(rows[:, :5]).among(data.x), expected, **EXACT)


@pytest.mark.parametrize("make", [composed, kernels.periodic, kernels.untransformed])
def test_the_gradient_of_theta_matches_finite_differences(make):
    data = replace(training_data(), kernel=Kernel(make, feature_map()))
    density = LogPosterior(data, ThetaPrior(data.kernel, {}))
    theta, steps = density.prior.mode + 0.1, 1e-5 * np.eye(density.prior.size)
    expected = (density(theta + steps) - density(theta - steps)) / 2e-5
    assert density.with_gradient(theta)[1] == pytest.approx(expected, rel=1e-4, abs=1e-4)


@pytest.mark.filterwarnings("error")
def test_a_sum_with_a_linear_kernel_takes_repeated_points():
    kernel = user_kernel(f"{kernels.__name__}:sloping", feature_map())
    x, theta = training_data(6).x.repeat(2, 1), torch.tensor([[0, -1, -1, -1, -2]]).double()
    plain = Kernel(kernels.sloping, feature_map())
    parts = plain.fill(plain.build(1), theta).kernels
    expected = sum(part(plain.features(x)[None]).to_dense() for part in parts)
    assert_close(kernel.at(theta).among(x), expected, **EXACT)
    assert_close(kernel.gram(x)(theta), expected, **EXACT)


def test_draws_under_any_kernel_have_the_posterior_moments():
    data = replace(training_data(16), kernel=Kernel(kernels.sloping, feature_map()))
    gp = GP.exact(
        data, torch.tensor([[0, -1, -1, -1, -2, -5, 0], [1, -2, -1, 0, 1, -3, 1.0]]).double()
    )
    x = training_data(4, seed=5).x
    values = gp.pick(torch.arange(4000) % 2).draw(np.random.default_rng(0), x)(x)
    mean, covariance = gp.joint(x[None])
    for s in range(2):
        spread, drawn = covariance[s, 0].diagonal().sqrt(), values[s::2]
        assert_close(gp.marginals(x)[1][s], spread.square())
        assert ((drawn.mean(0) - mean[0, s, 0]) / spread).abs().max() < 0.08
        assert ((drawn.T.cov() - covariance[s, 0]) / spread.outer(spread)).abs().max() < 0.12


@pytest.mark.parametrize("inference", ["map", "mcmc"])
def test_a_periodic_kernel_extrapolates_and_stays_within_its_prior(inference):
    optimizer, xs = using("periodic", {"a": UNIT}, inference=inference), np.linspace(0, 0.5, 20)
    optimizer.tell([{"a": a} for a in xs], np.sin(2 * np.pi * xs / 0.24))
    analysis = Analysis(optimizer.problem, optimizer.history)
    assert analysis.warnings == []
    period = analysis.model.theta["y"]["period_length"]
    assert 0.2 < period.low <= period.value == pytest.approx(0.24, abs=0.005)
    assert analysis.predict([{"a": 0.78}])[0]["y"].value == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    "name", ["untransformed", "product", "fixed", "spectral", "random_features"]
)
def test_other_kinds_of_kernel_choose_repeatably(name):
    runs = []
    for seed in (1, 2):
        torch.manual_seed(seed)
        runs.append(play(using(name, inference="mcmc" if name == "product" else "map"), 8, 2))
        assert torch.rand(1) == torch.rand(1, generator=torch.Generator().manual_seed(seed))
    assert "GP" in runs[0].last_batch.model.name
    assert runs[0].results == runs[1].results


def test_walkers_resume_only_under_the_kernel_that_stored_them():
    def resumes(optimizer, state):
        history = replace(optimizer.history, state=json.loads(json.dumps(state)))
        return steps.fit(optimizer.problem, history).inferences[0].walkers is not None

    own = play(using("matern"), 8, 1, 1)
    built_in = play(Optimizer({"a": UNIT, "b": UNIT}, {"maximize": "y"}), 8, 1, 1)
    # The layout of ledger format 1.
    assert set(built_in.history.state) == {"parameters", "outcomes"}
    assert list(built_in.last_batch.model.theta["y"]) == [
        *("lengthscale a", "lengthscale b", "variance"),
        *("roughness", "offsets batch", "noise", "mean"),
    ]
    for first in (own, built_in):
        for second in (own, built_in):
            assert resumes(first, second.history.state) == (first is second)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("missing", "cannot be imported"),
        ("unbatched", "one base_kernel.raw_lengthscale for all samples"),
        ("too_wide", "dimension: here 2"),
        ("huge", "1,000 values to fit"),
        ("no_kernel", "returns Linear"),
        ("no_arguments", r"make\(dimension, batch_shape\)"),
        ("indefinite", "positive semi-definite"),
    ],
)
def test_a_bad_kernel_is_refused_before_any_trial(name, words):
    with pytest.raises(InputError, match=words) as caught:
        using(name).ask(2)
    assert "model.kernel" in str(caught.value)


def test_the_example_kernel_runs(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "examples" / "extending")
    optimizer = play(using("", kernel="my_kernels:make"), 8, 2)
    assert "kernels.0.base_kernel.lengthscale a" in optimizer.last_batch.model.theta["y"]
