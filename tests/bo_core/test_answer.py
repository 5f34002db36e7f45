"""The answer under noise, drift and gross errors. The truth is known, and claims are counted."""

from dataclasses import replace

import numpy as np
import pytest

from bo_core import InputError, Optimizer, Result
from bo_core.analysis import Analysis
from bo_core.answer import answer_by_runs, needs_model
from bo_core.runs import repeatability

UNIT = {"low": 0, "high": 1}
SQUARE, HIGH = {"a": UNIT, "b": UNIT}, {"maximize": "y"}
MAP = {"inference": "map"}


def analysed(optimizer):
    return Analysis(optimizer.problem, optimizer.history)


def hill(p):
    return 80 - 40 * (p["a"] - 0.6) ** 2 - 30 * (p["b"] - 0.4) ** 2


def holds(estimate, truth):
    return estimate.low <= truth <= estimate.high


def reasons(optimizer):
    return [proposal.reason for proposal in optimizer.last_batch.proposals]


@pytest.mark.parametrize("seeds", [range(30), pytest.param(range(30, 130), marks=pytest.mark.slow)])
def test_noise_is_called_noise(seeds):
    held, claims = [], []
    for seed in seeds:
        rng, optimizer = np.random.default_rng(seed), Optimizer(dict.fromkeys("abcd", UNIT), HIGH)
        points = optimizer.problem.space.sample_points(24, seed)
        for start in (0, 8, 16):
            optimizer.tell(points[start : start + 8], rng.normal(50, 5, 8))
        analysis = analysed(optimizer)
        held.append(holds(analysis.leaders().estimates["y"], 50))
        claims.append(analysis.shows_effect()["y"] or analysis.skill()["y"].has_trend)
    assert np.mean(held) >= 0.9
    assert np.mean(claims) <= 0.05


def test_the_answer_is_judged_by_all_its_runs():
    def truth(p):
        return 0.92 - 0.1 * (p["a"] - 0.6) ** 2 - 0.1 * (p["b"] - 0.4) ** 2

    found = []
    for seed in range(5):
        rng, optimizer = np.random.default_rng(seed), Optimizer(SQUARE, HIGH, blocks=[])
        points = optimizer.problem.space.sample_points(30, seed)
        values = [truth(p) + rng.normal(0, 0.01) for p in points]
        again = [points[index] for index in np.argsort(values)[-3:]] * 5
        optimizer.tell(points + again, values + [truth(p) + rng.normal(0, 0.01) for p in again])
        answer = analysed(optimizer).leaders()
        runs = [optimizer.results[index] for index in answer.runs]
        assert all(run.params == answer.params for run in runs)
        assert answer.outcomes["y"] == pytest.approx(np.mean([run.outcomes["y"] for run in runs]))
        assert answer.confirmed is (len(runs) > 1)
        found.append([answer.estimates["y"].value - truth(answer.params), max(values) - 0.92])
    errors, luck = np.array(found).T
    assert np.abs(errors).max() < 0.008 < luck.mean()


def test_a_setting_whose_runs_mostly_break_a_limit_is_no_answer():
    for goal in ({"maximize": "y"}, {"maximize": "y", "minimize": "x"}):
        optimizer = Optimizer({"x": UNIT}, goal | {"subject_to": "impurity <= 1"})
        xs, impurities = (
            [0.1, 0.3, 0.5, 0.7, *[0.9] * 4],
            [0.2, 0.4, 0.6, 0.8, 0.98, 1.1, 1.12, 1.08],
        )
        outcomes = [{"y": x, "impurity": i} for x, i in zip(xs, impurities, strict=True)]
        optimizer.tell([{"x": x} for x in xs], outcomes)
        plain = answer_by_runs(optimizer.problem.goal, optimizer.results)
        for answer in (optimizer.best(), plain):
            assert (answer.params, answer.confirmed) == ({"x": 0.7}, False)
            assert answer.measured[0].params == {"x": 0.9}
            assert [(each.broke, each.runs) for each in answer.passed_over] == [(3, (4, 5, 6, 7))]


