"""Small inputs on which optimisers have failed their users."""

import json
from dataclasses import replace

import numpy as np
import pytest
import torch

from bo_core import Optimizer, choosing
from bo_core.model import inference
from bo_core.records import History
from bo_core.steps import choose, fit, sample

pytestmark = pytest.mark.filterwarnings("error")
UNIT = {"low": 0, "high": 1}
LOW = {"minimize": "y"}


def run(optimizer, function, sizes):
    batches = []
    for size in sizes:
        batches.append(optimizer.ask(size))
        optimizer.tell(batches[-1], [function(point) for point in batches[-1]])
    return batches


def flat(batches):
    return [point for batch in batches for point in batch]


def distinct(points):
    return len({tuple(point.items()) for point in points})


def test_two_small_integers_give_eight_different_points():
    whole = {"low": 1, "high": 4, "type": "int"}
    batches = run(Optimizer({"a": whole, "b": whole}, LOW), lambda p: p["a"] + p["b"], [8, 8])
    assert distinct(batches[0]) == 8
    assert distinct(flat(batches)) == 16


def test_a_small_space_is_used_up_cleanly():
    parameters = {"a": {"choices": ["x", "y"]}, "b": {"choices": ["p", "q", "r"]}}
    optimizer = Optimizer(parameters, LOW, initial=4)
    batches = run(optimizer, lambda p: ord(p["a"]) + ord(p["b"]), [4, 4, 4])
    assert [len(batch) for batch in batches] == [4, 2, 0]
    assert optimizer.last_batch.exhausted


def test_steps_are_exact_decimals():
    optimizer = Optimizer({"x": {"low": 0.1, "high": 0.3, "step": 0.1}}, LOW, initial=2)
    assert sorted(p["x"] for p in flat(run(optimizer, lambda p: -p["x"], [2, 5]))) == [
        0.1,
        0.2,
        0.3,
    ]


def test_the_top_of_a_log_range_is_exact():
    optimizer = Optimizer({"x": {"low": 1e-5, "high": 0.1, "log": True}}, LOW)
    points = flat(run(optimizer, lambda p: -np.log(p["x"]), [4, 3, 3]))
    assert max(point["x"] for point in points) == 0.1


def test_the_initial_design_obeys_an_inequality():
    optimizer = Optimizer(dict.fromkeys("abc", UNIT), LOW, ["a + b + c <= 0.9"])
    points = flat(run(optimizer, lambda p: -p["a"] - 2 * p["b"], [16, 4]))
    assert len(points) == 20
    assert all(sum(point.values()) <= 0.9 + 1e-9 for point in points)
    assert max(point["b"] for point in points) > 0.89


def test_a_mixture_sums_to_one_after_rounding():
    optimizer = Optimizer({name: {**UNIT, "step": 0.05} for name in "abc"}, LOW, ["a + b + c == 1"])
    for point in flat(run(optimizer, lambda p: (p["a"] - 0.33) ** 2, [8, 4, 4])):
        assert sum(round(20 * value) for value in point.values()) == 20
        assert all(value == round(value, 2) for value in point.values())


def test_equal_results_keep_it_exploring_and_it_says_why():
    optimizer = Optimizer({"a": UNIT, "b": UNIT}, LOW)
    x = np.array([list(p.values()) for p in flat(run(optimizer, lambda p: 0, [8, 8]))])
    assert all("results so far are equal" in p.reason for p in optimizer.last_batch.proposals)
    assert len(np.unique((4 * x).astype(int), axis=0)) == 16


def test_a_diverged_loss_does_not_hide_the_good_region():
    optimizer = Optimizer({"x": UNIT}, LOW, initial=3)
    optimizer.tell([{"x": 0.2}, {"x": 0.5}, {"x": 0.9}], [0.3, 0.4, 1e30])
    good, worse = (row["y"] for row in optimizer.predict([{"x": 0.2}, {"x": 0.5}]))
    assert good.value < worse.value - 0.05
    run(optimizer, lambda p: 0.3 + (p["x"] - 0.27) ** 2 - 0.0049 if p["x"] < 0.7 else 1e30, [3] * 4)
    assert optimizer.best().params["x"] == pytest.approx(0.27, abs=0.02)
    assert optimizer.results[2].outcomes == {"y": 1e30}


