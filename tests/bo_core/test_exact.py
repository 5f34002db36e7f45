"""Parameters and properties in a goal are computed, never modelled."""

import json

import numpy as np
import pandas as pd
import pytest
import torch

from bo_core import InputError, Optimizer, Result
from bo_core.catalogue import STRATEGIES
from bo_core.model.exact import ExactValues
from bo_core.problem import Problem
from bo_core.problem.goal import Goal
from tests.bo_core.test_choosing import UNIT, flat, run

pytestmark = pytest.mark.filterwarnings("error")
PRICES = {"XPhos": 3.1, "SPhos": 2.7, "PPh3": 0.1}
PARAMETERS = {
    "ligand": {"choices": list(PRICES), "properties": {"price": PRICES}},
    "loading": {"low": 0.5, "high": 5, "log": True},
}
COST = "ligand.price * loading"


def cost(p):
    return PRICES[p["ligand"]] * p["loading"]


def conversion(p):
    return {"XPhos": 95, "SPhos": 80, "PPh3": 40}[p["ligand"]] * (1 - np.exp(-p["loading"]))


def test_a_cost_is_predicted_exactly_and_shapes_the_front():
    optimizer = Optimizer(PARAMETERS, {"maximize": "yield", "minimize": COST})
    run(optimizer, conversion, [6, 3])
    assert list(optimizer.last_batch.model.theta) == ["yield"]
    for proposal in optimizer.last_batch.proposals:
        estimate = proposal.prediction[COST]
        assert estimate.low == estimate.high == pytest.approx(cost(proposal.params), rel=1e-9)
    pairs = [(r.outcomes["yield"], cost(r.params)) for r in optimizer.results]
    front = [a for a in pairs if not any(b != a and b[0] >= a[0] and b[1] <= a[1] for b in pairs)]
    found = [(r.outcomes["yield"], cost(r.params)) for r in optimizer.best().measured]
    assert found == sorted(front, reverse=True)


def test_the_cheapest_setting_that_works_is_found():
    optimizer = Optimizer(PARAMETERS, {"minimize": COST, "subject_to": "yield >= 70"})
    run(optimizer, conversion, [6, 3, 3, 3])
    answer = optimizer.best()
    assert answer.params["ligand"] == answer.recommended.params["ligand"] == "XPhos"
    assert answer.params["loading"] == pytest.approx(-np.log(1 - 70 / 95), rel=0.05)


@pytest.mark.parametrize(
    "strategy",
    [
        pytest.param(s, marks=() if s in ("auto", "random") else pytest.mark.slow)
        for s in STRATEGIES
    ],
)
def test_a_limit_on_settings_is_never_broken(strategy):
    goal = {"maximize": "yield", "subject_to": [f"{COST} <= 4", "loading <= 3"]}
    points = flat(run(Optimizer(PARAMETERS, goal, strategy=strategy), conversion, [8, 2]))
    assert len(points) >= 9
    assert max(map(cost, points)) <= 4 + 1e-7 and max(p["loading"] for p in points) <= 3 + 1e-7


def test_a_small_grid_is_counted_within_such_a_limit():
    parameters = PARAMETERS | {"loading": {"choices": [1, 2, 3]}}
    assert Problem.build(parameters, {"maximize": "y", "subject_to": f"{COST} < 6"}).space.size == 6


def test_a_result_that_breaks_it_is_no_answer_but_rounding_does_not_count():
    goal = Goal({"maximize": "y", "subject_to": "a + b == 0.3"}, {"a": UNIT, "b": UNIT})
    results = [Result({"a": 0.1, "b": 0.2}, {"y": 1}), Result({"a": 0.1, "b": 0.3}, {"y": 2})]
    assert goal.best(results) == [0]


def test_the_models_values_and_slopes_are_those_of_the_settings():
    parameters = PARAMETERS | {
        "vial": {"choices": [4, 8, 20], "ordered": False},
        "extra": {"low": 1, "high": 3, "when": {"ligand": "PPh3"}},
    }
    problem = Problem.build(parameters, {"minimize": f"y + {COST} + vial + extra"})
    points = problem.space.sample_points(12)
    x = torch.tensor(problem.space.encode(points), requires_grad=True)
    values = ExactValues(problem)(x)
    expected = [[PRICES[p["ligand"]], p["loading"], p["vial"], p.get("extra", 0)] for p in points]
    assert values.T.detach().numpy() == pytest.approx(np.array(expected))
    (slopes,) = torch.autograd.grad(values[1].sum(), x)
    assert slopes[:, 1].tolist() == pytest.approx([p["loading"] * np.log(10) for p in points])


def test_a_table_gives_the_properties_and_the_choices():
    table = pd.DataFrame({"ligand": list(PRICES), "price": PRICES.values(), "note": "x"})
    problem = Problem.build(
        PARAMETERS | {"ligand": {"properties": table}}, {"minimize": f"y + {COST}"}
    )
    assert problem.space.parameters["ligand"].choices == tuple(PRICES)
    again = Goal(*json.loads(json.dumps(problem.goal.arguments())))
    trial = Result({"ligand": "SPhos", "loading": 2}, {"y": 1})
    assert again.objectives[0].value(again.values(trial)) == pytest.approx(6.4)


@pytest.mark.parametrize("prices", [PRICES, {"XPhos": 3.1, "SPhos": 2.7}])
def test_a_retired_choice_does_no_harm(prices):
    ligand = {"choices": ["XPhos", "SPhos"], "properties": {"price": prices}}
    optimizer = Optimizer(PARAMETERS | {"ligand": ligand}, {"maximize": f"yield - 5 * {COST}"})
    points = [{"ligand": name, "loading": x} for name in PRICES for x in (0.7, 2, 4)]
    optimizer.results += [Result(p, {"yield": conversion(p)}) for p in points]
    recommended = optimizer.best().recommended.params
    assert recommended == {"ligand": "XPhos", "loading": pytest.approx(np.log(95 / 15.5), abs=0.4)}


def test_early_stopping_sees_through_an_exact_term():
    assert Goal({"minimize": f"loss + {COST}"}, PARAMETERS).leaning("loss") == -1


@pytest.mark.parametrize(
    ("goal", "path", "words"),
    [
        ({"minimize": COST}, ("goal",), "Nothing is left to measure"),
        ({"minimize": "y + ligand"}, ("goal",), "no quantity"),
        ({"minimize": "y + ligand.prise"}, ("goal",), "Did you mean 'price'"),
        ({"minimize": "y + ligand.mass"}, ("parameters", "ligand", "properties"), "SPhos, PPh3"),
        ({"minimize": "y", "subject_to": "loading >= 9"}, ("goal", "subject_to"), "cannot be met"),
        ({"minimize": "y", "subject_to": f"{COST} >= 99"}, ("goal", "subject_to"), "No setting"),
    ],
)
def test_a_mistake_is_named(goal, path, words):
    ligand = PARAMETERS["ligand"] | {"properties": {"price": PRICES, "mass": {"XPhos": 477}}}
    with pytest.raises(InputError, match=words) as caught:
        Problem.build(PARAMETERS | {"ligand": ligand}, goal)
    assert caught.value.path == path
