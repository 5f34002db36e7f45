"""Every released Python name, with its arguments in their order."""

import importlib
import math
import pkgutil

import pandas as pd
import pytest

import boflow
from bo_core import Answer, Estimate, InputError, Optimizer, Recommendation, Result, steps
from tests.released.promise import assert_holds, assert_takes, printed

NAMES = {
    "boflow": "CampaignError InputError load run",
    "bo_core": "Answer Estimate InputError Optimizer Recommendation Result",
    "bo_core.extend": "Choice Context Draws Entry Forecast MonteCarlo Option Outlook Score greedy",
    "bo_core.catalogue": "STRATEGIES Entry Option Strategy parse_strategy",
    "bo_core.steps": "choose fit sample",
}
CALLS = {
    "boflow:load": "path",
    "boflow:run": "path, batches=, trials=",
    "bo_core:Optimizer": "parameters, goal, constraints=, strategy=, initial=, seed=,"
    " *, forbidden=, candidates=, model=, replicates=",
    "bo_core:Optimizer.ask": "self, n=",
    "bo_core:Optimizer.tell": "self, points, outcomes",
    "bo_core:Optimizer.abandon": "self, points",
    "bo_core:Optimizer.best": "self",
    "bo_core:Optimizer.predict": "self, points, noise=",
    "bo_core:Answer": "measured, tried=, recommended=",
    "bo_core:Estimate": "value, low, high",
    "bo_core:Recommendation": "params, estimates, feasibility=",
    "bo_core:Result": "params, outcomes=, failed=",
    "bo_core:InputError": "message, path=",
    "bo_core.extend:Choice": "x, reason",
    "bo_core.extend:Entry": "name, path, summary, advice=, options=, uses_model=, asynchronous=,"
    " sizes_batch=, refuses=",
    "bo_core.extend:Option": "default, description, choices=, low=, high=",
    "bo_core.extend:MonteCarlo": "utility, reason=, least=, against_tried=, own_options=",
    "bo_core.extend:Score": "evaluate, log_positive, rows=",
    "bo_core.extend:Outlook.score": "self, value, log_positive, rows=",
    "bo_core.extend:greedy": "context, count, next_score",
    "bo_core.catalogue:Strategy": "entry, options",
    "bo_core.catalogue:parse_strategy": "definition, features",
    "bo_core.steps:fit": "problem, history, always=",
    "bo_core.steps:sample": "fitted",
    "bo_core.steps:choose": "beliefs, count",
}
OWN = "tests.released.own_strategies"
X = {"x": {"low": 0, "high": 1}}
PARAMETERS = {**X, "kind": {"choices": ["a", "b"]}}
GOAL = {"minimize": "y"}
QUICK = {"walkers": 16, "steps": 3, "warmup": 5, "samples": 2}


def informed(strategy="auto"):
    """An optimizer with ten results of a bowl, whose bottom is at x = 0.3 and kind b."""
    optimizer = Optimizer(PARAMETERS, GOAL, (), strategy, 5, 0, model=QUICK)
    points = [{"x": x, "kind": kind} for x in (0, 0.25, 0.5, 0.75, 1) for kind in "ab"]
    optimizer.tell(points, [(p["x"] - 0.3) ** 2 + (p["kind"] == "a") for p in points])
    return optimizer


def reasons(optimizer):
    # Numerical trouble in a strategy only warns, and other points are chosen instead.
    assert not optimizer.last_batch.warnings
    return [proposal.reason for proposal in optimizer.last_batch.proposals]


@pytest.mark.parametrize("name", NAMES)
def test_the_module_offers_its_names(name):
    module = importlib.import_module(name)
    for offered in NAMES[name].split():
        assert offered in module.__all__ and hasattr(module, offered), offered


@pytest.mark.parametrize("name", CALLS)
def test_the_call_takes_its_arguments(name):
    assert_takes(pkgutil.resolve_name(name), CALLS[name])


def test_the_errors():
    assert boflow.InputError is InputError and issubclass(InputError, ValueError)
    assert not issubclass(boflow.CampaignError, InputError)
    with pytest.raises(InputError) as caught:
        Optimizer({"x": {"low": 1, "high": "no"}}, GOAL)
    assert caught.value.path[:2] == ("parameters", "x") and caught.value.message


def test_ask_tell_and_abandon():
    table = pd.DataFrame({"x": [0.1, 0.2, 0.3, 0.9], "kind": ["a", "a", "b", "a"]})
    optimizer = Optimizer(
        PARAMETERS, GOAL, ["x <= 0.5"], forbidden=[{"kind": "b"}], candidates=table, replicates=2
    )
    points = optimizer.ask(5)
    assert sorted(point["x"] for point in points) == [0.1, 0.1, 0.2, 0.2]
    assert optimizer.last_batch.exhausted and list(optimizer.pending) == points
    optimizer.tell(points[:1], [{"y": 1.0, "y_sem": 0.1}])
    optimizer.tell(pd.DataFrame(points[1:2]), pd.DataFrame({"y": [math.nan]}))
    optimizer.abandon(points[2:3])
    assert list(optimizer.pending) == points[3:]
    good, failed = optimizer.results
    assert good == Result(points[0], {"y": 1.0, "y_sem": 0.1}) and failed.failed