@pytest.mark.parametrize(("scale", "offset"), [(1e-10, 0), (1, 1e9)])
def test_the_search_is_the_same_at_any_scale(scale, offset):
    def search(scale, offset):
        def loss(p):
            # Multiples of 2⁻²⁰ survive the offset of 1e9 exactly.
            return offset + scale * round(((p["a"] - 0.3) ** 2 + p["b"]) * 2**20) / 2**20

        points = flat(run(Optimizer({"a": UNIT, "b": UNIT}, LOW), loss, [6, 3, 3]))
        return [value for point in points for value in point.values()]

    assert search(scale, offset) == pytest.approx(search(1, 0), abs=1e-4)


@pytest.mark.parametrize("goal", [{"minimize": "(y - 5)**2"}, {"target": {"y": 5}}])
def test_a_formula_seeks_its_own_optimum(goal):
    optimizer = Optimizer({"x": UNIT}, goal)
    run(optimizer, lambda p: 20 * p["x"] ** 2, [4, 2, 2, 2])
    answer = optimizer.best()
    assert answer.outcomes["y"] == pytest.approx(5, abs=0.05)
    assert answer.recommended.params["x"] == pytest.approx(0.5, abs=0.005)


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_stated_error_is_only_a_floor(seed):
    rng, optimizer = np.random.default_rng(seed), Optimizer({"a": UNIT, "b": UNIT}, LOW)
    points = optimizer.problem.space.sample_points(32, seed)
    truth = np.array([3 * np.sin(4 * p["a"]) + 2 * p["b"] for p in points])
    measured = np.repeat(truth, 5) + rng.normal(0, 0.8, 5 * 32)
    optimizer.tell(np.repeat(points, 5).tolist(), [{"y": y, "y_sem": 0.02} for y in measured])
    estimates = [row["y"] for row in optimizer.predict(points)]
    assert sum(e.low <= y <= e.high for e, y in zip(estimates, truth, strict=True)) >= 28
    assert np.mean([e.high - e.low for e in estimates]) < 1.4  # That of a mean of five alone.


@pytest.mark.parametrize("name", ["b-lcb", pytest.param("ats-b-lcb", marks=pytest.mark.slow)])
def test_a_confidence_bound_leaves_the_first_hill_by_default(name):
    def hills(p):
        return -np.exp(-(((p["x"] - 0.2) / 0.1) ** 2)) - 2 * np.exp(-(((p["x"] - 0.8) / 0.1) ** 2))

    def least(strategy):
        optimizer = Optimizer({"x": UNIT}, LOW, strategy=strategy)
        start = [{"x": x} for x in (0.0, 0.1, 0.18, 0.3, 0.45, 1.0)]
        optimizer.tell(start, list(map(hills, start)))
        return min(map(hills, flat(run(optimizer, hills, [2] * 6))))

    assert least({"name": name, "j": 1}) > -1.1
    assert least(name) < -1.8


def test_best_knows_the_last_result():
    optimizer = Optimizer({"x": UNIT}, LOW)
    for x, y in [(0.1, 5), (0.5, 4), (0.9, 1)]:
        optimizer.tell([{"x": x}], [y])
    answer = optimizer.best()
    assert (answer.params, answer.outcomes, answer.tried.params) == (
        {"x": 0.9},
        {"y": 1},
        {"x": 0.9},
    )


@pytest.mark.parametrize("earlier", [0, 6])
def test_a_restart_changes_nothing(earlier):
    def start():
        return Optimizer({"a": UNIT, "b": UNIT}, LOW, seed=1)

    def loss(p):
        return (p["a"] - 0.3) ** 2 + p["b"]

    unbroken = run(start(), loss, [earlier, 3, 3])
    stopped = start()
    assert run(stopped, loss, [earlier, 3]) == unbroken[:2]
    history = replace(stopped.history, state=json.loads(json.dumps(stopped.history.state)))
    resumed = choose(sample(fit(start().problem, history)), 3)
    assert [proposal.params for proposal in resumed.proposals] == unbroken[2]
    assert distinct(flat(unbroken)) == earlier + 6


