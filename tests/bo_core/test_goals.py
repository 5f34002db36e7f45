"""Outcome constraints, several objectives, noise, and trials that fail."""

import math

import moocore
import numpy as np
import pytest
import torch

from bo_core import Optimizer, Result
from bo_core.acquisition.hypervolume import OpenRegion
from bo_core.acquisition.incumbents import Incumbents
from bo_core.problem.goal import Goal
from bo_core.steps import fit, sample
from tests.bo_core.test_choosing import LOW, UNIT, flat, run

pytestmark = pytest.mark.filterwarnings("error")
SQUARE = {"a": UNIT, "b": UNIT}


def test_best_and_progress_skip_what_is_failed_infeasible_or_incomplete():
    goal = Goal({"maximize": "yield", "subject_to": ["impurity <= 2"]})
    rows = [
        {"yield": 99, "impurity": 3},
        {"yield": 50, "impurity": 2},
        {"yield": 90},
        {"yield": 60, "impurity": 0},
    ]
    results = [
        *(Result({}, row) for row in rows),
        Result({}, {"yield": 100, "impurity": 0}, failed=True),
    ]
    assert goal.best(results) == [3]
    assert goal.progress(results) == [None, 50, 50, 60, 60]


def test_the_pareto_set_respects_each_direction():
    goal = Goal({"maximize": "yield", "minimize": "cost"})
    results = [Result({}, {"yield": y, "cost": c}) for y, c in [(1, 1), (3, 5), (2, 6), (2, 2)]]
    assert goal.best(results) == [1, 3, 0]


def test_a_start_with_nothing_feasible_finds_the_constrained_optimum():
    optimizer = Optimizer(SQUARE, {**LOW, "subject_to": ["c <= 0.01"]})

    def outcomes(p):
        return {"y": p["a"] + p["b"], "c": (p["a"] - 0.8) ** 2 + (p["b"] - 0.7) ** 2}

    run(optimizer, outcomes, [6])
    assert not optimizer.best().measured
    run(optimizer, outcomes, [3])
    assert "meet the constraints" in optimizer.last_batch.proposals[0].reason
    run(optimizer, outcomes, [3] * 5)
    answer = optimizer.best()
    assert answer.outcomes["y"] == pytest.approx(1.5 - 0.1 * 2**0.5, abs=0.02)
    assert outcomes(answer.recommended.params)["c"] <= 0.0101


def test_two_objectives_fill_the_front():
    volumes = []
    for seed in range(4):
        optimizer = Optimizer(SQUARE, {"minimize": ["f", "g"]}, seed=seed)
        run(optimizer, lambda p: {"f": p["a"], "g": 1 - p["a"] ** 2 + p["b"]}, [6, 4, 4, 4])
        front = [[r.outcomes["f"], r.outcomes["g"]] for r in optimizer.best().measured]
        volumes.append(moocore.hypervolume(front, ref=[1, 1]))
    # The front is concave, so a weighted sum would find only its ends. All of it covers 1/3.
    assert np.mean(volumes) > 0.27


def test_expected_hypervolume_improvement_matches_sampling():
    optimizer = Optimizer(SQUARE, {"maximize": ["f", "g"]}, model={"inference": "map"})
    run(optimizer, lambda p: {"f": np.sin(6 * p["a"]), "g": np.cos(7 * p["b"] * p["a"])}, [7])
    beliefs = sample(fit(optimizer.problem, optimizer.history))
    incumbents = Incumbents(beliefs.fit, beliefs.posterior)
    front, corner = incumbents.objectives, incumbents.reference
    region = OpenRegion.above(corner, 1).without(front[None, None], incumbents.feasible[None, None])
    at = incumbents.outlook().at(front.new_tensor([[0.25, 0.1]]))
    mean, deviation = (part.flatten().numpy() for part in at.latent)
    volume = moocore.Hypervolume(corner.numpy(), maximise=True)
    draws = np.random.default_rng(0).normal(mean, deviation, (8000, 2))
    gains = np.array([volume(np.vstack([front, d])) for d in draws]) - volume(front.numpy())
    assert region.log_improvement(at).exp().item() == pytest.approx(
        gains.mean(), abs=4 * gains.std() / 8000**0.5
    )
    assert gains.mean() > 0.01


