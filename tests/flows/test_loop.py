"""The loop itself, on real pools and a real ledger, without Prefect or MLflow."""

import threading
import time

import pytest

from bo_campaign.campaign import Campaign
from bo_campaign.folder import request_stop
from bo_campaign.ledger.writer import LedgerWriter
from bo_campaign.running.ending import EndReason
from bo_core import cancelling
from bo_workers.pools import Pools
from tests.flows.running import Transcript, run
from tests.flows.support import OBJECTIVE, wait_for

pytestmark = pytest.mark.usefixtures("no_mirror", "no_final_fit")


def stop_with_two_running(tune, in_background):
    tune.order("hold")
    running = in_background(tune)
    wait_for(lambda: len(tune.calls()) == 2)
    assert request_stop(Campaign(tune.file))
    tune.revoke("hold")
    return running.result(120)


def test_batches_follow_the_initial_design_and_their_steps_are_timed(project):
    tune, display = project(strategy={"name": "sobol", "batch_size": 2, "initial": 5}), Transcript()
    ending = run(tune, display, batches=2)
    assert (ending.reason, ending.text) == (EndReason.FINISHED, "the budget of 2 batches is spent")
    assert [trial.batch for trial in tune.ledger.trials()] == [0] * 5 + [1, 1, 2, 2]
    assert tune.call_counts() == dict.fromkeys(range(9), 1)
    for batch in tune.ledger.batches():
        assert list(batch.seconds) == ["fit", "sample", "choose"]
    best = min(tune.ledger.trials(), key=lambda trial: trial.outcomes["loss"])
    assert display.updates[-1].best.endswith(f"(trial {best.id})")
    assert display.updates[-1].completed == 9


def test_a_larger_budget_continues_and_a_trial_budget_cuts_the_last_batch(project):
    tune = project()
    run(tune)
    assert run(tune).reason == EndReason.FINISHED
    assert len(tune.calls()) == 8
    assert run(tune, batches=5, trials=10).text == "the budget of 10 trials is spent"
    assert tune.call_counts() == dict.fromkeys(range(10), 1)


@pytest.mark.parametrize("mode", ["batch", "async"])
def test_a_used_up_space_ends_cleanly(project, mode):
    choices = {"x": {"choices": [0, 1]}, "y": {"choices": [0, 0.5, 1]}}
    tune = project(parameters=choices, budget={"trials": 20}, mode=mode)
    assert "used up" in run(tune).text
    assert len({tuple(call["params"].values()) for call in tune.calls()}) == len(tune.calls()) == 6
    assert "used up" in run(tune).text


def test_patience_ends_a_campaign_that_does_not_improve(project):
    tune = project(stop={"patience": 2}, budget={"batches": 50})
    (tune.folder / "train.py").write_text("def evaluate(params):\n    return 1.0\n")
    assert "stop.patience" in run(tune).text
    assert len(tune.ledger.batches()) == 3


def test_no_trial_starts_once_the_time_is_spent(project, in_background, monkeypatch):
    tune = project(budget={"time": "1h"})
    tune.order("hold")
    running = in_background(tune)
    wait_for(lambda: len(tune.calls()) == 2)
    monkeypatch.setattr(LedgerWriter, "elapsed", lambda _: 3601.0)
    tune.revoke("hold")
    assert running.result(120).text == "the time budget of 1h is spent"
    assert tune.statuses() == ["completed", "completed", "pending", "pending"]
    assert run(tune).reason == EndReason.FINISHED
    assert len(tune.calls()) == 2


def test_stop_finishes_what_runs_and_the_next_run_does_the_rest(project, in_background):
    tune = project()
    assert stop_with_two_running(tune, in_background).reason == EndReason.STOPPED
    assert tune.statuses() == ["completed", "completed", "pending", "pending"]
    assert request_stop(Campaign(tune.file)) is None
    assert run(tune).reason == EndReason.FINISHED
    assert tune.call_counts() == dict.fromkeys(range(8), 1)


def test_waiting_trials_that_an_edit_rules_out_are_dropped(project, in_background):
    tune = project(strategy={"name": "sobol", "batch_size": 4, "initial": 8})
    stop_with_two_running(tune, in_background)
    outside = [trial.id for trial in tune.ledger.trials("pending") if trial.params["x"] > 0.5]
    tune.edit(parameters={"x": {"low": 0, "high": 0.5}, "y": {"low": 0, "high": 1}})
    run(tune)
    assert outside == [trial.id for trial in tune.ledger.trials("lost")] != []
    assert all(call["params"]["x"] <= 0.5 for call in tune.calls()[2:])
    assert len(tune.ledger.revisions()) == 2


def test_async_refills_a_slot_while_another_trial_runs(project, in_background, monkeypatch):
    from bo_core import steps

    pending, fit = [], steps.fit
    monkeypatch.setattr(steps, "fit", lambda p, h: pending.append(h.pending) or fit(p, h))
    tune = project(mode="async", budget={"trials": 12})
    tune.order("hold-0")
    running = in_background(tune)
    wait_for(lambda: tune.statuses() == ["running"] + ["completed"] * 11)
    assert len(pending) > 1
    assert all(tune.ledger.trial(0).params in points for points in pending[1:])
    tune.revoke("hold-0")
    assert running.result(120).text == "the budget of 12 trials is spent"


