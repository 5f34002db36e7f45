"""What a run blames on its settings, and what on the world. On real pools and a real ledger."""

import errno
import shutil
import threading
from itertools import cycle
from pathlib import Path

import pytest

from bo_campaign.campaign import Campaign
from bo_campaign.errors import CampaignError
from bo_campaign.folder import request_stop
from bo_campaign.ledger.writer import LedgerWriter
from bo_campaign.running.ending import EndReason
from boflow.api.status import status
from tests.flows.running import Transcript, run
from tests.flows.support import OBJECTIVE, wait_for
from tests.platforms import IS_WINDOWS

pytestmark = pytest.mark.usefixtures("no_mirror", "no_final_fit")
moves_open_files = pytest.mark.skipif(IS_WINDOWS, reason="Windows refuses the move")


@pytest.mark.parametrize("mode", ["batch", "async"])
def test_first_trials_that_all_fail_are_set_aside_and_run_again(project, mode):
    tune = project(mode=mode)
    tune.order("fail")
    with pytest.raises(CampaignError, match=r"(?s)trials all failed.*'modle' is not defined"):
        run(tune)
    lost = tune.ledger.trials("lost")
    assert len(lost) >= 4
    assert not tune.ledger.history().results
    tune.revoke("fail")
    run(tune)
    assert tune.statuses() == ["completed"] * 8
    assert [tune.ledger.trial(trial.id).params for trial in lost] == [t.params for t in lost]


def test_first_failures_stand_once_a_setting_works_and_one_of_them_fails_again(project):
    tune = project(pools={"cpu": {"workers": 1}})
    tune.order("fail-0", "fail-1", "fail-2")
    run(tune)
    assert tune.statuses() == ["failed"] * 3 + ["completed"] * 5
    calls = [call["id"] for call in tune.calls()]
    assert calls[:5] == [0, 1, 2, 3, 3] and calls[5] in (0, 1, 2) and calls[6:] == [4, 5, 6, 7]


def test_an_objective_broken_between_runs_never_spends_the_budget(project):
    tune = project()
    run(tune, batches=0)
    tune.order("fail")
    for _ in range(2):
        with pytest.raises(CampaignError, match=r"(?s)worked before fail now.*'modle'"):
            run(tune, batches=3)
        assert tune.statuses()[:4] == ["completed"] * 4
        assert set(tune.statuses()[4:]) - {"pending"} == {"lost"}
    facts = vars(status(Campaign(tune.file)))
    assert facts["state"] == "paused" and "no fault of their settings" in facts["warnings"][0]
    tune.revoke("fail")
    run(tune, batches=3)
    assert tune.statuses() == ["completed"] * 16


def test_an_objective_that_cannot_be_loaded_stops_the_run(project):
    tune = project()
    working = (tune.folder / "train.py").read_text()
    (tune.folder / "train.py").write_text(f"import not_installed\n{working}")
    with pytest.raises(CampaignError, match=r"(?s)cannot be run.*not_installed"):
        run(tune)
    (tune.folder / "train.py").write_text(working)
    run(tune)
    assert tune.statuses() == ["completed"] * 8


def test_a_lost_trial_is_retried_a_limited_number_of_times(project):
    tune = project(objective={"python": "train.py:evaluate", "retries": 1})
    tune.order("vanish-1")
    run(tune)
    assert tune.statuses() == ["completed", "lost"] + ["completed"] * 6
    assert tune.call_counts()[1] == 2
    assert run(tune).reason == EndReason.FINISHED
    assert tune.call_counts()[1] == 2


def test_losing_every_trial_ends_the_run_instead_of_the_budget(project):
    tune = project(objective={"python": "train.py:evaluate", "retries": 0}, budget={"trials": 8})
    run(tune, trials=4)
    tune.order("vanish")
    with pytest.raises(CampaignError, match="keep being lost"):
        run(tune)
    tune.revoke("vanish")
    run(tune)
    assert tune.statuses() == ["completed"] * 8