def test_weekly_offsets_are_found_and_the_interval_holds():
    held, misses = [], []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        optimizer = Optimizer(SQUARE, HIGH, seed=seed, controls=[{"a": 0.5, "b": 0.5}])
        offsets, points = rng.normal(0, 4, 6), optimizer.problem.space.sample_points(42, seed)
        for week, offset in enumerate(offsets):
            batch = [*points[7 * week : 7 * week + 7], {"a": 0.5, "b": 0.5}]
            slips = (rng.random(8) < 0.05) * rng.uniform(15, 30, 8) * rng.choice([-1, 1], 8)
            optimizer.tell(batch, rng.normal(list(map(hill, batch)), 1.5) + offset + slips)
        analysis = analysed(optimizer)
        answer = analysis.leaders()
        held.append(holds(answer.estimates["y"], hill(answer.params)))
        misses.append(np.std([each.estimate.value for each in analysis.offsets()] - offsets))
    assert sum(held) >= 7
    assert np.mean(misses) < 1.2


def test_a_lot_is_a_block_and_each_ask_is_a_batch():
    rng, optimizer = np.random.default_rng(0), Optimizer(SQUARE, HIGH, initial=99, blocks=["lot"])
    first, second = optimizer.ask(12), optimizer.ask(12)
    for index, point in enumerate([*second, *first]):
        lot = "AB"[index % 2]
        optimizer.tell(point, hill(point) + 6 * (lot == "B") + rng.normal(0, 0.5), {"lot": lot})
    optimizer.tell([{"a": 0.1, "b": 0.1}, {"a": 0.2, "b": 0.2}], [62.5, 72.4])
    batches = [result.blocks["batch"] for result in optimizer.results]
    assert [batches.count(batch) for batch in dict.fromkeys(batches)] == [12, 12, 2]
    a, b = analysed(optimizer).offsets()
    assert (a.level, b.level, b.results) == ("A", "B", 12)
    assert b.estimate.value - a.estimate.value == pytest.approx(6, abs=1.2)
    with pytest.raises(InputError, match="lot"):
        optimizer.tell(first[0], 1.0, {"lots": "A"})
    with pytest.raises(InputError, match="'a' is modelled already"):
        Optimizer(SQUARE, HIGH, blocks=["a"])


def test_a_lone_wonder_is_a_suspect_and_is_repeated():
    for seed in range(4):
        rng, optimizer = np.random.default_rng(seed), Optimizer(SQUARE, HIGH, seed=seed)
        points = optimizer.problem.space.sample_points(24, seed)
        values = [hill(p) + rng.normal(0, 1) for p in points]
        slip = int(np.argsort(values)[-6])
        values[slip] = 99.5
        optimizer.tell(points, values)
        answer = optimizer.best()
        assert [(each.index, each.value) for each in answer.suspects] == [(slip, 99.5)]
        assert slip not in answer.runs and answer.recommended.estimates["y"].value < 83
        assert (optimizer.ask(6)[0], reasons(optimizer)[0]) == (points[slip], "repeat")
        optimizer.tell(points[slip], 99.1)
        assert optimizer.best().params == points[slip]


def test_one_slip_hardly_moves_an_exact_fit():
    def miss(seed, slip):
        optimizer = Optimizer(dict.fromkeys("abc", UNIT), {"minimize": "y"})
        points = optimizer.problem.space.sample_points(24, seed)
        costs = np.array([5 + 20 * p["a"] + 8 * p["b"] + 3 * p["c"] for p in points])
        optimizer.tell(points, costs + slip * (np.arange(24) == 7))
        return analysed(optimizer).skill()["y"].miss

    for seed in range(3):
        clean = miss(seed, 0)
        assert max(miss(seed, 0.09), miss(seed, 9)) < max(3 * clean, 0.05)


def test_single_runs_with_an_error_of_zero_are_not_taken_as_exact():
    held = []
    for seed in range(4):
        rng, optimizer = np.random.default_rng(seed), Optimizer(SQUARE, HIGH)
        points = optimizer.problem.space.sample_points(30, seed)
        runs = [hill(p) + rng.normal(0, 3, 1 if i % 3 == 0 else 5) for i, p in enumerate(points)]
        told = [{"y": y.mean(), "y_sem": y.std() / 2} for y in runs]
        optimizer.tell(points, told)
        single = points[::3]
        held += map(holds, [row["y"] for row in optimizer.predict(single)], map(hill, single))
    assert np.mean(held) >= 0.9


