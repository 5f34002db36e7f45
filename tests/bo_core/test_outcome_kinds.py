"""Pass or fail, grades, outcomes that cannot always be measured, and computed ones."""

import numpy as np
import pytest
import torch
from scipy import stats

from bo_core import InputError, Optimizer, Result
from bo_core.analysis import Analysis
from bo_core.model.censoring import _truncated
from bo_core.problem.goal import Goal

UNIT = {"low": 0, "high": 1}
VERDICT, GRADE = {"type": "pass_fail"}, {"type": "grade", "low": 1, "high": 5}


def play(optimizer, measure, batches):
    for count in batches:
        points = optimizer.ask(count)
        optimizer.tell(points, list(map(measure, points)))
    return optimizer.best()


@pytest.mark.parametrize(
    ("low", "high"), [(-np.inf, 0.2), (1.5, np.inf), (-0.5, 0.5), (6.0, 7.0), (-9.0, -8.0)]
)
def test_truncated_moments_are_scipys(low, high):
    found = _truncated(*torch.tensor([[0.3], [0.25], [low], [high]], dtype=torch.float64))
    truth = stats.truncnorm((low - 0.3) / 0.5, (high - 0.3) / 0.5, 0.3, 0.5)
    assert list(map(float, found)) == pytest.approx([truth.mean(), truth.var()], rel=1e-5)


@pytest.mark.parametrize("outcomes", [None, {"grade": GRADE}])
def test_a_grade_that_just_meets_its_limit_passes(outcomes):
    grades = dict(zip(range(1, 11), [2, 3, 4, 4, 4, 4, 4, 4, 5, 5], strict=True))
    for seed in range(3):
        optimizer = Optimizer(
            {"x": {"low": 1, "high": 10, "type": "int"}},
            {"minimize": "x", "subject_to": "grade >= 4"},
            outcomes=outcomes,
            seed=seed,
        )
        xs = [*range(1, 11), 3, 3]
        optimizer.tell([{"x": x} for x in xs], [grades[x] for x in xs])
        answer = optimizer.best()
        assert (answer.params, answer.confirmed) == ({"x": 3}, True)
        assert answer.recommended.params == {"x": 3}
        assert answer.chance > 0.75


def test_stated_chances_are_the_true_rates():
    xs, gaps = np.linspace(0.05, 0.95, 10), []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        goal = {"maximize": "x", "subject_to": ["stable == 1", "impurity <= 2"]}
        optimizer = Optimizer({"x": UNIT}, goal, outcomes={"stable": VERDICT}, seed=seed)
        told = rng.random(100)
        outcomes = [
            {
                "stable": "pass" if x + rng.normal(0, 0.2) < 0.6 else "fail",
                "impurity": 1 + x + rng.normal(0, 0.3),
            }
            for x in told
        ]
        optimizer.tell([{"x": x} for x in told], outcomes)
        analysis, points = Analysis(optimizer.problem, optimizer.history), [{"x": x} for x in xs]
        stable = stats.norm.cdf((0.6 - xs) / 0.2)
        gaps.append(analysis.chance(points) - stable * stats.norm.cdf((1 - xs) / 0.3))
        gaps.append([row["stable"].value for row in analysis.predict(points)] - stable)
    assert np.abs(gaps).mean() < 0.07
    assert np.abs(np.mean(gaps, axis=0)).max() < 0.1


def test_what_cannot_be_measured_is_not_awaited_and_the_search_keeps_to_where_it_can():
    def measure(p):
        if p["a"] + p["b"] > 1.2:
            return {"stable": "fail"}
        return {"stable": "pass", "viscosity": 2 * p["a"] + p["b"]}

    outcomes = {"stable": VERDICT, "viscosity": {"when": {"stable": "pass"}}}
    found = []
    for seed in range(2):
        optimizer = Optimizer(
            {"a": UNIT, "b": UNIT}, {"maximize": "viscosity"}, outcomes=outcomes, seed=seed
        )
        found.append(play(optimizer, measure, [8, 4, 4, 4, 4]).outcomes["viscosity"])
        assert not any(result.failed for result in optimizer.results)
        assert np.mean([r.outcomes["stable"] for r in optimizer.results[8:]]) > 0.3
    assert min(found) > 2.0  # Of 2.2 at most.
    goal = optimizer.problem.goal
    assert (goal.awaited({"stable": 0}), goal.awaited({"stable": 1})) == ([], ["viscosity"])