@pytest.mark.parametrize("mode", ["batch", "async"])
def test_a_broken_slot_is_left_out_and_its_trials_run_elsewhere(project, mode, monkeypatch):
    monkeypatch.setattr(
        "bo_workers.pools.slot_environments", lambda _: [("cpu", {"CARD": "dead"}), ("cpu", {})]
    )
    tune, display = project(mode=mode, budget={"trials": 10}), Transcript()
    check = "    if os.environ.get('CARD'):\n        return float('nan')\n"
    (tune.folder / "train.py").write_text(OBJECTIVE.replace("    x, y =", f"{check}    x, y ="))
    assert run(tune, display).reason == EndReason.FINISHED
    assert tune.statuses() == ["completed"] * 10
    assert any("Slot 0 is broken" in line for line in display.lines)


def test_a_broken_slot_is_found_though_it_had_time_for_only_one_trial(
    project, in_background, monkeypatch
):
    monkeypatch.setattr(
        "bo_workers.pools.slot_environments", lambda _: [("cpu", {"CARD": "dead"}), ("cpu", {})]
    )
    tune = project(mode="async", budget={"trials": 6})
    check = """    if os.environ.get('CARD'):
        while not told('release'):
            time.sleep(0.05)
        return float('nan')
"""
    (tune.folder / "train.py").write_text(OBJECTIVE.replace("    x, y =", f"{check}    x, y ="))
    running = in_background(tune)
    wait_for(lambda: tune.statuses().count("completed") == 5)
    tune.order("release")
    assert running.result(120).reason == EndReason.FINISHED
    assert tune.statuses() == ["completed"] * 6


def test_a_control_leaves_the_trials_files_alone_and_ends_once_it_is_far_enough(project):
    tune = project(objective={"python": "train.py:steps"}, pools={"cpu": {"workers": 1}})
    (tune.folder / "train.py").write_text(
        f"""{OBJECTIVE}
def steps(params):
    folder = Path(os.environ["BOFLOW_TRIAL_DIR"])
    yield 1.0
    yield evaluate(params)
    while folder.name == "control":
        time.sleep(0.05)
        yield 1.0
    with open(folder / "model", "a") as model:
        model.write("saved")
"""
    )
    tune.order("fail-4", "fail-5")
    run(tune)
    assert tune.statuses() == ["completed"] * 4 + ["failed"] * 2 + ["completed"] * 2
    assert len(tune.calls()) == 8 + 2
    models = (tune.folder / "tune.boflow").rglob("model")
    assert [model.read_text() for model in models] == ["saved"] * 6
    assert [trial.steps for trial in tune.ledger.trials("completed")] == [2] * 6


def test_a_streak_that_stop_cut_short_is_looked_into_though_the_budget_is_spent(
    project, in_background
):
    tune = project(budget={"trials": 6})
    tune.order("hold-4", "hold-5")
    running = in_background(tune)
    wait_for(lambda: len(tune.calls()) == 6)
    request_stop(Campaign(tune.file))
    tune.order("fail", "release")
    assert running.result(120).reason == EndReason.STOPPED
    facts = vars(status(Campaign(tune.file)))
    assert facts["state"] == "paused" and "2 failed trials" in facts["warnings"][0]
    tune.revoke("fail")
    assert run(tune).reason == EndReason.FINISHED
    assert tune.statuses() == ["completed"] * 6
    assert status(Campaign(tune.file)).warnings == []


def test_a_streak_that_spans_served_steps_is_found_before_the_next_choice(project):
    tune = project(strategy={"name": "sobol", "batch_size": 1, "initial": 2}, budget={"trials": 6})
    run(tune, step_batches=1)
    tune.order("fail")
    assert run(tune, step_batches=1).reason == EndReason.ADVANCED
    with pytest.raises(CampaignError, match="worked before fail now"):
        run(tune, step_batches=1)
    assert tune.statuses() == ["completed"] * 2 + ["lost"] * 2


