"""The ATS family differs from its bases in which samples of θ each point sees."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

from bo_core import steps
from bo_core.acquisition.pointwise import acquisition
from bo_core.errors import InputError
from bo_core.model.inference import Inference
from bo_core.problem import Problem
from bo_core.problem.priors import PRESETS
from bo_core.strategies import ats
from bo_core.strategies.context import Context
from tests.bo_core.strategies.support import context_of, fitted, picks, tensor

X = [0.05, 0.3, 0.42, 0.66, 0.95]
GRID = tensor(np.linspace(0, 1, 401)[:, None])


@cache
def model(inference="mcmc"):
    return steps.sample(fitted(X, [0.0, 1.0, 0.6, 0.9, -0.5], inference=inference, steps=3))


@pytest.fixture
def drawn(monkeypatch):
    """Every fresh posterior that a strategy asks for."""
    posteriors, original = [], Context.fresh_posterior

    def recording(self, *arguments):
        posteriors.append(original(self, *arguments))
        return posteriors[-1]

    monkeypatch.setattr(Context, "fresh_posterior", recording)
    return posteriors


def maximises(point, posterior, name, j):
    outlook = context_of(model()).outlook(posterior)
    score = acquisition(outlook, name, j).evaluate
    return score(tensor([point])).item() > score(GRID).max() - 1e-3


@pytest.mark.parametrize("inference", ["mcmc", "map"])
@pytest.mark.parametrize(("name", "j"), [("ei", 0.0), ("pi", 0.1), ("lcb", 1.0)])
def test_each_point_maximises_the_acquisition_of_its_own_thetas(drawn, inference, name, j):
    points = picks(model(inference), {"name": "ats", "s": 3, "acquisition": name, "j": j}, 6)
    (posterior,) = drawn
    assert len(posterior.gps[0].kernel.lengthscales.unique()) > 12
    for index, point in enumerate(points):
        assert maximises(point, posterior.pick(3 * index + np.arange(3)), name, j)
    assert not all(maximises(point, posterior, name, j) for point in points)


def test_ats_does_not_model_pending_points():
    alone, beside = (picks(model(), "ats", 2, pending) for pending in ([], [[0.24], [0.57]]))
    assert np.allclose(alone, beside, atol=1e-3)


def test_the_jitter_has_the_papers_distribution():
    rng = np.random.default_rng(0)
    ei, lcb = (np.array([ats.random_jitter(n, rng) for _ in range(2000)]) for n in ("ei", "lcb"))
    assert (ei == 0).mean() == pytest.approx(0.5, abs=0.04)
    assert (lcb == 1).mean() == pytest.approx(0.5, abs=0.04)
    assert stats.kstest(np.log10(ei[ei > 0]), stats.uniform(-3, 3).cdf).pvalue > 0.01
    assert stats.kstest(lcb[lcb < 1], stats.beta(1, 12).cdf).pvalue > 0.01


def test_j_ats_gives_each_point_its_own_jitter(drawn, monkeypatch):
    widths = [0.05, 6.0, 1.0]
    left = iter(widths)
    monkeypatch.setattr(ats, "random_jitter", lambda *_: next(left))
    points = picks(model(), {"name": "j-ats", "acquisition": "lcb", "s": 2}, 3)
    for index, width in enumerate(widths):
        own = drawn[0].pick(2 * index + np.arange(2))
        assert [w for w in widths if maximises(points[index], own, "lcb", w)] == [width]


def test_h_ats_changes_the_data_of_theta_but_not_of_the_acquisition(drawn, monkeypatch):
    sampled_from, original = [], Inference.more_samples

    def recording(self, *arguments):
        sampled_from.append(self.data)
        return original(self, *arguments)

    monkeypatch.setattr(Inference, "more_samples", recording)
    points = picks(model(), "h-ats", 3)
    assert [len(data) - len(X) for data in sampled_from] == [0, 1, 2]
    assert np.allclose(sampled_from[-1].x[len(X) :], points[:2])
    predicted = [drawn[i].marginals(tensor(points[[i]]))[0].mean().item() for i in range(2)]
    assert np.allclose(sampled_from[-1].y[len(X) :], predicted)
    for point, posterior in zip(points, drawn, strict=True):
        assert len(posterior.gps[0].x) == len(X)
        assert maximises(point, posterior, "ei", 0.0)


@pytest.mark.parametrize("name", ["ats-b-lcb", "ats-p-ts"])
@pytest.mark.parametrize(("p", "sets"), [(0, [1]), (0.5, range(3, 11)), (1, [12])])
def test_theta_is_redrawn_with_probability_p(drawn, name, p, sets):
    picks(model(), {"name": name, "p": p, "s": 2}, 12)
    assert len(drawn) in sets
    assert {posterior.samples for posterior in drawn} == {2}


def test_ats_b_lcb_conditions_each_fresh_set_on_the_earlier_points(drawn):
    points = picks(model(), {"name": "ats-b-lcb", "p": 1, "j": 1}, 3)
    for index, posterior in enumerate(drawn):
        assert maximises(points[index], posterior.condition(tensor(points[:index])), "lcb", 1.0)
    assert not maximises(points[2], drawn[2], "lcb", 1.0)


def test_ats_p_ts_draws_functions_under_the_fresh_set(monkeypatch):
    rising = steps.sample(fitted(np.linspace(0, 0.9, 8), np.arange(8), inference="map")).posterior
    monkeypatch.setattr(Context, "fresh_posterior", lambda *_: rising)
    assert picks(model(), "ats-p-ts", 6).min() > 0.85
    assert picks(model(), "p-ts", 6).min() < 0.85


def test_the_papers_prior_is_an_option():
    sections = {"parameters": {"x": {"low": 0, "high": 1}}, "goal": {"minimize": "y"}}
    strategy = {"name": "ats", "prior": "ats-scale"}
    problem = Problem.build(**sections, strategy=strategy, model={"kernel": "rbf"})
    assert (problem.model.priors, problem.model.kernel) == (PRESETS["ats-scale"], "rbf")
    with pytest.raises(InputError, match="both"):
        Problem.build(**sections, strategy=strategy, model={"priors": "ats-rate"})
