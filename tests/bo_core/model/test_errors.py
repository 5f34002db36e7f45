"""Roughness, offsets and gross errors, against the textbook formulas in NumPy."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import special, stats

from bo_core.model import gross_errors
from bo_core.model.errors import SharedErrors
from bo_core.model.gp import GP
from bo_core.model.likelihood import MarginalLikelihood
from tests.bo_core.model.problems import thetas, training_data


def test_the_model_is_the_formula():
    settings, batches = np.array([0, 1, 2, 3, 4, 5, 0, 0, 3]), np.arange(9) // 3
    data = training_data().rows(settings)
    y = data.y.numpy() + np.random.default_rng(0).normal(0, 0.3, 9)
    errors = SharedErrors(torch.tensor(np.array([settings, batches])), ("batch",), "learnt")
    data = replace(data, y=torch.tensor(y), errors=errors)
    kernel = thetas(1, 3)[:, :4]
    theta = torch.cat([kernel, kernel.new_tensor([[0.4, -0.5, -2.0, 0.3]])], dim=1)
    rough, noise, drift = np.exp(-2) * np.array([*special.expit([0.4, -0.4]), np.exp(-0.5)])

    x = torch.cat([data.x, training_data(1, seed=5).x])
    labels = np.append(settings, 9)
    truth = data.kernel.at(kernel).among(x)[0].numpy() + rough * (labels[:, None] == labels)
    members = np.arange(3)[:, None] == batches
    seen = truth[:9, :9] + drift * members.T @ members + noise * np.eye(9)
    density = stats.multivariate_normal(np.full(9, 0.3), seen).logpdf(y) + 4.5 * np.log(2 * np.pi)
    assert MarginalLikelihood(data)(theta).item() == pytest.approx(density)

    gp, weights = GP.exact(data, theta), np.linalg.solve(seen, y - 0.3)
    mean, variance = gp.truth(x)
    expected = (truth - truth[:, :9] @ np.linalg.solve(seen, truth[:9])).diagonal()
    assert mean[0, 0].numpy() == pytest.approx(0.3 + truth[:, :9] @ weights)
    assert variance[0].numpy() == pytest.approx(expected * [*[1.4] * 9, 1])
    assert gp.scatter.item() == pytest.approx(noise + drift)
    assert gp.offsets("batch")[1][0].numpy() == pytest.approx(drift * members @ weights)


def test_gibbs_samples_the_flags_as_enumeration_weighs_them():
    x, y = np.arange(5.0), np.array([0.0, 0.1, 1.3, 0.2, -0.6])
    covariance = np.exp(-0.02 * (x[:, None] - x) ** 2) + 0.08 * np.eye(5)
    states = np.array(list(itertools.product([0, 1], repeat=5)))
    logs = [
        stats.multivariate_normal(cov=covariance + 3 * np.diag(s)).logpdf(y)
        + stats.bernoulli(0.03).logpmf(s).sum()
        for s in states
    ]
    precision, rng = np.linalg.inv(covariance), np.random.default_rng(0)
    flags = gross_errors.Flags(precision, precision @ y, np.zeros(5, dtype=bool))
    shares = np.mean([flags.sample(rng).copy() for _ in range(1_500)], axis=0)
    assert shares == pytest.approx(special.softmax(logs) @ states, abs=0.04)
    assert 0.3 < shares[2] < 0.999