@moves_open_files
@pytest.mark.parametrize("moved", ["folder", "state"])
def test_a_folder_that_is_renamed_ends_the_run_and_is_not_made_again(project, in_background, moved):
    tune = project(budget={"trials": 16})
    (tune.folder / "train.py").write_text(
        OBJECTIVE.replace("    x, y =", "    (HERE / 'tune.boflow').stat()\n    x, y =")
    )
    tune.order("hold-2", "hold-3")
    running = in_background(tune)
    wait_for(lambda: len(tune.calls()) == 4)
    old = tune.folder if moved == "folder" else tune.folder / "tune.boflow"
    new = old.rename(old.with_name("renamed"))
    if moved == "state":
        tune.order("release")
    with pytest.raises(CampaignError, match="moved, renamed or deleted"):
        running.result(120)
    assert not old.exists()
    new.rename(old)
    assert tune.statuses() == ["completed"] * 2 + ["lost"] * 2
    tune.order("release")
    run(tune)
    assert tune.statuses() == ["completed"] * 16


@moves_open_files
def test_a_result_that_comes_after_a_move_to_another_disk_is_kept(project, in_background):
    tune = project(budget={"trials": 2})
    tune.order("hold")
    running = in_background(tune)
    wait_for(lambda: len(tune.calls()) == 2 and tune.statuses() == ["running"] * 2)
    state, copy = tune.folder / "tune.boflow", tune.folder / "copy"
    shutil.copytree(state, copy)
    shutil.rmtree(state)
    tune.order("release")
    with pytest.raises(CampaignError, match="moved, renamed or deleted"):
        running.result(120)
    copy.rename(state)
    run(tune)
    assert tune.statuses() == ["completed"] * 2 and len(tune.calls()) == 2


class TestFullDisk:
    @pytest.fixture
    def full(self, monkeypatch):
        """While set, results cannot be written to the ledger."""
        full, record = threading.Event(), LedgerWriter.record

        def refuse(ledger, *arguments, **options):
            if full.is_set():
                raise CampaignError("database or disk is full")
            return record(ledger, *arguments, **options)

        monkeypatch.setattr(LedgerWriter, "record", refuse)
        monkeypatch.setattr("bo_campaign.running.run.PATIENCE_SECONDS", 0.1)
        full.set()
        return full

    def test_results_wait_in_files_for_the_next_run(self, project, full):
        tune = project()
        with pytest.raises(CampaignError, match=r"(?s)disk is full.*the next run records them"):
            run(tune)
        assert len(tune.calls()) == 2
        full.clear()
        run(tune)
        assert tune.statuses() == ["completed"] * 8
        assert tune.call_counts() == dict.fromkeys(range(8), 1)
        assert not list((tune.folder / "tune.boflow" / "unrecorded").iterdir())

    def test_results_are_held_while_no_file_can_be_written(
        self, project, full, in_background, monkeypatch
    ):
        tune, refusals, write_text = project(), [], Path.write_text

        def refuse(path, *arguments, **options):
            if path.parent.name == "unrecorded":
                refusals.append(path)
                raise OSError(errno.ENOSPC, "No space left on device")
            return write_text(path, *arguments, **options)

        monkeypatch.setattr(Path, "write_text", refuse)
        running = in_background(tune)
        wait_for(lambda: len(refusals) > 8)
        full.clear()
        assert running.result(120).reason == EndReason.FINISHED
        assert tune.call_counts() == dict.fromkeys(range(8), 1)

    @pytest.fixture
    def full_for_a_moment(self, monkeypatch):
        """Each note of an inquiry is refused once."""
        refusals, remember = cycle([True, False]), LedgerWriter.remember

        def refuse(ledger, key, value):
            if key == "inquiry" and next(refusals):
                raise CampaignError("database or disk is full")
            remember(ledger, key, value)

        monkeypatch.setattr(LedgerWriter, "remember", refuse)
        monkeypatch.setattr("bo_campaign.running.run.RETRY_SECONDS", 0.01)

    def test_an_inquiry_waits_for_room_and_reaches_either_verdict(self, project, full_for_a_moment):
        tune, display = project(pools={"cpu": {"workers": 1}}), Transcript()
        tune.order("fail-0", "fail-1", "fail-2")
        run(tune, display)
        assert tune.statuses() == ["failed"] * 3 + ["completed"] * 5
        assert any("The ledger cannot be written" in line for line in display.lines)
        tune.order("fail")
        with pytest.raises(CampaignError, match="worked before fail now"):
            run(tune, batches=3)
        assert set(tune.statuses()[8:]) - {"pending"} == {"lost"}