def test_the_answer_the_predictions_and_the_last_batch():
    optimizer = informed()
    answer = optimizer.best()
    assert isinstance(answer, Answer) and answer.params == {"x": 0.25, "kind": "b"}
    assert answer.outcomes == {"y": pytest.approx(0.0025)}
    assert answer.measured == [Result(answer.params, answer.outcomes)]
    for advice in (answer.tried, answer.recommended):
        assert isinstance(advice, Recommendation) and advice.params["kind"] == "b"
        assert isinstance(advice.estimates["y"], Estimate) and advice.feasibility > 0.5
    (latent,), (noisy,) = (optimizer.predict([answer.params], noise) for noise in (False, True))
    assert noisy["y"].low < latent["y"].low < latent["y"].value < latent["y"].high
    points, batch = optimizer.ask(), optimizer.last_batch
    (proposal,) = batch.proposals
    assert [proposal.params] == points and proposal.reason and not batch.exhausted
    assert isinstance(proposal.prediction["y"], Estimate)
    assert batch.model.name != "none" and batch.model.theta["y"] and batch.model.diagnostics["y"]


def test_the_three_steps_choose_what_ask_does():
    optimizer = informed()
    fitted = steps.fit(optimizer.problem, optimizer.history)
    beliefs = steps.sample(fitted)
    assert [p.params for p in steps.choose(beliefs, 1).proposals] == optimizer.ask(1)


@pytest.mark.parametrize("fresh", [False, True])
def test_an_own_greedy_strategy_sees_the_pending_points_and_then_each_pick(fresh):
    optimizer = informed({"name": f"{OWN}:WIDENING", "growth": 1, "label": "wider", "fresh": fresh})
    optimizer.ask(1)
    assert reasons(optimizer) == ["wider [0, 0, 0, 0]"]
    optimizer.ask(2)
    assert reasons(optimizer) == ["wider [1, 1, 0, 1]", "wider [1, 1, 1, 2]"]


def test_an_own_function_uses_the_maximiser():
    optimizer = informed(f"{OWN}:peak")
    assert len(optimizer.ask(1)) == 1 and reasons(optimizer) == ["peak"]


def test_an_own_monte_carlo_acquisition_has_the_options_of_qsr():
    search = {"samples": 16, "joint": True, "maximizer": "adam", "starts": 1, "steps": 2}
    optimizer = informed({"name": f"{OWN}:bold", "daring": 0.2, **search})
    assert len(optimizer.ask(2)) == 2
    assert all(reason.startswith("bold") for reason in reasons(optimizer))


def test_a_point_is_a_row_of_scaled_values_and_indices():
    parameters = {"x": {"low": 0, "high": 8}, "kind": {"choices": ["a", "b", "c"]}}
    assert Optimizer(parameters, GOAL, strategy=f"{OWN}:FIXED").ask(3) == [{"x": 2, "kind": "b"}]


def test_a_strategy_is_named_by_an_entry_point(tmp_path, monkeypatch):
    metadata = tmp_path / "own-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: own\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(f"[boflow.strategies]\nown-fixed = {OWN}:FIXED\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert Optimizer(PARAMETERS, GOAL, strategy="own-fixed").ask() == [{"x": 0.25, "kind": "b"}]


@pytest.mark.parametrize(
    ("feature", "problem"),
    [
        ("unordered choices", {"parameters": {**X, "kind": {"choices": ["a", "b", "c"]}}}),
        ("shared settings", {"parameters": {**X, "z": {"low": 0, "high": 1, "shared": True}}}),
        ("linear constraints", {"parameters": {**X, "z": X["x"]}, "constraints": ["x + z <= 1"]}),
        ("formulas or targets", {"goal": {"target": {"y": 1}}}),
        ("outcome constraints", {"goal": {**GOAL, "subject_to": ["c <= 1"]}}),
        ("several objectives", {"goal": {"minimize": ["y", "c"]}}),
    ],
)
def test_an_entry_refuses_a_feature_by_its_name(feature, problem):
    with pytest.raises(InputError, match=f"{feature}.*not here"):
        Optimizer(**{"parameters": X, "goal": GOAL, **problem}, strategy=f"{OWN}:REFUSING")


def test_a_loaded_campaign(stored):
    campaign, then = boflow.load(stored / "tuning.yaml"), printed("tuning")
    assert_takes(campaign.predict, "settings, noise=")
    assert_takes(campaign.report, "out=")
    assert campaign.name == "tuning"
    # Its run was killed, so the trial that was running now waits, as the changelog says.
    assert_holds(
        campaign.status()["trials"], then["status"]["trials"] | {"pending": 2, "running": 0}
    )
    assert_holds(campaign.best()["measured"], then["best"]["measured"])
    table = campaign.trials()
    assert set(table) >= {"id", "batch", "status", "lr", "depth", "loss", "notes"}
    assert list(table["status"]) == [trial["status"] for trial in then["trials"]]


def test_the_flow_that_registered_deployments_name():
    step = pkgutil.resolve_name("flows.campaign.step")
    assert step.name == "boflow-step"
    assert_takes(step.fn, "file, batches=, time=")
    for parameters in ({"batches": 2, "time": "8h"}, {"batches": None, "time": None}):
        given = {"file": "/campaigns/tuning.yaml", **parameters}
        assert step.validate_parameters(given).items() >= given.items()
