"""Who changed what, when and why; taking it back; and what the report says of it."""

import json
import time

import pytest

import boflow
from bo_campaign.campaign import Campaign
from bo_campaign.ledger.identity import acting_as, this_user
from boflow import api
from boflow.report import render
from tests.bo_campaign.campaigns import propose
from tests.bo_campaign.lab.support import Lab

FILE = """\
parameters: {x: {low: 0, high: 1}}
goal: {maximize: gain, subject_to: ["waste <= 1"]}
model: {inference: map}
"""
RESULTS = [(50, 0.5), (60, 0.6), (90, 1.4), (40, 0.2)]


@pytest.fixture
def lab(tmp_path, no_mirror):
    """Trial 1 leads, and trial 2 would but for its waste. The robot has told them all."""
    lab = Lab(tmp_path, FILE, "c")
    with Campaign.open(lab.file).writing() as ledger:
        propose(ledger, 0.1, 0.4, 0.7, 0.9)
    with acting_as("robot"):
        for trial, (gain, waste) in enumerate(RESULTS):
            boflow.load(lab.file).tell(trial, {"gain": gain, "waste": waste})
    return lab


def log(lab):
    return json.loads(lab("log", "--json").out)


def loosen(lab):
    lab.file.write_text(FILE.replace("<= 1", "<= 2"))


def test_the_log_has_each_change_and_edit_with_who_and_why(lab):
    lab("amend", 2, "waste=0.9", "--reason", "misread")
    loosen(lab)
    assert [log(lab)[-1][key] for key in ("number", "kind", "who")] == [None, "edit", ""]
    lab("check", "--reason", "new spec")
    shown = [(e["number"], e["kind"], e["who"], e["why"], e["details"]) for e in log(lab)[4:]]
    assert shown == [
        (5, "tell", "robot", "", ["trial 3: pending → completed; gain = 40; waste = 0.2"]),
        (6, "amend", this_user(), "misread", ["trial 2: waste 1.4 → 0.9"]),
        (7, "edit", this_user(), "new spec", ['goal.subject_to: ["waste <= 1"] → ["waste <= 2"]']),
    ]
    assert all(word in lab("log").out for word in ("robot", "misread", "new spec", "1.4 → 0.9"))
    history = json.loads(lab("trials", "--history", 2, "--json").out)
    assert [state["who"] for state in history] == [this_user(), "robot", this_user()]


def test_numbers_stay_though_the_clock_is_put_back(lab, monkeypatch):
    loosen(lab), lab("check", "--reason", "new spec")
    before, now = log(lab), time.time
    monkeypatch.setattr(time, "time", lambda: now() - 3600)
    lab("exclude", 0)
    assert log(lab)[:-1] == before


def test_someone_elses_change_is_undone_only_by_its_number(lab):
    refusal = lab.refuses("undo")
    assert "made by robot" in refusal and "which is 5" in refusal
    assert "by robot" in lab("undo", 3, "--reason", "wrong vial").out
    assert [trial.is_open for trial in lab.trials()] == [False, True, False, False]
    assert (log(lab)[2]["undone"], log(lab)[-1]["why"]) == (True, "wrong vial")
    lab("amend", 0, "gain=51")
    for number, why in (
        (1, "edit"),
        (2, "changed"),
        (3, "already"),
        (6, "undo"),
        (99, "no change"),
    ):
        assert why in lab.refuses("undo", number)
    lab("undo")
    assert lab.ledger.trial(0).outcomes["gain"] == 50


def behind(lab):
    campaign = api.Campaign.open(lab.file)
    entries = campaign.changes_behind(campaign.best().runs)
    return [line for entry in entries for line in entry.details()]


@pytest.mark.parametrize(
    ("commands", "listed"),
    [
        ([], []),
        ([("amend", 2, "waste=0.9")], ["trial 2: waste 1.4 → 0.9"]),
        ([("amend", 2, "waste=0.9"), ("undo",)], []),
        ([("amend", 3, "gain=41"), ("amend", 1, "notes=fine")], []),
        ([("exclude", 1)], ["trial 1: completed → excluded"]),
        ([("undo", 4), ("tell", "--trial", 2, "gain=90", "waste=0.9")], ["waste 1.4 → removed"]),
    ],
)
def test_the_corrections_that_bear_on_the_answer(lab, commands, listed):
    for words in commands:
        lab(*words)
    lines = behind(lab)
    assert len(lines) == len(listed) and all(map(str.__contains__, lines, listed))


def test_the_report_names_a_result_amended_into_spec_and_a_changed_limit(lab):
    assert "bear on the answer" not in render(api.Campaign.open(lab.file))
    with acting_as("ann"):
        lab("amend", 2, "waste=0.9", "--reason", "misread")
    loosen(lab)
    section = render(api.Campaign.open(lab.file)).partition("bear on the answer")[2]
    words = ("ann", "misread", "waste 1.4 → 0.9", "goal.subject_to")
    assert all(word in section.partition("</section>")[0] for word in words)
