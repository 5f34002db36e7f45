"""A trial keeps one curve through its attempts, whether its script resumes or starts again."""

import sys
from types import SimpleNamespace

import pytest

from bo_campaign.record.trial import CurveStep
from bo_campaign.running.attempts import Attempt
from bo_campaign.running.events import Evaluation
from boflow.api import Campaign, serving
from tests.flows.running import Transcript, run
from tests.flows.support import wait_for
from tests.platforms import END_AS_IF_FROM_OUTSIDE

pytestmark = pytest.mark.usefixtures("no_mirror", "no_final_fit")

SCRIPT = """
import json, os, pathlib, sys, time

how, first, cut = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
trial, folder = int(os.environ["BOFLOW_TRIAL_ID"]), pathlib.Path(os.environ["BOFLOW_TRIAL_DIR"])
saved, was_cut = folder / "saved", folder / "cut"
done = int(saved.read_text()) if saved.exists() and "resumes" in how else 0
for epoch in range(done + 1, 9):
    loss = 0.1 + 0.05 * (epoch - 3) ** 2 + 9 * trial
    number = {"epoch": epoch - 1 + first} if "numbered" in how else {}
    print(json.dumps({"loss": loss, **number}), flush=True)
    saved.write_text(str(epoch))
    if epoch == cut and not was_cut.exists():
        was_cut.touch()
        time.sleep(0.3)
        VANISH
    time.sleep(0.25 * trial)
""".replace("VANISH", END_AS_IF_FROM_OUTSIDE)
LOSSES = [0.1 + 0.05 * (epoch - 3) ** 2 for epoch in range(1, 9)]


def training(project, how, first=1, cut=6, take="best", **settings):
    command = [sys.executable, "-S", "fit.py", how, str(first), str(cut), "{x}", "{y}"]
    settings = {"budget": {"trials": 1}, "pools": None, **settings}
    made = project(objective={"command": command, "take": take}, **settings)
    (made.folder / "fit.py").write_text(SCRIPT)
    return made


def curve(made, trial_id):
    return [(step.number, step.outcomes["loss"]) for step in made.ledger.curve(trial_id)]


@pytest.mark.parametrize(
    ("how", "first", "cut", "take"),
    [
        ("resumes, numbered", 1, 6, "best"),
        ("resumes, numbered", 0, 2, "best"),
        ("resumes, numbered", 0, 8, "last"),
        ("resumes", 1, 6, "best"),
        ("starts again, numbered", 0, 6, "last"),
        ("starts again", 1, 6, "best"),
    ],
)
def test_an_interrupted_trial_ends_as_an_unbroken_one(project, how, first, cut, take):
    made = training(project, how, first, cut, take)
    run(made)
    (trial,) = made.ledger.trials()
    assert (trial.status, trial.attempts, trial.steps) == ("completed", 2, 8)
    assert trial.outcomes["loss"] == (0.1 if take == "best" else LOSSES[-1])
    assert curve(made, 0) == list(enumerate(LOSSES, 1))


def test_a_stopped_trial_is_continued_to_its_end_past_the_budget(project):
    settings = {"early_stopping": True, "budget": {"trials": 2, "steps": 15}}
    made = training(project, "resumes, numbered", cut=0, **settings)
    run(made)
    assert made.statuses() == ["completed", "stopped"] and made.ledger.trial(1).steps < 7
    made.edit(budget={"steps": 9})
    serving.queue_to_continue(Campaign.open(made.file), [1])
    run(made, waiting_only=True)
    assert made.statuses() == ["completed", "completed"]
    assert curve(made, 1) == [(n, loss + 9) for n, loss in enumerate(LOSSES, 1)]


def test_watch_shows_each_slot_of_another_run(project, in_background):
    made, display = project(budget={"trials": 2}), Transcript()
    made.order("hold")
    running = in_background(made)
    wait_for(lambda: made.statuses() == ["running"] * 2)
    update = display.update
    display.update = lambda overview: (update(overview), made.order("release"))
    serving.watch(Campaign(made.file), display)
    running.result()
    assert [(row.id, row.pool) for row in display.updates[0].trials] == [(0, "cpu"), (1, "cpu")]
    assert "x = " in display.updates[0].trials[0].settings
    assert sum("loss = " in line for line in display.lines) == 2


@pytest.mark.parametrize(
    ("earlier", "own", "numbers"),
    [
        ([], [500, 1000], [500, 1000]),
        ([], [0, 0, 1, 1], [1, 2, 3, 4]),
        ([(1, 0), (2, 0), (3, 1), (4, 1)], [1, 1, 2], [3, 4, 5]),
        ([(500, 500), (1000, 1000)], [1500], [1500]),
    ],
)
def test_steps_have_the_scripts_numbers_as_far_as_those_rise(earlier, own, numbers):
    attempt = Attempt([CurveStep(number, {"step": step}) for number, step in earlier])
    placed = [attempt.place(CurveStep(count, {"step": step})) for count, step in enumerate(own, 1)]
    assert [step.number for step in placed] == numbers


def test_an_earlier_best_step_takes_no_values_from_a_later_epoch(project):
    campaign = Campaign(project().file)
    attempt = Attempt([CurveStep(1, {"epoch": 1, "loss": 0.1})])
    attempt.place(CurveStep(1, {"epoch": 2, "loss": 0.5}))
    ended = Evaluation("completed", {"epoch": 2, "loss": 0.5, "train_loss": 0.01})
    trial = SimpleNamespace(params={"x": 0, "y": 0})
    assert attempt.whole(ended, campaign.goal, "best", trial).outcomes == {"epoch": 1, "loss": 0.1}


@pytest.mark.parametrize(
    ("known", "left", "first_own", "recovered"),
    [
        ([0, 1], [0, 1, 2, 3], 4, [3, 4]),
        ([0, 1], [0, 1, 2, 3], 3, [3]),
        ([0, 1], [0, 1, 2, 3], 0, []),
        ([], [0, 1], 2, [1, 2]),
        ([0, 1], [7, 8], 2, []),
    ],
)
def test_steps_that_a_kill_kept_off_the_record_are_taken_from_the_file(
    known, left, first_own, recovered
):
    attempt = Attempt([CurveStep(n + 1, {"epoch": n}) for n in known], is_second=True)
    for epoch in left:
        attempt.left_behind({"epoch": epoch})
    placed = attempt.place(CurveStep(1, {"epoch": first_own}))
    assert placed.number == first_own + 1
    assert [step.number for step in attempt.take_recovered(before=placed.number)] == recovered
