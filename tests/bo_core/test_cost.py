import math

import numpy as np
import pytest
import torch

from bo_core import InputError, Optimizer, Result
from bo_core.catalogue import STRATEGIES
from bo_core.model.price import Price
from bo_core.problem import Problem
from bo_core.problem.expected_cost import expected_cost

SPACE = {
    "epochs": {"low": 5, "high": 60, "type": "int"},
    "width": {"low": 16, "high": 1024, "log": True},
    "kind": {"choices": ["a", "b"], "properties": {"price": {"a": 1, "b": 3}}},
}
GOAL = {"minimize": "y"}
MODEL = {"walkers": 16, "steps": 5, "warmup": 20, "samples": 4}


def seconds(point):
    return 0.1 * point["epochs"] * point["width"] ** 1.5 * (3 if point["kind"] == "b" else 1)


@pytest.mark.parametrize("cost", ["seconds", "hours", "0.1 * epochs * width**1.5 * kind.price"])
def test_the_expected_cost_is_near_the_true_one(cost):
    problem = Problem.build(SPACE, GOAL, cost=cost)
    tried, untried = problem.space.sample_points(15), problem.space.sample_points(30, seed=1)
    results = [Result(p, {"y": 0, "hours": seconds(p)}, seconds=seconds(p)) for p in tried]
    expected = expected_cost(problem, results)(problem.space.encode(untried))
    assert np.median(np.abs(np.log(expected / list(map(seconds, untried))))) < 0.02


def test_a_stopped_trial_costs_what_a_whole_one_would_and_a_failed_one_says_nothing():
    problem = Problem.build(SPACE, GOAL, cost="seconds", early_stopping={"max_step": "epochs"})
    point = {"epochs": 40, "width": 64, "kind": "a"}
    early = Result(point, {"y": 1}, stopped=True, curves={"y": [(4, 1.0)]}, seconds=10)
    failed = Result(point, failed=True, seconds=0.1)
    assert expected_cost(problem, [failed]) is None
    assert expected_cost(problem, [early, failed])(problem.space.encode([point])) == pytest.approx(
        100
    )


def test_the_price_has_the_slope_of_its_values():
    problem = Problem.build(SPACE, GOAL, cost="epochs * width + 50")
    usual = problem.space.sample(16, np.random.default_rng(0))
    price = Price(problem.space, expected_cost(problem, []), usual)
    numeric = torch.tensor(usual[:3, :2], requires_grad=True)
    assert torch.autograd.gradcheck(
        lambda x: price(torch.cat([x, torch.tensor(usual[:3, 2:])], 1)), numeric, atol=1e-4
    )


def dearness_of_picks(strategy, cost, seed):
    """`size` changes what a trial costs, by a factor of 400, and hardly what it gives."""
    space = {"x": {"low": 0, "high": 1}, "size": {"low": 0, "high": 1}}
    optimizer = Optimizer(space, GOAL, strategy=strategy, seed=seed, cost=cost, model=MODEL)
    points = optimizer.ask(6)
    told = [
        {"y": math.sin(7 * p["x"]) - 0.3 * p["size"], "seconds": 400 ** p["size"]} for p in points
    ]
    optimizer.tell(points, told)
    return np.mean([point["size"] for point in optimizer.ask(3)])


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=() if name in ("auto", "b-lcb", "qnei") else pytest.mark.slow)
        for name, entry in STRATEGIES.items()
        if entry.uses_model
    ],
)
def test_every_strategy_leans_to_the_cheaper_settings(name):
    priced, plain = (
        np.mean([dearness_of_picks(name, cost, seed) for seed in range(5)])
        for cost in ("seconds", None)
    )
    assert priced < plain - 0.03


def test_the_answer_does_not_depend_on_the_cost():
    answers = []
    for cost in ("1 + 100 * x", None):
        optimizer = Optimizer({"x": {"low": 0, "high": 1}}, GOAL, cost=cost)
        optimizer.tell([{"x": x / 8} for x in range(9)], [(x / 8 - 0.8) ** 2 for x in range(9)])
        answers.append(optimizer.best())
    assert answers[0] == answers[1]


def test_a_cost_that_no_result_gives_is_said():
    optimizer = Optimizer({"x": {"low": 0, "high": 1}}, GOAL, cost="hours")
    optimizer.tell({"x": 0.5}, {"y": 1, "hrs": 2})
    with pytest.warns(RuntimeWarning, match="what it cost"):
        optimizer.ask()


@pytest.mark.parametrize(
    ("cost", "words"), [("5", "Give `seconds`"), ("2 *", "Cannot read"), ("kind", "no quantity")]
)
def test_a_bad_cost_is_refused(cost, words):
    with pytest.raises(InputError, match=words) as caught:
        Problem.build(SPACE, GOAL, cost=cost)
    assert caught.value.path == ("cost",)
