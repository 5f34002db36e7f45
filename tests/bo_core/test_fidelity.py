from dataclasses import replace

import numpy as np
import pytest

from bo_core import InputError, Optimizer
from bo_core.analysis import Analysis
from bo_core.catalogue import STRATEGIES
from bo_core.records import Remaining
from bo_core.steps import choose, fit, sample

SHARE = {"low": 0.05, "high": 1, "log": True, "fidelity": True}
SPACE = {"a": {"low": 0, "high": 1}, "b": {"low": 0, "high": 1}, "share": SHARE}
GOAL, QUICK = {"minimize": "y"}, {"inference": "map"}


def truth(point):
    return (point["a"] - 0.3) ** 2 + (point["b"] - 0.7) ** 2


def flattering(point):
    """It ranks the settings rightly, on a scale of its own, and below every true value."""
    return 40 * truth(point) - 100


def noise(point):
    return float(np.random.default_rng(int(1e9 * point["a"])).normal())


def search(cheap, budget, seed=0, size=3, **options):
    options = {"cost": "share", "model": QUICK} | options
    optimizer = Optimizer(SPACE, GOAL, seed=seed, **options)
    while sum(result.params["share"] for result in optimizer.results) < budget:
        points = optimizer.ask(size)
        optimizer.tell(points, [truth(p) if p["share"] == 1 else cheap(p) for p in points])
    return optimizer


def cheap_trials(optimizer):
    return sum(result.params["share"] < 1 for result in optimizer.results)


@pytest.fixture(scope="module")
def guided():
    return search(flattering, 9)


def test_the_answer_is_at_the_full_level_though_the_cheap_one_reads_better(guided):
    answer = guided.best()
    full = [result for result in guided.results if result.params["share"] == 1]
    assert answer.measured == [min(full, key=lambda result: result.outcomes["y"])]
    assert answer.params["share"] == answer.tried.params["share"] == 1
    assert answer.recommended.params["share"] == 1 and truth(answer.params) < 0.002
    assert [guided.results[index].params for index in answer.runs] == [answer.params]
    with pytest.raises(InputError, match="always at 1"):
        guided.best(at={"share": 0.05})


def test_a_few_settings_are_measured_at_both_levels_early(guided):
    settings = [(r.params["a"], r.params["b"]) for r in guided.results]
    first = [i for i, r in enumerate(guided.results) if r.params["share"] == 1][:3]
    assert all(settings[index] in settings[: first[0]] for index in first)


def test_no_full_trial_of_the_first_batch_is_a_rounded_copy_of_another():
    for seed in range(6):
        optimizer = Optimizer({"a": SPACE["a"], "share": SHARE}, GOAL, seed=seed)
        points = optimizer.ask(8)
        told = [point | {"a": round(point["a"], 3)} for point in points]
        optimizer.abandon(points)
        optimizer.tell(told, [(point["a"] - 0.3) ** 2 for point in told])
        assert np.diff(sorted(point["a"] for point in optimizer.ask(6))).min() > 0.001


def test_each_level_is_predicted_on_its_own_scale(guided):
    point = {"a": 0.4, "b": 0.6}
    cheap, full = guided.predict([point | {"share": 0.05}, point | {"share": 1}])
    assert cheap["y"].value == pytest.approx(flattering(point), abs=2)
    assert full["y"].value == pytest.approx(truth(point), abs=0.03)
    analysis = Analysis(guided.problem, guided.history)
    assert {guided.results[i].params["share"] for i, _ in analysis.leave_one_out()["y"]} == {1}


def test_the_cheap_level_must_earn_its_share_and_its_trust(guided):
    useless = [search(noise, 9, seed) for seed in range(4)]
    assert np.mean(list(map(cheap_trials, useless))) < 0.6 * cheap_trials(guided)
    (good,), *bad = (Analysis(o.problem, o.history).trust() for o in (guided, *useless))
    assert (good.source, good.is_level) == ("share = 0.05", True) and "is trusted" in good.words
    assert not any("agrees well" in each.words for (each,) in bad)


def test_without_a_full_result_there_is_no_answer_and_the_budgets_end_asks_for_one():
    optimizer = search(flattering, 0.1)
    assert optimizer.best().params is optimizer.best().recommended is None
    levels = [
        choose(sample(fit(optimizer.problem, replace(optimizer.history, left=left))), 2)
        .proposals[0]
        .params["share"]
        for left in (Remaining(), Remaining(count=2), Remaining(full=1.5))
    ]
    assert levels == [0.05, 1, 1]


def test_a_level_that_is_asked_for_is_kept():
    optimizer = search(flattering, 0.3)
    for share in (0.3, 1):
        assert [point["share"] for point in optimizer.ask(2, at={"share": share})] == [share] * 2


def test_a_listed_space_is_used_up_once_its_full_level_is():
    space = {
        "x": {"choices": [1, 2, 3, 4]},
        "in": {"choices": ["vial", "reactor"], "fidelity": True},
    }
    optimizer = Optimizer(space, GOAL, model=QUICK, controls=[{"x": 1}])
    while points := optimizer.ask(3):
        assert len({point["in"] for point in points}) == 1
        optimizer.tell(
            points, [(point["x"] - 3) ** 2 + (point["in"] == "reactor") for point in points]
        )
    assert optimizer.last_batch.exhausted and optimizer.best().params == {"x": 3, "in": "reactor"}


def test_a_cheap_trial_is_not_held_to_a_full_ones_curve():
    optimizer = Optimizer(SPACE, GOAL, early_stopping=True)
    full, cheap = ({"a": 0.5, "b": 0.5, "share": share} for share in (1, 0.05))
    assert all(optimizer.report(full, step, 1 / step) for step in range(1, 21))
    optimizer.tell(full, 0.05)
    assert all(optimizer.report(cheap, step, 9) for step in range(1, 21))
    assert not all(optimizer.report(full | {"a": 0.1}, step, 9) for step in range(1, 21))


@pytest.mark.slow
@pytest.mark.parametrize("name", STRATEGIES)
def test_every_strategy_goes_through_both_levels(name):
    model = {"walkers": 24, "steps": 3, "warmup": 5, "samples": 2}
    optimizer = search(flattering, 7, strategy=name, model=model, size=4)
    assert cheap_trials(optimizer) and optimizer.best().params["share"] == 1


@pytest.mark.parametrize(
    ("share", "words"),
    [
        (SHARE | {"measured": True}, "does not go with `fidelity`"),
        ({"choices": ["reactor"], "fidelity": True}, "cheap choice first"),
        ({"low": 1, "high": 10, "step": 4, "fidelity": True}, "the steps miss"),
    ],
)
def test_a_bad_fidelity_is_refused(share, words):
    with pytest.raises(InputError, match=words):
        Optimizer(SPACE | {"share": share}, GOAL)
