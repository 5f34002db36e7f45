"""The Monte-Carlo acquisitions against BoTorch, closed forms and finite differences."""

import json
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.stats import norm

from bo_core.acquisition.pointwise import acquisition, function_draws
from bo_core.search.climbers import climber
from bo_core.search.sets import in_proportion
from bo_core.strategies import myopic
from bo_core.strategies.lp import penalised
from bo_core.strategies.qes import Entropy
from bo_core.strategies.qkg import KnowledgeGradient
from bo_core.strategies.qnipv import log_variance_removed
from tests.bo_core.strategies.cases import campaign
from tests.bo_core.strategies.support import Textbook, context_of, known_model, tensor

MYOPIC = {
    "qei": myopic.sampled_ei,
    "qnei": myopic.qnei,
    "qucb": myopic.qucb,
    "qpi": myopic.qpi,
    "qsr": myopic.qsr,
}
RNG = np.random.default_rng(1)
X, SETS, PENDING = RNG.random((10, 2)), RNG.random((4, 3, 2)), RNG.random((2, 2))
GRID = np.stack(np.meshgrid(*[np.linspace(0, 1, 7)] * 2), axis=-1).reshape(-1, 2)


@cache
def model():
    return known_model(X, np.sin(5 * X[:, 0]) + X[:, 1], lengthscale=0.3, noise=0.05)


def gain_of(name, size, pending=(), samples=2**14):
    context = context_of(model(), {"name": name, "samples": samples}, pending)
    return MYOPIC[name].gain(context, context.incumbents.outlook(), size)


