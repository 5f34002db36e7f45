"""A new kind of constraint is one class: the space and the strategies take it as they are."""

import numpy as np
import pytest

from bo_core import InputError, Optimizer
from bo_core.problem import constraints
from bo_core.problem.space import Space

UNIT = {"low": 0, "high": 1}
LIMITS = ["a * b <= 0.1", "a + b <= 1.05"]


class AnyFormula:
    """The least that a kind can be: it tells what is broken, and mends nothing."""

    @staticmethod
    def accepts(comparison):
        return True

    def __init__(self, comparisons, parameters):
        self.comparisons, self.names = comparisons, [p.name for p in parameters]

    def excess(self, values):
        columns = dict(zip(self.names, values.T, strict=True))
        return np.stack([-c.slack.evaluate(columns) for c in self.comparisons], -1).clip(0)

    def hopeless(self, values, known):
        return np.zeros((len(values), len(self.comparisons)), dtype=bool)

    def repair(self, values, low, high):
        return values

    def wander(self, values, low, high, rng):
        return values


@pytest.fixture(autouse=True)
def with_any_formula(monkeypatch):
    monkeypatch.setattr(constraints, "KINDS", [*constraints.KINDS, AnyFormula])


def test_a_small_space_lists_exactly_the_points_that_meet_both_kinds():
    whole = {"low": 1, "high": 6, "type": "int"}
    space = Space({"a": whole, "b": whole}, ["a * b <= 8", "a - b <= 2"])
    listed = {(point["a"], point["b"]) for point in map(space.decode, space.listing)}
    grid = [(a, b) for a in range(1, 7) for b in range(1, 7)]
    assert listed == {(a, b) for a, b in grid if a * b <= 8 and a - b <= 2}
    assert space.violation({"a": 3, "b": 3}) == "it breaks the constraint a * b <= 8"
    assert space.violation({"a": 5, "b": 1}) == "it breaks the constraint a - b <= 2"


def test_a_hopeless_constraint_is_named_at_its_own_place():
    with pytest.raises(InputError, match="'a \\+ b >= 3' cannot be met") as caught:
        Space({"a": UNIT, "b": UNIT}, ["a * b <= 0.1", "a + b >= 3"])
    assert caught.value.path == ("constraints", 1)


@pytest.mark.parametrize("strategy", ["auto", "p-ts", "qei"])
def test_strategies_keep_to_a_kind_that_they_do_not_know(strategy):
    parameters, model = {"a": UNIT, "b": UNIT}, {"inference": "map"}
    optimizer = Optimizer(parameters, {"maximize": "y"}, LIMITS, strategy, model=model)
    for count in (6, 2):
        points = optimizer.ask(count)
        assert len(points) == count
        assert all(p["a"] * p["b"] <= 0.1 + 1e-9 and p["a"] + p["b"] <= 1.05 + 1e-9 for p in points)
        optimizer.tell(points, [p["a"] * p["b"] for p in points])