def test_async_results_are_recorded_while_a_choice_is_made(project, in_background, monkeypatch):
    from bo_core import steps

    choosing, may_choose, choose = threading.Event(), threading.Event(), steps.choose
    tune = project(mode="async")

    def slow_choose(beliefs, count):
        if tune.ledger.trials():
            choosing.set()
            cancelling.check()
            may_choose.wait(120)
        return choose(beliefs, count)

    monkeypatch.setattr(steps, "choose", slow_choose)
    tune.order("hold-0")
    running = in_background(tune)
    assert choosing.wait(120)
    tune.revoke("hold-0")
    wait_for(lambda: tune.statuses() == ["completed"] * 4, seconds=60)
    may_choose.set()
    running.result(120)
    assert tune.statuses() == ["completed"] * 8


def test_an_added_trial_is_evaluated_during_the_run_and_an_asked_one_is_allowed_for(
    project, in_background, monkeypatch
):
    from bo_core import steps

    pending, fit = [], steps.fit
    monkeypatch.setattr(steps, "fit", lambda p, h: pending.append(h.pending) or fit(p, h))
    tune = project(budget={"trials": 10})
    tune.order("hold-0")
    running = in_background(tune)
    wait_for(lambda: tune.statuses() == ["running"] + ["completed"] * 3)
    other = Campaign.open(tune.file)
    (asked,) = other.ask().trials
    other.add(recipes=[{"x": 0.25, "y": 0.75}])
    wait_for(lambda: tune.statuses()[5] == "completed")
    assert tune.calls()[4]["params"] == {"x": 0.25, "y": 0.75}
    tune.revoke("hold-0")
    assert running.result(120).text == "the budget of 10 trials is spent"
    assert pending[-1] == [asked.params]
    assert tune.statuses() == ["completed"] * 4 + ["pending"] + ["completed"] * 5
    assert asked.id not in tune.call_counts()


@pytest.mark.parametrize("change", ["tell", "amend"])
def test_a_trial_that_is_changed_on_its_way_to_a_slot_gets_no_stale_result(
    project, monkeypatch, change
):
    tune, evaluate, changed = project(), Pools.evaluate, []

    def change_first(pools, trial_id, *arguments):
        if trial_id == 2 and not changed:
            values = {"tell": {"loss": 7.0}, "amend": {"x": 0.3, "y": 0.6}}[change]
            changed.append(getattr(Campaign.open(tune.file), change)(2, values))
        return evaluate(pools, trial_id, *arguments)

    monkeypatch.setattr(Pools, "evaluate", change_first)
    run(tune)
    assert tune.statuses() == ["completed"] * 8
    assert tune.ledger.trial(2).outcomes["loss"] == {"tell": 7, "amend": 0}[change]


def test_an_interrupt_ends_a_choice_and_keeps_the_result_that_had_just_come(project, monkeypatch):
    from bo_core import steps

    tune, choose, record = project(mode="async"), steps.choose, LedgerWriter.record
    choosing, interrupted = threading.Event(), []

    def endless_choose(beliefs, count):
        while tune.ledger.trials():
            choosing.set()
            # The choice may start while others still run, and trial 0 must be the last to end.
            if tune.statuses()[1:] == ["completed"] * 3:
                tune.order("release")
            time.sleep(0.01)
        return choose(beliefs, count)

    def interrupt_once(ledger, trial_id, *arguments, **options):
        if trial_id == 0 and not interrupted:
            interrupted.append(trial_id)
            raise KeyboardInterrupt
        return record(ledger, trial_id, *arguments, **options)

    monkeypatch.setattr(steps, "choose", endless_choose)
    monkeypatch.setattr(LedgerWriter, "record", interrupt_once)
    tune.order("hold-0")
    with pytest.raises(KeyboardInterrupt):
        run(tune)
    assert choosing.is_set()
    assert tune.statuses() == ["completed"] * 4


def test_a_task_that_dies_without_a_word_ends_the_run(project, monkeypatch):
    monkeypatch.setattr(Pools, "evaluate", lambda *_: 1 / 0)
    tune = project()
    with pytest.raises(ZeroDivisionError):
        run(tune)
    assert tune.statuses() == ["pending"] * 4


def test_the_display_shows_the_latest_step_of_a_running_trial(project, in_background):
    tune, display = project(budget={"trials": 1}), Transcript()
    code = "def steps(params):\n    yield 0.5\n    yield evaluate(params)\n"
    (tune.folder / "train.py").write_text(f"{OBJECTIVE}\n{code}")
    tune.edit(objective={"python": "train.py:steps"})
    tune.order("hold")
    running = in_background(tune, display)

    def shown():
        return [(t.id, t.step, t.values) for one in display.updates for t in one.trials]

    wait_for(lambda: (0, 1, "loss = 0.5") in shown())
    tune.order("release")
    running.result(120)
    assert "cost" in tune.ledger.trial(0).outcomes


@pytest.mark.parametrize("mode", ["batch", "async"])
def test_steps_advance_by_batches_until_the_campaign_is_finished(project, mode):
    tune = project(mode=mode, budget={"batches": 3})
    seen = [(run(tune, step_batches=n).reason, len(tune.calls())) for n in (1, 2, 1)]
    assert seen == [(EndReason.ADVANCED, 4), (EndReason.ADVANCED, 12), (EndReason.FINISHED, 16)]


def test_a_timed_step_lets_running_trials_finish(project):
    tune = project(budget={"batches": 1000})
    (tune.folder / "sleep").write_text("0.2")
    tune.order("sleep")
    assert run(tune, step_seconds=1).reason == EndReason.ADVANCED
    assert len(tune.ledger.trials("completed")) == len(tune.calls())
    assert not tune.ledger.trials("running")