def test_a_known_standard_error_discounts_a_result():
    def estimate(sem):
        optimizer = Optimizer({"x": UNIT}, LOW, model={"gross_errors": False})
        xs = np.linspace(0, 1, 9)
        optimizer.tell([{"x": x} for x in xs], [{"y": x, "y_sem": 0.01} for x in xs])
        optimizer.tell([{"x": 0.56}], [{"y": -1, "y_sem": sem}])
        return optimizer.best()

    sure, doubtful = estimate(0.01), estimate(3)
    (believed,), (discounted,) = sure.passed_over or sure.leaders, doubtful.passed_over
    assert believed.estimates["y"].value < 0.2
    assert discounted.estimates["y"].value == pytest.approx(0.56, abs=0.05)
    assert (doubtful.measured[0].params, doubtful.params) == ({"x": 0.56}, {"x": 0})


def test_replicates_repeat_each_setting_and_reveal_the_noise():
    optimizer, rng = Optimizer({"x": UNIT}, LOW, replicates=4), np.random.default_rng(0)
    points = flat(run(optimizer, lambda p: 10 * p["x"] + rng.normal(0, 1), [6, 4]))
    assert [points.count(point) for point in points] == [4] * 40
    measurement = optimizer.predict([points[0]], noise=True)[0]["y"]
    assert measurement.high - measurement.low == pytest.approx(2 * 1.96, rel=0.3)


def test_each_outcome_learns_from_the_trials_that_have_it():
    optimizer = Optimizer({"x": UNIT}, {"minimize": "u + v"})
    xs = np.linspace(0, 1, 14)
    optimizer.tell(
        [{"x": x} for x in xs], [{"u": x**2} if i % 2 else {"v": -x} for i, x in enumerate(xs)]
    )
    answer = optimizer.best()
    assert not answer.measured
    assert answer.recommended.params["x"] == pytest.approx(0.5, abs=0.05)
    assert len(optimizer.ask(2)) == 2


def failing_third(seed, feasibility):
    """The share of later proposals that fail, and the best loss, 0.04 from the edge."""

    def loss(p):
        bowl = (p["a"] - 0.63) ** 2 + (p["b"] - 0.4) ** 2 + (p["c"] - 0.7) ** 2
        return math.nan if p["a"] > 2 / 3 else 1 - math.exp(-4 * bowl)

    optimizer = Optimizer(
        dict.fromkeys("abc", UNIT), LOW, seed=seed, model={"feasibility": feasibility}
    )
    run(optimizer, loss, [8] + [4] * 8)
    later = optimizer.results[16:]
    return np.mean([r.failed for r in later]), min(
        r.outcomes["y"] for r in optimizer.results if not r.failed
    )


@pytest.mark.slow
def test_failures_teach():
    (failing, loss), (blind, _) = (
        np.array([failing_third(s, on) for s in range(3)]).T for on in (True, False)
    )
    assert loss.max() < 0.005
    assert failing.mean() < 0.2
    assert failing.mean() < blind.mean() / 2


def test_a_signed_score_is_not_rewarded_for_infeasibility():
    optimizer = Optimizer({"x": UNIT}, {**LOW, "subject_to": ["c <= 0.5"]})
    run(optimizer, lambda p: {"y": -p["x"], "c": p["x"]}, [8])
    beliefs = sample(fit(optimizer.problem, optimizer.history))
    score = Incumbents(beliefs.fit, beliefs.posterior).outlook().score(lambda at: at.mean, False)
    poor, good, infeasible = score.evaluate(torch.tensor([[0.05], [0.4], [0.9]]).double())[0]
    assert infeasible < poor < good < 0
