"""Batches with held values, and settings rounded for the bench."""

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from bo_core import InputError, Optimizer, steps
from bo_core.analysis import Analysis
from bo_core.catalogue import STRATEGIES
from bo_core.problem import Problem
from bo_core.search.dispensing import rounded
from tests.bo_core.strategies.cases import SPACES, campaign
from tests.bo_core.strategies.support import using
from tests.bo_core.strategies.test_conformance import cheap

HELD = {
    "box": {"b": 1 / 3},
    "log-integer": {"depth": 7},
    "choices": {"kind": "green", "size": 32},
    "conditional": {"b": 0.5},
    "shared": {"oven": 61.3},
    "inequality": {"b": 0.4},
    "mixture": {"a": 0.7},
    "forbidden": {"hot": True},
    "table": {"kind": "blue"},
}
KINDS = list(HELD)
CASES = sorted((KINDS[(i + j) % len(KINDS)], s) for i, s in enumerate(STRATEGIES) for j in (0, 5))


def check(space, points, at, count):
    assert len(space.distinct(space.encode(points))) == count
    for point in points:
        assert space.violation(point) is None
        assert {name: point[name] for name in at} == at
    assert len({point.get("oven") for point in points}) == 1


@pytest.mark.parametrize(("kind", "strategy"), CASES)
def test_every_strategy_holds_the_values(kind, strategy, monkeypatch):
    monkeypatch.setattr("bo_core.search.maximiser._CANDIDATES", 96)
    beliefs, pending = campaign(kind, "minimise", "map")
    batch = steps.choose(using(beliefs, cheap(strategy), pending), 2, at=HELD[kind])
    assert batch.warnings == []
    check(beliefs.fit.problem.space, [p.params for p in batch.proposals], HELD[kind], 2)


@pytest.mark.parametrize("kind", HELD)
def test_the_initial_design_holds_the_values_for_one_batch(kind):
    optimizer = Optimizer(**SPACES[kind], goal={"minimize": "y"})
    check(optimizer.problem.space, optimizer.ask(5, at=HELD[kind]), HELD[kind], 5)
    assert any(point | HELD[kind] != point for point in optimizer.ask(5))


@pytest.mark.parametrize(
    ("kind", "at", "message"),
    [
        ("box", {"c": 1}, "no parameter 'c'"),
        ("box", {"a": 2}, "'a' is from 0.0 to 1.0"),
        ("box", {"a": "0.5"}, "'a' is from 0.0 to 1.0"),
        ("box", ["a"], "names and values"),
        ("steps", {"a": 0.015}, "steps of 0.01"),
        ("choices", {"kind": "pink"}, "one of red, green, blue"),
        ("inequality", {"b": 0.5}, "No valid setting"),
        ("conditional", {"kind": "green", "b": 0.5}, "No valid setting"),
        ("forbidden", {"kind": "red", "hot": True}, "No valid setting"),
        ("table", {"a": 0.12345}, "No valid setting"),
    ],
)
def test_values_that_cannot_be_held_are_refused(kind, at, message):
    optimizer = Optimizer(**SPACES[kind], goal={"minimize": "y"})
    with pytest.raises(InputError, match=message):
        optimizer.ask(2, at=at)
    assert optimizer.pending == []


def test_the_other_settings_are_the_best_at_the_held_value():
    optimizer = Optimizer(SPACES["inequality"]["parameters"], {"minimize": "y"})
    points = optimizer.ask(30)
    optimizer.tell(points, [(p["a"] - p["b"]) ** 2 + (p["b"] - 0.2) ** 2 for p in points])
    assert optimizer.ask(1, at={"b": 0.7})[0]["a"] == pytest.approx(0.7, abs=0.1)


def test_a_used_up_slice_is_not_a_used_up_space():
    optimizer = Optimizer(**SPACES["nearly-used-up"], goal={"minimize": "y"})
    assert len(optimizer.ask(5, at={"a": 3})) == 2
    assert not optimizer.last_batch.exhausted
    with pytest.raises(InputError, match="tried or pending"):
        optimizer.ask(1, at={"a": 3})


def test_predictions_are_made_at_the_rounded_settings():
    beliefs, _ = campaign("box", "minimise", "map")
    proposals = steps.choose(beliefs, 3, at={"b": 1 / 3}, dispensable=True).proposals
    points = [proposal.params for proposal in proposals]
    assert all(p["a"] == round(p["a"], 3) and p["b"] == 1 / 3 for p in points)
    expected = Analysis(beliefs.fit.problem, beliefs.fit.history).predict(points, noise=True)
    assert [proposal.prediction for proposal in proposals] == expected


def test_the_rows_of_a_table_are_not_rounded():
    beliefs, _ = campaign("table", "minimise", "map")
    assert steps.choose(beliefs, 3, dispensable=True) == steps.choose(beliefs, 3)


@settings(max_examples=12, phases=[Phase.generate])
@given(
    seed=st.integers(0, 1000),
    constraint=st.sampled_from(
        ["a + b + c == 1", "a + 2*b <= 0.5", "0.3*a + 0.7*b == 0.41", "a - c >= 0.9"]
    ),
)
def test_rounded_settings_are_valid_distinct_and_near(seed, constraint):
    parameters = {name: {"low": 0, "high": 1} for name in "abc"}
    parameters["rate"] = {"low": 1.234e-5, "high": 0.1, "log": True}
    space = Problem.build(parameters, {"maximize": "y"}, constraints=[constraint]).space
    points = space.sample_points(6, seed)
    earlier = [point for point in rounded(space, points[:2], []) if point not in points]
    found = rounded(space, points, earlier)
    assert len({tuple(point.items()) for point in found + earlier}) == 6 + len(earlier)
    for point, exact in zip(found, points, strict=True):
        assert space.contains(point)
        assert point["rate"] == pytest.approx(exact["rate"], rel=0.02)
        assert all(abs(point[name] - exact[name]) <= 0.01 for name in "abc")
        if "0.3" not in constraint:
            assert all(round(point[name], 2) == point[name] for name in "abc")


def test_a_held_value_joins_the_shared_ones():
    parameters = SPACES["shared"]["parameters"] | {"b": {"low": 0, "high": 1}}
    optimizer = Optimizer(parameters, {"minimize": "y"}, initial=4)
    for _ in range(2):
        points = optimizer.ask(4, at={"b": 0.3})
        check(optimizer.problem.space, points, {"b": 0.3}, 4)
        optimizer.tell(points, [point["a"] for point in points])
