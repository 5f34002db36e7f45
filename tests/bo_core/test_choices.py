"""Lists and null as choices, and the parameters' defaults."""

import pandas as pd
import pytest

from bo_core import InputError, Optimizer
from bo_core.problem.space import Space

GOAL, QUICK = {"minimize": "y"}, {"inference": "map"}
NETWORK = {
    "hidden": {"choices": [[64], [64, 64], []]},
    "kind": {"choices": ["sgd", "adam"]},
    "clip": {"choices": [None, 0.5], "when": {"kind": "sgd"}},
}
DEFAULTS = {
    "lr": {"low": 1e-5, "high": 0.9, "log": True, "default": 1 / 3},
    "clip": {"choices": [0.5, None], "default": None},
    "fixed": {"choices": ["only"]},
    "norm": {"low": 1, "high": 2, "when": {"clip": 0.5}},
}


def test_null_is_a_setting_of_its_own_beside_being_absent():
    space = Space(NETWORK)
    points = [space.decode(row) for row in space.listing]
    assert len(points) == 9
    assert {"hidden": [], "kind": "sgd", "clip": None} in points
    assert {"hidden": [64], "kind": "adam"} in points
    assert space.violation({"hidden": [64], "kind": "sgd"}) == "'clip' is missing"
    with pytest.raises(InputError, match="'clip' has no value"):
        space.checked_point({"hidden": [64], "kind": "sgd"})


def test_conditions_and_forbidden_name_lists_and_null():
    parameters = {
        "hidden": {"choices": [[64], [64, 64], [8]]},
        "clip": {"choices": [None, 0.5]},
        "skip": {"choices": [1], "when": {"hidden": [64, 64], "clip": None}},
    }
    space = Space(parameters, forbidden=[{"hidden": [[64], [8]], "clip": None}])
    points = [space.decode(row) for row in space.listing]
    assert [p for p in points if p["clip"] is None] == [
        {"hidden": [64, 64], "clip": None, "skip": 1}
    ]
    assert [p for p in points if p["clip"] and "skip" in p] == []


def test_an_objective_may_change_its_list_and_results_may_come_as_a_data_frame():
    optimizer = Optimizer(NETWORK, GOAL, model=QUICK, initial=4)
    for point in optimizer.ask(5):
        point["hidden"].append(10)
    optimizer.tell(pd.DataFrame(optimizer.pending), range(5))
    assert optimizer.pending == []
    optimizer.tell(optimizer.ask(4), range(4))
    space = optimizer.problem.space
    assert sorted(str(r.params) for r in optimizer.results) == sorted(
        str(space.decode(row)) for row in space.listing
    )
    assert space.checked_point({"hidden": (64, 64), "kind": "adam"})["hidden"] == [64, 64]


@pytest.mark.parametrize(
    "choices",
    [[1, "1"], [0.5, "0.50"], [True, "true"], [None, "null"], [[1, 2], "[1,2]"], [[1], [1.0]]],
)
def test_choices_that_look_alike_are_refused(choices):
    with pytest.raises(InputError, match="is listed") as caught:
        Space({"a": {"choices": choices}})
    assert caught.value.path == ("parameters", "a", "choices", 1)


@pytest.mark.parametrize("choice", [{"a": 1}, [[[[[1]]]]], [float("inf")]])
def test_other_things_are_no_choices(choice):
    with pytest.raises(InputError) as caught:
        Space({"a": {"choices": [0, choice]}})
    assert caught.value.path == ("parameters", "a", "choices", 1)


@pytest.mark.parametrize("strategy", ["auto", "random", "sobol"])
def test_the_defaults_come_first_and_once(strategy):
    optimizer = Optimizer(DEFAULTS, GOAL, strategy=strategy)
    default = {"lr": 1 / 3, "clip": None, "fixed": "only"}
    points = optimizer.ask(3)
    assert optimizer.last_batch.proposals[0].reason == "the defaults"
    points += optimizer.ask(2)
    assert [point == default for point in points] == [True, False, False, False, False]


def test_the_defaults_wait_for_a_batch_that_can_hold_them():
    optimizer = Optimizer(DEFAULTS, GOAL)
    assert [point["clip"] for point in optimizer.ask(2, at={"clip": 0.5})] == [0.5, 0.5]
    assert optimizer.ask(1)[0]["lr"] == 1 / 3


def test_a_parameter_without_a_default_takes_its_middle_beside_the_others():
    default = Space(DEFAULTS | {"other": {"low": 0, "high": 1}}).default
    assert (default["lr"], default["other"]) == (1 / 3, 0.5)
    assert Space({"a": {"low": 0, "high": 1, "default": None}}).default is None


def test_a_default_must_be_valid():
    with pytest.raises(InputError, match="'a' is never 2") as caught:
        Space({"a": {"low": 0, "high": 1, "default": 2}})
    assert caught.value.path == ("parameters", "a", "default")
    high = {"low": 0, "high": 1, "default": 0.9}
    with pytest.raises(InputError, match=r"defaults together .* a \+ b <= 1"):
        Space({"a": high, "b": high}, ["a + b <= 1"])