def test_exact_results_give_the_best_measurement_after_one_repeat():
    for seed in range(2):
        rng, optimizer, known = np.random.default_rng(seed), Optimizer(SQUARE, HIGH, seed=seed), {}
        asked = []
        for _ in range(6):
            points = optimizer.ask(6)
            asked += reasons(optimizer)
            rough = [known.setdefault(str(p), hill(p) + rng.normal(0, 3)) for p in points]
            optimizer.tell(points, rough)
        answer = optimizer.best()
        assert asked.count("repeat") == 1
        assert not needs_model(optimizer.problem.goal, optimizer.results)
        assert answer.outcomes == {"y": max(known.values())}
        assert answer.estimates["y"].high - answer.estimates["y"].low < 0.01


@pytest.mark.parametrize(
    ("strategy", "repeats"),
    [
        ("auto", True),
        ({"repeats": False}, False),
        ("liar", False),
        ({"name": "liar", "repeats": True}, True),
    ],
)
def test_who_repeats(strategy, repeats):
    rng, optimizer = np.random.default_rng(0), Optimizer(SQUARE, HIGH, strategy=strategy)
    points = optimizer.problem.space.sample_points(18, 0)
    optimizer.tell(points, [hill(p) + rng.normal(0, 5) for p in points])
    again = [point in points for point in optimizer.ask(6)]
    assert again == [reason == "repeat" for reason in reasons(optimizer)]
    assert sum(again) == repeats


@pytest.mark.parametrize(
    ("firsts", "repeat", "verdict"),
    [
        ([1.2345, 2.7182, 9.1], 1.2345, True),
        ([1.2345, 2.7182, 9.1], 1.2346, False),
        ([3, 1, 5], 3, None),
        ([0.0, 0.0, 9.12345], 0.0, None),
    ],
)
def test_an_equal_repeat_proves_exactness_only_where_luck_would_not_give_it(
    firsts, repeat, verdict
):
    results = [Result({"x": index}, {"y": y}) for index, y in enumerate(firsts)]
    assert repeatability(results, "y") is None
    assert repeatability([*results, Result({"x": 0.0}, {"y": repeat})], "y") is verdict


def test_the_answer_depends_on_the_results_alone():
    rng, optimizer = np.random.default_rng(0), Optimizer(SQUARE, HIGH)
    for _ in range(3):
        points = optimizer.ask(6)
        optimizer.tell(points, [hill(p) + rng.normal(0, 3) for p in points])
    before = optimizer.best()
    optimizer.ask(3)
    assert optimizer.best() == before
    assert Analysis(optimizer.problem, replace(optimizer.history, state={})).answer() == before


def test_held_values_limit_the_answer_and_the_best_measurement():
    optimizer = Optimizer({"x": UNIT, "scale": {"choices": ["vial", "reactor"]}}, HIGH, model=MAP)
    points = [{"x": x, "scale": s} for s in ("vial", "reactor") for x in (0.1, 0.5, 0.9)]
    optimizer.tell(points, [70, 90, 80, 50, 60, 65])
    answer = optimizer.best(at={"scale": "reactor"})
    assert answer.params == answer.measured[0].params == {"x": 0.9, "scale": "reactor"}
    assert optimizer.best().params == {"x": 0.5, "scale": "vial"}


def test_a_control_is_in_every_batch_without_a_plate():
    parameters = {"ligand": {"choices": ["XPhos", "PPh3"]}, "t": UNIT}
    optimizer = Optimizer(parameters, HIGH, controls=[{"ligand": "PPh3"}], model=MAP)
    for _ in range(3):
        points = optimizer.ask(4)
        optimizer.tell(points, [p["t"] for p in points])
        assert (len(points), reasons(optimizer)[-1]) == (4, "control")
        assert points[-1] == {"ligand": "PPh3", "t": 0.5}
    with pytest.raises(InputError, match="controls"):
        Optimizer(parameters, HIGH, controls=[{"ligand": "none"}])


def test_a_confirmed_setting_keeps_the_lead_against_a_barely_better_neighbour():
    optimizer, rng = (
        Optimizer({"x": {"low": 0, "high": 1}}, {"maximize": "y"}),
        np.random.default_rng(0),
    )
    xs = [*np.linspace(0, 0.9, 20), 0.96, *[0.95] * 4]
    optimizer.tell([{"x": x} for x in xs], [x + rng.normal(0, 0.03) for x in xs])
    assert (optimizer.best().params, optimizer.best().confirmed) == ({"x": 0.95}, True)
