"""The chance to pass and the operating window, against processes whose truth is known."""

import numpy as np
import pytest
from scipy.stats import norm

from bo_core import Optimizer
from bo_core.analysis import Analysis
from bo_core.errors import InputError

UNIT = {"low": 0, "high": 1}
GOAL = {"maximize": "y", "subject_to": "impurity <= 1"}


def analysed(parameters, goal, measure, count=40, seed=0, **more):
    optimizer, rng = Optimizer(parameters, goal, seed=seed, **more), np.random.default_rng(seed)
    points = optimizer.problem.space.sample_points(count, seed)
    optimizer.tell(points, [measure(point, rng) for point in points])
    return Analysis(optimizer.problem, optimizer.history)


def slope(point, rng):
    return {"y": point["x"], "impurity": 2 * point["x"] + rng.normal(0, 0.1)}


@pytest.mark.parametrize("tolerance", [0, 0.1])
def test_the_chance_and_the_set_point_follow_the_closed_form(tolerance):
    parameters = {"x": UNIT | {"tolerance": tolerance}}
    analysis = analysed(parameters, GOAL | {"confidence": 0.95}, slope, count=240)
    scatter = np.hypot(0.1, 2 * tolerance)
    x = 0.5 - scatter / 2 * np.array([-1, 0, 1, 2])
    truth = norm.cdf((1 - 2 * x) / scatter)
    assert analysis.chance([{"x": one} for one in x]) == pytest.approx(truth, abs=0.1)
    passes = norm.cdf((1 - 2 * analysis.answer().recommended.params["x"]) / scatter)
    assert 0.92 < passes < 0.995


def test_the_window_is_nearly_the_largest_range_with_its_rate():
    window = analysed({"x": UNIT, "idle": UNIT}, GOAL, slope).window()
    x = np.linspace(window.ranges["x"]["low"], window.ranges["x"]["high"], 1000)
    assert norm.cdf((1 - 2 * x) / 0.1).mean() >= window.pass_rate == 0.9
    assert x[0] == 0 and x[-1] > 0.42 and x[0] < window.centre["x"] < x[-1]
    assert window.ranges["idle"]["high"] - window.ranges["idle"]["low"] > 0.9


def test_a_mixtures_window_keeps_its_total_and_drops_the_bad_choice():
    def measure(point, rng):
        impurity = 2 * point["a"] + 2 * (point["base"] == "bad") + rng.normal(0, 0.05)
        return {"y": point["b"], "impurity": impurity}

    parameters = {"a": UNIT, "b": UNIT, "c": UNIT, "base": {"choices": ["good", "bad", "fine"]}}
    window = analysed(parameters, GOAL, measure, 60, constraints=["a + b + c == 1"]).window()
    assert window.ranges["base"] == {"choices": ["good", "fine"]}
    assert 0.35 < window.ranges["a"]["high"] < 0.62
    assert sum(window.centre[name] for name in "abc") == pytest.approx(1)


@pytest.mark.parametrize(
    ("least", "noise", "obstacle"), [(1.5, 0.05, "is in the way"), (0.85, 0.3, "scatter too much")]
)
def test_without_a_window_it_says_what_is_in_the_way(least, noise, obstacle):
    def measure(point, rng):
        return {"y": point["x"], "impurity": least + 2 * point["x"] ** 2 + rng.normal(0, noise)}

    window = analysed({"x": UNIT}, GOAL, measure, 80).window()
    assert window.centre is None and obstacle in window.reason and "impurity <= 1" in window.reason


def test_a_confidence_needs_a_limit_and_a_tolerance_a_range():
    with pytest.raises(InputError, match="no limit to meet"):
        Optimizer({"x": UNIT}, {"maximize": "y", "confidence": 0.9})
    with pytest.raises(InputError, match="does not go with choices"):
        Optimizer({"x": {"choices": ["a", "b"], "tolerance": 1}}, GOAL)
