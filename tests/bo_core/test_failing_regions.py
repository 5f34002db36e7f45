"""Trials that fail beyond an edge, at random, or both."""

import math

import numpy as np
import pytest

from bo_core import Optimizer
from bo_core.analysis import Analysis
from bo_core.catalogue import STRATEGIES
from tests.bo_core.test_choosing import LOW, UNIT, run

pytestmark = pytest.mark.filterwarnings("error")
CUBE = dict.fromkeys("xab", UNIT)


def slope_to_the_edge(p):
    return math.nan if p["x"] >= 0.6 else 0.6 - p["x"] + (p["a"] - 0.3) ** 2 + (p["b"] - 0.7) ** 2


def bowl(p):
    return (p["x"] - 0.6) ** 2 + (p["a"] - 0.3) ** 2 + (p["b"] - 0.7) ** 2


def flaky(loss, share, seed):
    rng = np.random.default_rng([seed, 1])
    return lambda p: math.nan if rng.random() < share else loss(p)


def campaign(loss, seed, strategy="auto", share=0.0):
    """The share of the model's trials that lie beyond the edge, and the least loss."""
    optimizer = Optimizer(CUBE, LOW, strategy=strategy, seed=seed)
    run(optimizer, flaky(loss, share, seed), [8] + [4] * 8)
    beyond = np.mean([math.isnan(loss(result.params)) for result in optimizer.results[8:]])
    return beyond, min(r.outcomes["y"] for r in optimizer.results if not r.failed)


SEEDS = [range(3), pytest.param(range(3, 9), marks=pytest.mark.slow)]


@pytest.mark.parametrize("seeds", SEEDS)
def test_an_optimum_at_the_edge_is_found_with_few_crashes(seeds):
    failing, loss = np.array([campaign(slope_to_the_edge, seed) for seed in seeds]).T
    assert failing.mean() < 0.25
    assert np.median(loss) < 0.05


@pytest.mark.slow
def test_the_edge_is_found_though_trials_also_fail_at_random():
    runs = [campaign(slope_to_the_edge, seed, share=0.3) for seed in range(18)]
    beyond, loss = np.array(runs).T
    assert beyond.mean() < 0.25
    assert np.median(loss) < 0.06


@pytest.mark.parametrize("seeds", SEEDS)
def test_failures_at_random_do_not_bar_the_optimum(seeds):
    assert max(campaign(bowl, seed, share=0.3)[1] for seed in seeds) < 0.005


def told(loss, share, count, strategy="auto"):
    optimizer = Optimizer(CUBE, LOW, strategy=strategy)
    points = optimizer.problem.space.sample_points(count)
    optimizer.tell(points, list(map(flaky(loss, share, 0), points)))
    return optimizer


def test_the_chance_of_success_tells_an_edge_from_bad_luck():
    optimizer = told(slope_to_the_edge, 0.3, 100)
    places = [{"x": x, "a": a, "b": 0.5} for x in (0.2, 0.9) for a in (0.2, 0.5, 0.8)]
    chances = Analysis(optimizer.problem, optimizer.history).success_probability(places)
    assert chances == pytest.approx([0.7] * 3 + [0] * 3, abs=0.15)


# The others take some or all of their points at random, by definition.
GUIDED = [name for name, entry in STRATEGIES.items() if entry.uses_model and name != "random-fill"]


@pytest.mark.slow
@pytest.mark.parametrize("strategy", GUIDED)
def test_no_strategy_follows_the_slope_far_into_the_failing_region(strategy):
    points = told(slope_to_the_edge, 0.0, 30, strategy).ask(4)
    assert max(point["x"] for point in points) < 0.65