@pytest.fixture(scope="module")
def botorch():
    gp = Textbook(model())
    arrays = {"x": gp.x, "y": gp.y, "sets": SETS, "pending": PENDING, "grid": GRID}
    given = {name: array.tolist() for name, array in arrays.items()}
    given |= {"lengthscale": gp.lengthscale, "noise": gp.noise}
    command = [sys.executable, Path(__file__).with_name("botorch_oracle.py")]
    done = subprocess.run(command, input=json.dumps(given), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("name", MYOPIC)
def test_myopic_acquisitions_agree_with_botorch(botorch, name):
    gain = gain_of(name, 3, PENDING)
    ours = gain.incumbent.mean() + gain.of_sets(tensor(SETS)).exp()
    if name == "qnei":
        ours -= gain_of(name, 3).incumbent.mean()
    assert ours.tolist() == pytest.approx(botorch[name], abs=min(5e-3, np.ptp(botorch[name]) / 10))


def test_qnipv_agrees_with_botorch(botorch):
    posterior = model().posterior.condition(tensor(PENDING))
    before = posterior.marginals(tensor(GRID))[1].square().mean()
    ours = log_variance_removed(posterior, tensor(GRID))(tensor(SETS)).exp() - before
    assert ours.tolist() == pytest.approx(botorch["qnipv"], abs=1e-7)


def test_qkg_agrees_with_botorch(botorch):
    context, sets = context_of(model()), tensor(SETS)
    knowledge = KnowledgeGradient(
        context.outlook(), tensor(GRID), tensor(PENDING), 3, 4096, context.rng
    )
    ours = knowledge.one_shot(torch.cat([sets, knowledge.maximisers(sets)], dim=1))
    assert ours.tolist() == pytest.approx(botorch["qkg"], abs=np.ptp(botorch["qkg"]) / 10)


@pytest.mark.parametrize("goal", ["formula", "constraint", "failures", "two-objectives"])
def test_one_shot_equals_the_discrete_form_at_its_maximisers(goal):
    beliefs, pending = campaign("choices", goal, "mcmc")
    context = context_of(beliefs, pending=pending)
    points = context.maximiser.uniform(26)
    knowledge = KnowledgeGradient(context.outlook(), points[6:], context.pending, 2, 9, context.rng)
    sets = points[:6].view(3, 2, -1)
    one_shot = knowledge.one_shot(torch.cat([sets, knowledge.maximisers(sets)], dim=1))
    assert torch.allclose(one_shot, knowledge.at_reference(sets), atol=1e-6)


@pytest.mark.parametrize("name", ["qei", "qucb", "qpi", "qsr"])
def test_one_point_agrees_with_the_closed_form(name):
    gp, gain = Textbook(model()), gain_of(name, 1)
    mean, deviation = gp.moments(GRID)
    z = (mean - gp.best) / deviation
    expected = {
        "qei": deviation * (z * norm.cdf(z) + norm.pdf(z)),
        "qucb": mean + np.sqrt(2) * deviation,
        "qpi": norm.cdf(z),
        "qsr": mean,
    }[name]
    for logs in (gain.of_points(tensor(GRID))[0], gain.of_sets(tensor(GRID)[:, None])):
        assert (gain.incumbent.mean() + logs.exp()).numpy() == pytest.approx(expected, abs=1e-3)


def differentiable(name, context):
    """A function of sets (B, 2, D)."""
    outlook, rng, pending = context.outlook(), context.rng, context.pending
    reference = context.maximiser.uniform(8)
    if name in MYOPIC:
        return MYOPIC[name].gain(context, outlook, 2).of_sets
    if name == "qes":
        return Entropy(outlook, reference, pending, 2, context.options, rng).negated
    if name == "qnipv":
        return log_variance_removed(outlook.posterior, reference)
    if name == "qkg":
        knowledge = KnowledgeGradient(outlook, reference, pending, 2, 6, rng)
        return lambda sets: knowledge.one_shot(torch.cat([sets, 0.9 * sets.repeat(1, 3, 1)], dim=1))
    score = function_draws(outlook, rng, tensor(GRID))
    if name == "lp":
        score = penalised(acquisition(outlook, "lcb", 1.0), outlook, pending, 3.0)
    return lambda sets: score.evaluate(sets.flatten(0, 1))


@pytest.mark.parametrize("goal", ["minimise", "constraint", "formula", "failures"])
@pytest.mark.parametrize("name", [*MYOPIC, "qes", "qkg", "qnipv", "lp", "p-ts"])
def test_gradients_agree_with_finite_differences(name, goal):
    beliefs, pending = campaign("box", goal, "mcmc")
    function = differentiable(name, context_of(beliefs, name, pending))
    sets = tensor([[[0.31, 0.27], [0.62, 0.4]], [[0.15, 0.45], [0.4, 0.1]]]).requires_grad_()
    assert torch.autograd.gradcheck(function, sets, eps=1e-6, atol=1e-3, rtol=1e-2)
    assert torch.autograd.grad(function(sets).sum(), sets)[0].abs().max() > 1e-2


def test_only_adam_sees_fresh_draws():
    def scores(maximizer):
        score = myopic.qsr.score(context_of(model(), {"name": "qsr", "maximizer": maximizer}), 3)
        return [(score.climbed or score.evaluate)(tensor(SETS)).tolist() for _ in range(2)]

    fixed, fresh = scores("lbfgs"), scores("adam")
    assert fixed[0] == fixed[1]
    assert fresh[0] != fresh[1]


@pytest.mark.parametrize(
    ("name", "gap"), [("lbfgs", 1e-4), ("adam", 0.01), ("cmaes", 1e-3), ("random", 0.08)]
)
def test_local_searches_climb_within_the_cube_and_move_only_what_is_free(name, gap):
    starts = tensor([[0.1, 0.5, 0.2], [0.9, 0.7, 0.8]])
    free = torch.tensor([[True, True, False], [False, True, True]])
    top = tensor([0.4, 1.3, 0.6])
    search = climber(name, np.random.default_rng(0))
    found = search(lambda x: -(x - top).square().sum(-1), starts, free, tensor([0.05] * 3), 40)
    assert (found - tensor([[0.4, 1.0, 0.2], [0.9, 1.0, 0.6]])).abs().max() < gap


def test_starts_are_the_best_and_others_in_proportion_to_their_score():
    rng, scores = np.random.default_rng(0), tensor([1.0, 9.0, 3.0, 6.0])
    draws = np.array([in_proportion(scores.log(), True, 2, rng) for _ in range(2000)])
    assert set(draws[:, 0]) == {1}
    assert np.bincount(draws[:, 1]) / 2000 == pytest.approx([0.1, 0, 0.3, 0.6], abs=0.03)