def test_limits_alone_are_a_goal():
    def measure(p):
        return {"stable": p["a"] < 0.5, "feel": int(np.clip(1 + 5 * p["b"] * (0.5 + p["a"]), 1, 5))}

    goal = {"subject_to": ["stable == 1", "feel >= 4"]}
    for seed in range(2):
        optimizer = Optimizer(
            {"a": UNIT, "b": UNIT}, goal, outcomes={"stable": VERDICT, "feel": GRADE}, seed=seed
        )
        answer = play(optimizer, measure, [6, 4, 4])
        assert measure(answer.params)["stable"] and measure(answer.params)["feel"] >= 4
    assert optimizer.problem.goal.describe() == "meet stable == 1 and feel >= 4"


def test_the_margin_is_largest_in_the_middle_of_a_band():
    goal = Goal({"subject_to": ["6.8 <= ph <= 7.2", "cost <= 10"]})
    results = [
        Result({}, {"ph": ph, "cost": cost}) for ph, cost in [(6.85, 1), (7, 5), (7, 9.9), (8, 1)]
    ]
    assert goal.utilities(results)[:, 0] == pytest.approx([0.25, 0.5, 0.01, np.nan], nan_ok=True)


def test_a_computed_outcome_is_exact_and_limits_the_space():
    outcomes = {
        "cost": {"formula": "4*oil + 2*gum", "unit": "EUR"},
        "value": {"formula": "y / (1 + cost)"},
    }
    optimizer = Optimizer(
        {"oil": UNIT, "gum": UNIT}, {"maximize": "y", "subject_to": "cost <= 3"}, outcomes=outcomes
    )
    answer, goal = play(optimizer, lambda p: p["oil"] + p["gum"], [6, 4]), optimizer.problem.goal
    assert max(4 * r.params["oil"] + 2 * r.params["gum"] for r in optimizer.results) <= 3 + 1e-8
    assert answer.outcomes["y"] > 1.1
    cost = 4 * answer.params["oil"] + 2 * answer.params["gum"]
    assert (answer.estimates["cost"].low, answer.estimates["cost"].high) == pytest.approx(
        (cost, cost)
    )
    assert goal.computed_values(answer) == pytest.approx(
        {"cost": cost, "value": answer.outcomes["y"] / (1 + cost)}
    )
    assert (goal.outcomes, goal.units) == (("y",), {"cost": "EUR"})
    assert Goal(*goal.arguments()).outcomes == ("y",)


@pytest.mark.parametrize(
    ("outcomes", "limit", "words"),
    [
        ({"ok": {"type": "grade"}}, "ok >= 1", "needs whole numbers"),
        ({"ok": VERDICT | {"high": 2}}, "ok >= 1", "A fail is 0"),
        ({"ok": VERDICT}, "ok == 2", "from 0 to 1"),
        ({"ok": {}}, "ok == 1", "never exactly equal"),
        ({"y": {"when": {"ok": "pass"}}}, "ok >= 1", "type: pass_fail"),
        ({"ok": VERDICT, "y": {"when": {"ok": "good"}}}, "ok == 1", "Write pass or fail"),
        ({"c": {"formula": "c + x"}}, "c <= 1", "not computed yet"),
        ({"c": {"formula": "x", "low": 0}}, "c <= 1", "never measured"),
    ],
)
def test_mistakes_are_named(outcomes, limit, words):
    with pytest.raises(InputError, match=words):
        Optimizer({"x": UNIT}, {"maximize": "y", "subject_to": limit}, outcomes=outcomes)


def test_a_verdict_is_a_word_or_one_or_zero():
    optimizer = Optimizer({"x": UNIT}, {"maximize": "ok"}, outcomes={"ok": VERDICT})
    said = ["Pass", "fail", "YES", "no", 1, 0, True, "0"]
    optimizer.tell([{"x": index / 8} for index in range(8)], said)
    assert [result.outcomes["ok"] for result in optimizer.results] == [1, 0] * 4
    for wrong in (0.5, 2, "<1", "maybe"):
        with pytest.raises(InputError):
            optimizer.tell({"x": 0.5}, wrong)