@pytest.mark.parametrize("earlier", [0, 6])
def test_four_asks_before_any_tell_are_apart(earlier):
    optimizer = Optimizer({"a": UNIT, "b": UNIT}, LOW)
    run(optimizer, lambda p: np.sin(5 * p["a"]) + p["b"], [earlier])
    x = np.array([list(optimizer.ask(1)[0].values()) for _ in range(4)])
    assert np.linalg.norm(x[:, None] - x, axis=-1)[np.triu_indices(4, 1)].min() > 0.01


@pytest.mark.parametrize(("count", "name"), [(1_500, "θ by MAP"), (2_500, "sparse GP")])
def test_many_results_move_it_to_a_cheaper_model_that_it_names(count, name):
    optimizer = Optimizer(dict.fromkeys("abc", UNIT), LOW)
    x = np.random.default_rng(0).random((count, 3))
    optimizer.tell([dict(zip("abc", row, strict=True)) for row in x], ((x - 0.4) ** 2).sum(-1))
    points = optimizer.ask(8)
    assert distinct(points) == 8
    assert name in optimizer.last_batch.model.name
    assert list(points[0].values()) == pytest.approx([0.4] * 3, abs=0.05)


def test_a_state_from_another_space_is_ignored():
    old = Optimizer({"a": UNIT}, LOW)
    run(old, lambda p: p["a"], [4, 2])
    new = Optimizer({"a": UNIT, "b": UNIT}, LOW, initial=4)
    run(new, lambda p: p["a"], [4])
    inherited = History(new.results, (), 1, old.history.state)
    assert choose(sample(fit(new.problem, inherited)), 2) == choose(
        sample(fit(new.problem, new.history)), 2
    )


@pytest.mark.parametrize(
    ("constraint", "holds"),
    [
        ("c + d <= 1", lambda c, d: c + d <= 1),
        ("0.3*c + 0.7*d <= 0.45", lambda c, d: 0.7 * d + 0.3 * c <= 0.45),
        ("c**2 + d**2 <= 0.5", lambda c, d: c * c + d * d <= 0.5),
    ],
)
def test_a_limit_holds_in_floats_where_the_optimum_lies_on_it(constraint, holds):
    optimizer = Optimizer({"c": UNIT, "d": UNIT}, LOW, [constraint], model={"inference": "map"})
    points = flat(run(optimizer, lambda p: (p["c"] - 1) ** 2 + (p["d"] - 0.9) ** 2, [9] * 5))
    points.append(optimizer.best().recommended.params)
    assert sum(not holds(p["c"] + 1e-9, p["d"] + 1e-9) for p in points) >= 5
    assert all(holds(**point) for point in points)


@pytest.mark.parametrize("step", ["fit_map", "sample_theta", "predict"])
def test_a_step_that_fills_the_gpu_is_done_on_the_cpu(monkeypatch, step):
    def proposals(device):
        optimizer = Optimizer({"c": UNIT}, LOW, model={"device": device})
        optimizer.tell([{"c": c} for c in (0.1, 0.4, 0.6, 0.9)], [3, 1, 2, 4])
        return choose(sample(fit(optimizer.problem, optimizer.history)), 2)

    expected, owner = proposals("cpu"), choosing if step == "predict" else inference
    original = getattr(owner, step)

    def full_once(*arguments, **options):
        monkeypatch.setattr(owner, step, original)
        raise torch.OutOfMemoryError("CUDA out of memory")

    monkeypatch.setattr(owner, step, full_once)
    batch = proposals("cuda")
    assert batch.proposals == expected.proposals
    assert batch.warnings == ["The model ran out of memory on cuda, so this step uses the CPU."]
